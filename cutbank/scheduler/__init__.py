"""One period's cycle, and what repeats it."""
