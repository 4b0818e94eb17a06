"""How a job learns that the service has died: its standard input is a pipe that only the service holds open."""

import os

VARIABLE = "CUTBANK_LIFELINE"
# A command interrupts itself four seconds after it is asked to stop. Even a kill loses only a second of training.
SECONDS_TO_STOP = 6.0


def take_lifeline() -> int | None:
    """In a job, the descriptor that ends when the service does. Models and hooks get an empty input instead."""
    if not os.environ.pop(VARIABLE, None):
        return None
    lifeline, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return lifeline
