"""Ctrl-C and SIGTERM as a request to stop, so that training saves its work first."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from cutbank.cli.output import note


@contextmanager
def stop_on_signal() -> Iterator[Callable[[], bool]]:
    """Yields a `stop` callable. After a signal the block runs to its end, and the command exits with 128 + its number.

    A second signal interrupts at once.
    """
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        note("Stopped on request.")
        raise typer.Exit(128 + received[0])
