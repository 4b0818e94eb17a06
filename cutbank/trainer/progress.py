"""A bar for `progress=True`. It is one plain line that is written over, in a notebook as in a terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cutbank.trainer.records import Iteration
from cutbank.trainer.settings import Settings

WIDTH, SECONDS_BETWEEN = 20, 0.1


class Bar:
    """It fills with whichever end is nearest: the gap, on a logarithmic scale, the time limit or the iterations."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._label, self._count = settings, "", 0
        self._line, self._shown, self._written = "", -math.inf, 0

    def __call__(self, *arguments: Any) -> None:
        """Takes an iteration, or a period and an iteration."""
        label, iteration = "".join(arguments[:-1]), arguments[-1]
        self._label, self._count = label, self._count * (label == self._label) + 1
        filled = round(WIDTH * self._share(iteration))
        lower, upper = ("-" if end is None else f"{end:.6g}" for end in (iteration.lower_bound, iteration.upper_bound))
        gap = "-" if iteration.gap is None else f"{iteration.gap:.2%}"
        self._line = (
            f"{label} [{'#' * filled:{WIDTH}}] iteration {iteration.number}  {lower} to {upper}  gap {gap}  "
            f"{iteration.seconds:.1f} s"
        ).lstrip()
        if time.monotonic() - self._shown >= SECONDS_BETWEEN:
            self.show()

    def _share(self, iteration: Iteration) -> float:
        settings, shares = self._settings, [0.0]
        if iteration.gap is not None:
            shares.append(math.log(max(iteration.gap, 1e-12)) / math.log(min(max(settings.gap, 1e-9), 0.5)))
        shares += [iteration.seconds / settings.time_limit] if settings.time_limit else []
        shares += [self._count / settings.iterations] if settings.iterations else []
        return min(max(shares), 1.0)

    def show(self, end: str = "") -> None:
        if self._line:
            print(f"\r{self._line:{self._written}}", end=end, file=sys.stderr, flush=True)
            self._shown, self._written = time.monotonic(), len(self._line)


@contextmanager
def showing(progress: Callable[..., None] | bool | None, settings: Settings) -> Iterator[Callable[..., None] | None]:
    """The callback that a `progress` argument stands for."""
    if progress is not True:
        yield progress or None
        return
    try:
        yield (bar := Bar(settings))
    finally:
        bar.show("\n")
