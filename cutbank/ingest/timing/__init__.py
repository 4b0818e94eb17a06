"""When each row is: dates, times of day, zones, and which end of its interval a time marks."""
