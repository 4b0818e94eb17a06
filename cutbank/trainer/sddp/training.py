"""The SDDP loop."""

import math
from collections.abc import Callable, Mapping

from cutbank.trainer.records import Iteration, Learned, Sample, Status
from cutbank.trainer.sddp import estimates, sweeps, warm
from cutbank.trainer.sddp.anchors import Anchoring
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.bounds import Bracket, open_bracket, root_bounds
from cutbank.trainer.sddp.checkpoints import Checkpoints
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.extrapolation import FEWEST, Extrapolation, slow_rounds
from cutbank.trainer.sddp.graph import SMALL_TREE
from cutbank.trainer.sddp.parallel import LearnerPool
from cutbank.trainer.sddp.passes import FEW_BRANCHES, NEGLIGIBLE, Aim, Scouting
from cutbank.trainer.sddp.stopping import HaltedError, Stopping
from cutbank.trainer.sddp.subproblem import Side
from cutbank.trainer.sddp.team import Team

SHARE_OF_A_ROUND, MOST_PASSES = 12, 8
"""A round adds one in so many to the iterations, in at most so many passes on each learner."""


class Training:
    """One call's work. `verdict` is the test that the policy ended with, if any, and its limit on the cost."""

    def __init__(
        self, context: Context, approximation: Approximation, checkpoints: Checkpoints, stopping: Stopping
    ) -> None:
        self._context, self._gap, self.stopping, self.checkpoints = context, context.settings.gap, stopping, checkpoints
        self.team = Team(context, approximation, self.checkpoints, self.stopping.halt)
        graph = context.graph
        plain = not any(each.cyclic or each.hidden or each.homogeneous or each.domain for each in graph.heads)
        wide = graph.root.paths > SMALL_TREE and any(each.starts[-1] > FEW_BRANCHES for each in graph.heads)
        self._most_passes = MOST_PASSES if plain else 1
        self._rounds = list(slow_rounds(graph)) if context.settings.bounds == "both" else []
        states = max((len(each.variables) for each in graph.heads), default=0)
        self._schedule = sweeps.Schedule(self._gap, states, early=bool(self._rounds), scouting=plain and wide)
        self._bracket, self._next_retry = open_bracket(context), 4
        self._anchoring: Anchoring | None = None
        self.verdict: tuple[Sample, float] | None = None

    def run(
        self,
        certified: Callable[[], bool],
        progress: Callable[[Iteration], None],
        old: Mapping[str, Learned],
        pool: LearnerPool | None,
    ) -> Status:
        """`certified` has the last word on the gap, from all cuts and points. `old` is for a warm start."""
        with self.team.at_work(pool):
            try:
                self._start(old)
                while not self._closed(certified):
                    if status := self.stopping.limit_reached():
                        return self._end(status)
                    if self._stalled():
                        return self._end("iteration_limit")
                    before, first = self._bracket, self.checkpoints.position
                    self._iterate()  # forward and backward passes, then a checkpoint if one is due
                    self._update_bounds()
                    self._sweep_if_due()
                    for record in self._records(first, before):
                        progress(record)
                return "converged"
            except HaltedError:
                return self.stopping.limit_reached() or "interrupted"
            finally:
                self.stopping.ending = True
                self.team.save(when_due=False)

    def _closed(self, certified: Callable[[], bool]) -> bool:
        return self._bracket.closed(self._gap) and certified()

    def _stalled(self) -> bool:
        return self.stopping.stalled(self._bracket)

    def _end(self, status: Status) -> Status:
        return status

    def _untrained(self) -> set[CostToGo]:
        approximation, costs_to_go = self.team.lead.approximation, self._context.graph.costs_to_go.values()
        return {each for each in costs_to_go if not approximation.table(each.address, Kind.CUTS).size}

    def _start(self, old: Mapping[str, Learned]) -> None:
        new = self._untrained()
        self._anchor()
        self.team.sweep(warm.warm_start(self.team.lead, old, new, self.stopping.halt) if old else ())
        self._update_bounds(everything=True)

    def _anchor(self) -> None:
        def pause(timed: bool) -> None:
            self.team.save()
            self.stopping.check_start(timed)

        lead = self.team.lead
        Anchoring(lead, lambda: pause(timed=False)).outer()
        if Side.INNER in lead.sides:
            self._anchoring = Anchoring(lead, lambda: pause(timed=True))
            self._anchoring.inner()

    def _iterate(self) -> None:
        self._passes(self._take(self.team.paths * self._passes_each()))

    def _take(self, count: int) -> range:
        """The numbers of so many more iterations, as far as the limit allows."""
        limit, first = self._context.settings.iterations, self.checkpoints.position
        count = count if limit is None else min(count, limit - self.stopping.iterations)
        self.checkpoints.position += count
        self.stopping.iterations += count
        return range(first, first + count)

    def _passes_each(self) -> int:
        return min(max(self.stopping.iterations // (self.team.paths * SHARE_OF_A_ROUND), 1), self._most_passes)

    def _passes(self, numbers: range) -> None:
        self.team.run(self._aims(numbers))

    def _aims(self, numbers: range) -> list[Aim]:
        target, width = max(self._gap, 1e-9) * self._bracket.size, self._bracket.upper - self._bracket.lower
        negligible = (NEGLIGIBLE * target, NEGLIGIBLE * max(target, width)) if math.isfinite(width) else (0.0, 0.0)
        starts = numbers[:: -(-len(numbers) // self.team.paths)]
        return [Aim(first, *negligible, min(starts.step, numbers.stop - first)) for first in starts]

    def _update_bounds(self, everything: bool = False) -> None:
        recent = self.team.take_recent()
        recent = self.team.lead.approximation.entries() if everything else recent
        self._bracket = self._bracket.tightened(root_bounds(self.team.lead))
        while (
            slope := estimates.revised(self._context, self.team.lead.approximation, recent, self._bracket.crossed)
        ) is not None:
            self.team.assume(slope)
            self._anchor()
            self._bracket = self._bracket._replace(upper=math.inf).tightened(root_bounds(self.team.lead))
        if self._bracket.crossed:
            raise self._context.crossed(self._bracket.lower, self._bracket.upper, "the root")

    def _sweep_if_due(self) -> None:
        iterations, gap = self.stopping.iterations, self._bracket.gap
        if self._bracket.closed(self._gap):
            return
        if self._anchoring and self._anchoring.open_cycles and iterations >= self._next_retry:
            self._next_retry = 2 * iterations
            self._anchoring.retry_cycles()
            self._update_bounds()
        if self._schedule.due(iterations, gap):
            self._sweep(gap or 0.0)
            self._update_bounds()
            self._schedule.note(self.stopping.iterations, gap, self._bracket.gap)

    def _sweep(self, gap: float) -> None:
        iterations, enough = self.stopping.iterations, 0.1 * max(self._gap, 0.1 * gap) * self._bracket.size
        for way in self._rounds:
            self.team.run(
                [Extrapolation(way, FEWEST + iterations * self._context.graph.depth // len(way.heads), enough)]
            )
        numbers = self._take(min(self._schedule.scouts(iterations), self.stopping.affordable()))
        scouted = self.team.run([Scouting(aim) for aim in self._aims(numbers)]) if numbers else []
        self.team.sweep(sweeps.stale_points(self.team.lead, self.stopping.iterations, scouted))

    def _records(self, first: int, before: Bracket) -> list[Iteration]:
        """One for each pass of the lead. The bounds move only when a round ends."""
        last, seconds, sign = self.checkpoints.position, self.stopping.seconds(), self._context.graph.sign
        known = [(number, before) for number in range(first + self.team.paths, last, self.team.paths)]
        records = [
            Iteration(at, *each.in_sense(sign), each.gap, seconds) for at, each in [*known, (last, self._bracket)]
        ]
        self.checkpoints.records += records
        return records
