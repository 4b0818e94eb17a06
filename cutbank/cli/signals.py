"""Ctrl-C and SIGTERM as a request to stop, so that training saves its work first."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from cutbank.cli.output import note

_GRACE_SECONDS = 4.0


@contextmanager
def stop_on_signal() -> Iterator[Callable[[], bool]]:
    """Yields `stop`. After a signal the block runs to its end, and the command exits with 128 + its number.

    Work that never asks, such as a fit, is interrupted a few seconds later, or at once by a second signal.
    """
    received: list[int] = []
    grace = threading.Timer(_GRACE_SECONDS, _thread.interrupt_main)
    grace.daemon = True

    def handle(number: int, _: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt
        grace.start()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield lambda: bool(received)
    except KeyboardInterrupt:
        if not received:
            raise
    finally:
        grace.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        note("Stopped on request.")
        raise typer.Exit(128 + received[0])
