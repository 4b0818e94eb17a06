"""One period: what is due, learning, deciding, and replaying a decision."""
