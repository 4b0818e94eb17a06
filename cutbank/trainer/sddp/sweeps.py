"""Evaluating known states again, from the last stage to the first, so that nothing is stale when it is made.

Cuts and points made early in training rest on later stages that have improved since. A warm start sweeps too.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.backward import evaluate, evaluate_all
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.outcomes import short_tour
from cutbank.trainer.sddp.subproblem import Side

FIRST_SWEEP = 12
GROWTH = 2.5
"""A sweep is due each time the iterations have grown by this factor, which bounds its share of the work."""

SWEPT_SHARE = 0.5
"""The points of a function that one sweep evaluates again, for each iteration so far."""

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


def stale_points(learner: Learner, most: int) -> Iterator[Revisit]:
    """For each family before the last stage, the points that the inner bound has leant on most since they were made."""
    for cost_to_go in learner.context.graph.heads:
        if cost_to_go.hidden or not any(child.node.cost_to_go for child in cost_to_go.children):
            continue
        found = [each.feeder.used_points() for each in learner.inner_subproblems(cost_to_go.family)]
        if not found:
            continue
        rows, usage = np.vstack([rows for rows, _ in found]), np.concatenate([usage for _, usage in found])
        rows = rows[np.argsort(-usage, kind="stable")]
        states = distinct(rows[(rows[:, -2] == 1) | cost_to_go.homogeneous, : len(cost_to_go.variables)])[:most]
        if len(states):
            sides = (Side.INNER,) if cost_to_go.homogeneous else learner.sides  # there new cuts do not repay their LPs
            yield Revisit(cost_to_go.address, np.column_stack([states, np.ones(len(states))]), sides)


class Schedule:
    """When to sweep: as the iterations grow, less often if it does little, and early if it may close the gap."""

    def __init__(self, target: float, *, early: bool) -> None:
        self._target, self._last, self._due, self._kept = target, 0, 1 if early else FIRST_SWEEP, 1.0

    def due(self, iterations: int, gap: float | None) -> bool:
        closes = gap is not None and gap * self._kept <= self._target and iterations >= 1.25 * self._last + 2
        return gap is not None and (iterations >= self._due or closes)

    def note(self, iterations: int, before: float | None, after: float | None) -> None:
        self._last, self._kept = iterations, (after or 0.0) / before if before else 1.0
        self._due = math.ceil(iterations * GROWTH ** (1 if self._kept < 0.9 else 2))
