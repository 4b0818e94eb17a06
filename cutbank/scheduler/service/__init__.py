"""Running unattended: timetables, jobs and monitoring."""
