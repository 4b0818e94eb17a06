"""Evaluating known states again, from the last stage to the first, so that nothing is stale when it is made.

Cuts and points made early in training rest on later stages that have improved since. A warm start sweeps too.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import evaluate, evaluate_all
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.outcomes import short_tour
from cutbank.trainer.sddp.subproblem import Side

FIRST_SWEEP = 12
GROWTH = 2.5
"""A sweep is due each time the iterations have grown by this factor, which bounds its share of the work."""

SWEPT_SHARE, BESIDE_SCOUTED = 0.5, 0.3
"""The points of a function that one sweep evaluates again, for each iteration so far; and if it has new states too."""

CLOSING, FASTEST = 3.4, 2.0
"""The gap falls about as a power of the iterations: the first figure over the states, and at most the second."""

UNSCOUTED = 0.2
"""The share of the iterations that still go back by themselves, which lets later passes see what they found."""

AT_ONCE = 1_000_000
"""The work, as LPs times terms, of one call. A time limit cannot end it."""


class Revisit(NamedTuple):
    """States of one cost-to-go, each followed by a belief, to evaluate on the given sides."""

    address: str
    places: Floats
    sides: tuple[Side, ...]

    def split(self, count: int) -> "list[Revisit]":
        """Shares for learners, each a stretch of one short tour."""
        spread = self.places.std(axis=0)
        tour = short_tour(self.places / np.where(spread > 0, spread, 1.0))
        return [self._replace(places=self.places[part]) for part in np.array_split(tour, count) if len(part)]

    def run(self, learner: Learner, halt: Callable[[], bool]) -> None:
        cost_to_go = learner.context.graph.costs_to_go[self.address]
        states, beliefs = np.hsplit(self.places, [len(cost_to_go.variables)])
        step = 1 + AT_ONCE // (1 + sum(cost_to_go.family.work))
        for first in range(0, len(states), step):
            if halt():
                return
            for at in evaluate_all(learner, cost_to_go, states[first : first + step], self.sides):
                if not halt():
                    evaluate(
                        learner,
                        cost_to_go,
                        states[first + at],
                        beliefs[first + at],
                        self.sides,
                        strict=False,
                        tight=True,
                    )


def distinct(states: Floats) -> Floats:
    return states[np.sort(np.unique(states, axis=0, return_index=True)[1])]


def stale_points(learner: Learner, iterations: int, scouted: Sequence[Mapping[str, Floats]]) -> Iterator[Revisit]:
    """For each family, the `scouted` states, and the points that the inner bound has leant on most."""
    most = int(iterations * (BESIDE_SCOUTED if scouted else SWEPT_SHARE))
    for head in (each for each in learner.context.graph.heads if not each.hidden):
        new = [each[head.address] for each in scouted if head.address in each]
        if len(states := distinct(np.vstack([_most_used(learner, head)[:most], *new]))):
            # A homogeneous function's new cuts do not repay their LPs.
            sides = (Side.INNER,) if head.homogeneous else learner.sides
            yield Revisit(head.address, np.column_stack([states, np.ones(len(states))]), sides)


def stale_cuts(learner: Learner, most: int) -> Iterator[Revisit]:
    """For each family before the last stage, the places of its newest cuts."""
    for head in learner.context.graph.heads:
        if any(child.node.cost_to_go for child in head.children):
            rows = learner.approximation.table(head.address, Kind.CUTS).rows[::-1]
            if len(places := distinct(rows[: 2 * most, 1 + len(head.variables) :])[:most]):
                yield Revisit(head.address, places, (Side.OUTER,))


def _most_used(learner: Learner, head: CostToGo) -> Floats:
    """Before the last stage, where nothing goes stale."""
    later = any(child.node.cost_to_go for child in head.children)
    if not (found := [each.feeder.used_points() for each in learner.inner_subproblems(head.family) if later]):
        return np.zeros((0, len(head.variables)))
    rows, usage = np.vstack([rows for rows, _ in found]), np.concatenate([usage for _, usage in found])
    rows = rows[np.argsort(-usage, kind="stable")]
    return distinct(rows[(rows[:, -2] == 1) | head.homogeneous, : len(head.variables)])


class Schedule:
    """When to sweep: as the iterations grow, less often if it does little, and early if it may close the gap.

    With `scouting`, most of that growth is in passes that only go forward, and have the sweep for their way back.
    """

    def __init__(self, target: float, states: int, *, early: bool, scouting: bool) -> None:
        self._target, self._last, self._due, self._kept = target, 0, 1 if early else FIRST_SWEEP, 1.0
        self._scouting, self._scouts_until, self._power = scouting, 0, min(CLOSING / max(states, 1), FASTEST)

    def due(self, iterations: int, gap: float | None) -> bool:
        closes = gap is not None and gap * self._kept <= self._target and iterations >= 1.25 * self._last + 2
        return gap is not None and (iterations >= self._due or closes)

    def scouts(self, iterations: int) -> int:
        return max(self._scouts_until - iterations, 0)

    def note(self, iterations: int, before: float | None, after: float | None) -> None:
        self._last, self._kept = iterations, (after or 0.0) / before if before else 1.0
        self._due, self._scouts_until = math.ceil(iterations * GROWTH ** (1 if self._kept < 0.9 else 2)), 0
        if self._scouting and after and math.isfinite(after) and self._kept < 0.9:
            needed = 0.1 + math.log(max(after / max(self._target, 1e-9), 1.0)) / self._power  # as a logarithm
            growth = max(math.exp(needed / math.ceil(needed / math.log(1.2 * GROWTH))), 1.25)
            self._scouts_until = math.ceil(iterations * growth)
            self._due = math.ceil(iterations + UNSCOUTED * (self._scouts_until - iterations))
