"""What runs on a cluster's worker: jobs, and the learners of a training, which stay compiled between orders."""

from __future__ import annotations

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cutbank.trainer.modelling.problem import Problem
    from cutbank.trainer.sddp.parallel import Order, Report, Runner
    from cutbank.trainer.settings import Settings

# A coordinator that was killed never lets its learners go. One that is only slow rebuilds them.
_IDLE_SECONDS = 3600.0

_held: dict[str, tuple[Runner, int, float]] = {}
"""Each learner's runner, the orders it has run, and when it ran the last."""


@dataclass(frozen=True)
class Work:
    """Orders for the learner that has run `done` of them already. With an `origin` the learner is made anew."""

    learner: str
    origin: tuple[Problem, Settings, float] | None
    done: int
    orders: Sequence[Order]

    def __call__(self) -> Report | None:
        """The last order's report, or None if the learner is not here as the coordinator left it."""
        from cutbank.trainer.sddp.parallel import Runner

        # Taken out while it runs, so that an order that fails halfway leaves no learner behind.
        runner, done, _ = _held.pop(self.learner, (None, 0, 0.0))
        if self.origin is not None:
            forget([name for name, (*_, used) in list(_held.items()) if time.monotonic() - used > _IDLE_SECONDS])
            runner, done = Runner.of(*self.origin), 0
        if runner is None or done != self.done:
            return None
        for order in self.orders:
            report = runner.run(order)
        _held[self.learner] = (runner, done + len(self.orders), time.monotonic())
        return report


def run_job(job: bytes) -> object:
    """Run what the coordinator sent."""
    return pickle.loads(job)()


def forget(learners: Sequence[str]) -> None:
    for learner in learners:
        _held.pop(learner, None)
