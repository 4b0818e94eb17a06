"""What `[data]` makes of the series that were read: renaming, joining, resampling and remembering."""
