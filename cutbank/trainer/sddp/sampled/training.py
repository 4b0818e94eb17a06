"""The SDDP loop with a test in place of the inner bound."""

import math
from collections.abc import Callable, Mapping

from cutbank.trainer.records import Journal, Learned, Status
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.backward import CROSSING
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.sampled.tasks import Findings, Probe
from cutbank.trainer.sddp.sampled.testing import FEWEST_PATHS, FEWEST_PROBES, Tests, room_of, scale_for
from cutbank.trainer.sddp.training import Training
from cutbank.trainer.settings import Settings

PROBE_EVERY = 6
"""One round in so many measures the policy as well, which doubles its work."""

RESERVED = 0.2
"""The most of a time limit that is kept for the last test."""

PATIENCE, STUCK = 12, 0.01
"""With integers, training ends once so many probes, or a third of all, raise the cuts by this share of the excess."""

OVERTIME = 30.0
"""With integers, the last test is given up so many seconds after the time limit, or after twice the limit."""


class SampledTraining(Training):
    """It ends when a test puts the policy's excess within the gap."""

    def __init__(
        self,
        context: Context,
        approximation: Approximation,
        journal: Journal | None,
        position: int,
        stop: Callable[[], bool],
    ) -> None:
        super().__init__(context, approximation, journal, position, stop)
        self._tests = Tests(context, self.team.run, self.team.paths)
        self._trained, self._probes = False, list[Findings]()

    def _start(self, old: Mapping[str, Learned]) -> None:
        self._trained = not self._untrained()
        super()._start(old)

    def _closed(self, certified: Callable[[], bool]) -> bool:
        iterations, approximation = self.stopping.iterations, self.team.lead.approximation
        if self.stopping.limit_reached() or not self._tests.due(iterations, self._bracket, self._trained):
            return False
        # A stored policy may have learned from a test at this very position, and must not face the same paths again.
        cuts = (
            0 if iterations else sum(approximation.table(at, Kind.CUTS).size for at in self._context.graph.costs_to_go)
        )
        self.verdict = self._tests.run(
            approximation, self.checkpoints.position + cuts, iterations, self._bracket, self.stopping.halt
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

    def _passes(self, numbers: range) -> None:
        rounds = self.stopping.iterations // self.team.paths
        integers = self._context.graph.later_integers  # beside their cuts, a probe costs little
        if integers or self.stopping.iterations < 2 * FEWEST_PROBES or rounds % PROBE_EVERY == 0:
            scale = scale_for(self._context, room_of(self._context, self._bracket))
            found = self.team.run([Probe(number, scale) for number in numbers])
            self._tests.note(self.stopping.iterations, found)
            self._tests.seconds_a_path = max(each.seconds for each in found) / len(numbers)
            self._probes += found if integers else ()
        else:
            super()._passes(numbers)
        if (limit := self._context.settings.time_limit) is not None:
            self.stopping.reserved = min(RESERVED * limit, 2 * FEWEST_PATHS * self._tests.seconds_a_path)

    def _end(self, status: Status) -> Status:
        """Whatever ends training, the policy gets its limit, unless the user has no more time for it."""
        if status == "interrupted":
            return status
        limit, approximation = self._context.settings.time_limit, self.team.lead.approximation
        self.team.save(when_due=False)
        self.stopping.reserved = -max(OVERTIME, limit or 0.0) if self._context.graph.later_integers else -math.inf
        position, left = self.checkpoints.position, limit and limit - self.stopping.seconds()
        verdict = self._tests.last(approximation, position, self.stopping.iterations, self._bracket, left)
        if self.stopping.halt():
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
