"""The studies of five papers. Run each from the repository's root, as `python -m examples.NAME`."""
