"""When training ends with its gap open: at a limit, when told to, or because the bounds no longer move."""

import math
import sys
import time
from collections.abc import Callable

from cutbank.trainer.records import Status
from cutbank.trainer.sddp.bounds import Bracket
from cutbank.trainer.sddp.learning import CROSSING
from cutbank.trainer.settings import Settings

GRACE_SECONDS = 1.5
"""How long after the time limit the first points, or the last test, may end."""

PATIENCE = 200
"""Training ends after this many iterations in which bounds as close as the solver can tell came no closer."""

LONG_PATIENCE = 1000
"""Without a limit, wider bounds get this many iterations to move, and three times those in which they still did."""


class HaltedError(Exception):
    """Ends the work before the first iteration."""


class Stopping:
    """`iterations` counts those of this call, and `reason` says why training gave up, if it did.

    The clock starts at the seconds `spent` on setting up.
    """

    def __init__(self, settings: Settings, stop: Callable[[], bool], spent: float) -> None:
        self._settings, self._stop = settings, stop
        self.started, self.iterations, self.ending = time.perf_counter() - spent, 0, False
        self.reason: str | None = None
        self.reserved = 0.0  # seconds of the time limit that are kept for what follows training
        self._moved: tuple[Bracket, int] | None = None  # the bounds when they last moved, and the iterations then

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def _late(self, grace: float = 0.0) -> bool:
        return self._settings.time_limit is not None and self.seconds() >= self._settings.time_limit + grace

    def halt(self) -> bool:
        """Whether to leave the pass under way."""
        return self.ending or self._stop() or self._late(-self.reserved)

    def limit_reached(self) -> Status | None:
        if self.ending or self._stop():
            return "interrupted"
        if self._late(-self.reserved):
            return "time_limit"
        return "iteration_limit" if self.iterations == self._settings.iterations else None

    def affordable(self) -> int:
        """About how many iterations fit in the time that is left, with a sweep."""
        if (limit := self._settings.time_limit) is None:
            return sys.maxsize
        left_over_spent = min(limit / self.seconds() - 1, sys.maxsize)
        return max(int(self.iterations * (0.7 * left_over_spent - 0.25)), 0)

    def check_start(self, timed: bool) -> None:
        """The time limit waits for the first cuts, which give a decision, and briefly for the first points."""
        if self._stop() or (timed and self._late(GRACE_SECONDS)):
            raise HaltedError

    def stalled(self, bracket: Bracket) -> bool:
        width = bracket.upper - bracket.lower
        if self._moved is None or _has_moved(self._moved[0], bracket):
            self._moved = (bracket, self.iterations)
        idle, unlimited = (
            self.iterations - self._moved[1],
            self._settings.time_limit is self._settings.iterations is None,
        )
        if width <= CROSSING * max(bracket.unit, bracket.size) and math.isfinite(width) and idle >= PATIENCE:
            self.reason = (
                f"the bounds are {width:.3g} apart, which is as close as the solver can tell beside this model's "
                "costs. If that is too wide, lower any huge penalties"
            )
        elif unlimited and idle >= max(LONG_PATIENCE, 3 * self._moved[1]):
            self.reason = _why_stuck(bracket, idle)
        return self.reason is not None


def _has_moved(before: Bracket, now: Bracket) -> bool:
    if math.isfinite(before.upper - before.lower):
        return abs(now.upper - now.lower) < 0.99 * abs(before.upper - before.lower) or now.upper > before.upper
    pairs = ((before.lower, now.lower), (before.upper, now.upper))
    return any(old != new and not abs(new - old) <= 1e-3 * min(abs(old), abs(new)) for old, new in pairs)


def _why_stuck(bracket: Bracket, idle: int) -> str:
    if math.isinf(bracket.upper):
        return (
            f"{idle:,} iterations found no set of states from which a policy is known to stay feasible, so there is no "
            "inner bound. Give each hard limit a slack with a penalty, or set `iterations` to go on"
        )
    return (
        f"the bounds have not come closer in {idle:,} iterations. Look for huge penalties and for coefficients of very "
        'different sizes, use sampling="gap", or set `iterations` to go on'
    )
