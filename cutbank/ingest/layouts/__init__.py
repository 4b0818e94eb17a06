"""Where the data are among a file's cells, and which way they run."""
