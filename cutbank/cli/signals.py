"""Ctrl-C and SIGTERM as a request to stop, so that training saves its work first."""

import _thread
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from cutbank.cli.output import note
from cutbank.scheduler.service.lifeline import SECONDS_TO_STOP, take_lifeline

_GRACE_SECONDS = 4.0


def end_with_service() -> None:
    """In a job of `serve`, take the service's death for its SIGTERM. Nobody would read the log, or stop the job."""
    if (lifeline := take_lifeline()) is None:
        return

    def watch() -> None:
        os.read(lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(SECONDS_TO_STOP)
        os._exit(128 + signal.SIGTERM)

    threading.Thread(target=watch, name="cutbank-lifeline", daemon=True).start()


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
