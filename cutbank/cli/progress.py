"""The bounds and the gap while training goes on, on standard error."""

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from cutbank.cli.output import note, number, percent
from cutbank.ingest.export import plain

if TYPE_CHECKING:
    from rich.live import Live

    from cutbank.trainer.records import Iteration

_SECONDS_BETWEEN_PLAIN_LINES = 10.0


class Progress:
    """A callback for `Policy.train`, used in a `with` block.

    On a terminal it is one line that changes in place and then goes away. Elsewhere it is a plain line now and then,
    so a short training writes nothing. `label` says what is being trained, and may change on the way.
    """

    def __init__(self, label: str = "") -> None:
        self.label = label
        self._live: Live | None = None
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def __call__(self, iteration: "Iteration") -> None:
        line = (
            f"{self.label}  iteration {iteration.number}  lower {number(iteration.lower_bound)}  "
            f"upper {number(iteration.upper_bound)}  gap {percent(iteration.gap)}  {iteration.seconds:.1f} s"
        ).lstrip()
        if sys.stderr.isatty():
            self._show(line)
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_PLAIN_LINES:
            self._last_line = time.monotonic()
            with suppress(OSError):
                note(line)

    def of_period(self, period: str, iteration: "Iteration") -> None:
        """The same as a callback for the cycle, which names the period."""
        self.label = period
        self(iteration)

    def clear(self) -> None:
        """Take the live line away, as before printing a result. The next iteration brings it back."""
        self._last_line = time.monotonic()
        if self._live is not None:
            self._live.stop()
            self._live = None

    def _show(self, line: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        text = Text(plain(line), no_wrap=True, overflow="ellipsis")
        if self._live is None:
            console = Console(stderr=True, markup=False, highlight=False, emoji=False)
            self._live = Live(text, console=console, transient=True, redirect_stdout=False, refresh_per_second=8)
            self._live.start(refresh=True)
        self._live.update(text)
