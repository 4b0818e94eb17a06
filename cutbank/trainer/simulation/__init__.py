"""Following a policy along paths."""
