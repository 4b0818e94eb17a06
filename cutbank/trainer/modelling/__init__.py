"""Writing a problem down: stages, graphs, their checks and diagnoses."""
