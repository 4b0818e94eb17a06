"""The SDDP loop with a test in place of the inner bound."""

import math
from collections.abc import Callable, Mapping

from cutbank.trainer.records import Learned, Status
from cutbank.trainer.sddp import sweeps
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.checkpoints import Checkpoints
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.learning import CROSSING
from cutbank.trainer.sddp.sampled.tasks import BLOCK, Findings, Probe
from cutbank.trainer.sddp.sampled.testing import FEWEST_PATHS, Tests, room_of, scale_for, whole_tree
from cutbank.trainer.sddp.stopping import GRACE_SECONDS, Stopping
from cutbank.trainer.sddp.training import Training
from cutbank.trainer.settings import Settings

PROBE_EVERY = 6
"""At most one iteration in so many measures the policy as well, which doubles its work."""

FIRST_SWEEP, SWEEP_GROWTH, STALE = 160, 1.7, 0.2
"""Sweeps come as the iterations grow, and seldom after one that raised the bound by under this share of the excess."""

NEAR, FAR = 0.7, 2.0
"""A sweep is left out with the mean excess under so many times the gap: if the last one did much, and otherwise."""

RESERVED, MOST_RESERVED = 0.2, 0.7
"""The most of a time limit that is kept for the last test, and the most if the smallest test needs more."""

PATIENCE, STUCK = 12, 0.01
"""With integers, training ends once so many probes, or a third of all, raise the cuts by this share of the excess."""

OVERTIME = 30.0
"""With integers, the last test is given up so many seconds after the time limit, or after twice the limit."""


class SampledTraining(Training):
    """It ends when a test puts the policy's excess within the gap."""

    def __init__(
        self, context: Context, approximation: Approximation, checkpoints: Checkpoints, stopping: Stopping
    ) -> None:
        super().__init__(context, approximation, checkpoints, stopping)
        self._tests = Tests(context, self.team.run, self.team.paths)
        self._trained, self._probes = False, list[Findings]()
        self._probing, self._next_probe = True, 0
        self._next_sweep, self._stale = float(FIRST_SWEEP), False

    def _start(self, old: Mapping[str, Learned]) -> None:
        self._trained = not self._untrained()
        super()._start(old)

    def _closed(self, certified: Callable[[], bool]) -> bool:
        iterations, approximation = self.stopping.iterations, self.team.lead.approximation
        if self.stopping.limit_reached() or not self._tests.due(iterations, self._bracket, self._trained):
            return False
        self.verdict = self._tests.run(
            approximation, self.checkpoints.position, iterations, self._bracket, self.stopping.halt
        )
        if self.verdict is None:
            self.team.sweep(self._tests.lessons())
            self._update_bounds()
        return self.verdict is not None

    def _stalled(self) -> bool:
        recent, missed = self._probes[-max(PATIENCE, len(self._probes) // 3) :], self._tests.missed[-3:]
        excess = sum(each.excesses[0] for each in recent) / max(len(recent), 1)
        if len(missed) == 3 and min(missed) >= (1 - STUCK) * max(missed):  # on paths that probes seldom take
            excess = max(excess, min(missed))
        risen = sum(each.risen for each in recent) / max(len(recent), 1)
        stuck = len(recent) >= PATIENCE and risen < STUCK * excess and excess > CROSSING * abs(self._bracket.lower)
        gauge = self._bracket._replace(upper=self._bracket.lower + self._tests.recent_mean(self.stopping.iterations))
        if (self.stopping.stalled(gauge) or stuck) and self._probes:
            self.stopping.reason = _why_stuck(self._context.settings, excess)
        return self.stopping.reason is not None

    def _passes_each(self) -> int:
        iterations, integers = self.stopping.iterations, self._context.graph.later_integers
        # Beside the cuts for integers, a probe costs little.
        self._probing = integers or self._tests.lacking or iterations >= self._next_probe
        self._next_probe = iterations + PROBE_EVERY * self.team.paths if self._probing else self._next_probe
        return 1 if self._probing else super()._passes_each()

    def _passes(self, numbers: range) -> None:
        integers = self._context.graph.later_integers
        if self._probing:
            scale = scale_for(self._context, room_of(self._context, self._bracket))
            found = self.team.run([Probe(number, scale) for number in numbers])
            self._tests.note(self.stopping.iterations, found)
            self._tests.seconds_a_path = max(each.seconds for each in found) / len(numbers)
            self._probes += found if integers else ()
        else:
            super()._passes(numbers)
        if (limit := self._context.settings.time_limit) is not None:
            a_path = self._tests.seconds_a_path
            least = min(MOST_RESERVED * limit, 1.5 * BLOCK * self.team.paths * a_path)
            self.stopping.reserved = max(min(RESERVED * limit, 2 * FEWEST_PATHS * a_path), least)

    def _sweep_if_due(self) -> None:
        """Where the later stages keep rising, all but the newest cuts are too low to count, and are made again."""
        iterations, lower = self.stopping.iterations, self._bracket.lower
        if self._context.graph.later_integers or whole_tree(self._context) or iterations < self._next_sweep:
            return
        excess = self._tests.recent_mean(iterations)
        if (NEAR if self._stale else FAR) * room_of(self._context, self._bracket) < excess < math.inf:
            self.team.sweep(sweeps.stale_cuts(self.team.lead, min(iterations, self.stopping.affordable())))
            self._update_bounds()
            self._tests.forget_probes(iterations)
            self._stale = self._bracket.lower - lower > STALE * excess
            self._next_sweep = iterations * SWEEP_GROWTH ** (1 if self._stale else 3)

    def _end(self, status: Status) -> Status:
        """Whatever ends training, the policy gets its limit, unless the user has no more time for it."""
        if status == "interrupted":
            return status
        limit, approximation = self._context.settings.time_limit, self.team.lead.approximation
        self.team.save(when_due=False)
        self.stopping.reserved = -max(OVERTIME, limit or 0.0) if self._context.graph.later_integers else -GRACE_SECONDS
        position, left = self.checkpoints.position, limit and limit - self.stopping.seconds()
        verdict = self._tests.last(approximation, position, self.stopping.iterations, self._bracket, left)
        if verdict[1] == math.inf and self.stopping.halt():  # a block that is halted has no limit
            if self.stopping.limit_reached() == "time_limit":
                self.stopping.reason = "the time limit left no time to test the policy, so its cost has no limit"
            return self.stopping.limit_reached() or "interrupted"
        self.verdict = verdict
        return status


def _why_stuck(settings: Settings, excess: float) -> str:
    if excess == math.inf:
        return (
            "integrality is why: the policy reaches states that have no whole decision, and no cut can part them from "
            "those that have one. Give the limits that integers must meet a slack with a penalty"
        )
    tighter = settings.integer_cuts in ("relaxed", "strengthened")
    return "integrality is why: the cuts no longer rise. " + (
        'Try integer_cuts = "auto"'
        if tighter
        else "They are convex, and whole decisions make the true cost not so, unless all states are binary. "
        "The policy may be much closer to optimal than the gap says"
    )
