"""Evaluating known states again, from the last stage to the first, so that no point is stale when it is made.

That serves two ends. Points made early in training rest on later stages that have improved since. And when a problem
changes, its old cuts and points are void, but the states where they were made are still the right places to look.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Learned
from cutbank.trainer.sddp.graph import Future, Graph, declared_box
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.outcomes import short_tour
from cutbank.trainer.sddp.subproblem import Side

WARM_SHARE = 0.4
"""The share of an old policy's states that a new one starts from."""

FIRST_SWEEP = 12
GROWTH = 2.5
"""A sweep is due each time the iterations have grown by this factor, which bounds its share of the work."""

SWEPT_SHARE = 0.5
"""The points of a function that one sweep evaluates again, for each iteration so far."""


class Revisit(NamedTuple):
    """States of one future, each followed by a belief, to evaluate on the given sides."""

    address: str
    places: Floats
    sides: tuple[Side, ...]

    def split(self, count: int) -> "list[Revisit]":
        """Shares for lanes, each a stretch of one short tour."""
        spread = self.places.std(axis=0)
        tour = short_tour(self.places / np.where(spread > 0, spread, 1.0))
        return [self._replace(places=self.places[part]) for part in np.array_split(tour, count) if len(part)]

    def run(self, lane: Lane, halt: Callable[[], bool]) -> None:
        future = lane.setting.graph.futures[self.address]
        for place in self.places:
            if halt():
                return
            lane.evaluate(future, place[: -future.members], place[-future.members :], self.sides, strict=False)


def _families(graph: Graph) -> Iterator[Future]:
    """One future of each family, each after all that it leads to."""
    return (future for cycle in graph.cycles for future in cycle if future is future.family[0])


def _with_beliefs(states: Floats, known: Learned, members: int) -> Floats:
    """Each state with the belief of the last cut made there, or an even one."""
    even = np.full(members, 1 / members)
    beliefs = {}
    if members > 1 and known.cuts.belief.shape[1] == members:
        beliefs = {state.tobytes(): belief for state, belief in zip(known.cuts.state, known.cuts.belief, strict=True)}
    return np.column_stack([states, [beliefs.get(state.tobytes(), even) for state in states]])


def _distinct(states: Floats) -> Floats:
    return states[np.sort(np.unique(states, axis=0, return_index=True)[1])]


def warm_start(lane: Lane, old: Mapping[str, Learned], new: set[Future]) -> Iterator[Revisit]:
    """The states that an old policy evaluated last: training ends where the policy goes, and where it leans."""
    for future in _families(lane.setting.graph):
        parents = [site for member in future.family if member in new for site in member.parents]
        known = next((old[name] for site in parents for name in site.members if name in old), None)
        if known is None or known.cuts.state.shape[1] != len(future.variables):
            continue
        points = known.points.state[~known.points.ray | future.homogeneous]
        states = _distinct(np.vstack([known.cuts.state, points])[::-1])
        if len(states):
            places = _with_beliefs(states[: math.ceil(WARM_SHARE * len(states))], known, future.members)
            if not future.homogeneous:
                count = len(future.variables)
                places[:, :count] = np.clip(places[:, :count], *declared_box(future, parents))
            yield Revisit(future.address, places, lane.sides)


def stale_points(lane: Lane, most: int) -> Iterator[Revisit]:
    """For each family before the last stage, the points that the inner bound has leant on most since they were made."""
    for future in _families(lane.setting.graph):
        if future.hidden or not any(child.site.future for child in future.children):
            continue
        found = [each.used_points() for each in lane.inner_subproblems(future.family)]
        if not found:
            continue
        rows, usage = np.vstack([rows for rows, _ in found]), np.concatenate([usage for _, usage in found])
        rows = rows[np.argsort(-usage, kind="stable")]
        states = _distinct(rows[(rows[:, -2] == 1) | future.homogeneous, : len(future.variables)])[:most]
        if len(states):
            yield Revisit(future.address, np.column_stack([states, np.ones(len(states))]), (Side.INNER,))


class Schedule:
    """When to sweep: as the iterations grow, less often if it does little, and early if it may close the gap."""

    def __init__(self, target: float) -> None:
        self._target, self._last, self._due, self._kept = target, 0, FIRST_SWEEP, 1.0

    def due(self, iterations: int, gap: float | None) -> bool:
        closes = gap is not None and gap * self._kept <= self._target and iterations >= 1.25 * self._last + 2
        return gap is not None and (iterations >= self._due or closes)

    def note(self, iterations: int, before: float | None, after: float | None) -> None:
        self._last, self._kept = iterations, (after or 0.0) / before if before else 1.0
        self._due = math.ceil(iterations * GROWTH ** (1 if self._kept < 0.9 else 2))
