"""The first cuts and points, which make both bounds finite at every state.

A mix of points plus steps along rays is an upper bound as it stands, so long as each ray's price is one. A price is
declared, or comes from the recession LPs of the stages that follow. Where a state has no ray, the corners of its box
are evaluated instead. Only where that fails too is a price estimated from the cuts.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.lp.program import NoOptimumError
from cutbank.trainer.sddp import cycles
from cutbank.trainer.sddp.approximation import Approximation, NewRows
from cutbank.trainer.sddp.batches import batch_of, inner_value
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.floors import floors_anywhere
from cutbank.trainer.sddp.graph import CostToGo, declared_box, hull
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.reach import Reach
from cutbank.trainer.sddp.subproblem import Side

MOST_CORNERS = 64
ROOM_ROUNDS = 50
MARGIN = 4.0
"""An estimated slope is at least this many times the steepest cut when it is set, and half that afterwards."""


def steepest(context: Context, entries: list[NewRows]) -> float:
    """The largest slope among the costs-to-go' cuts."""
    largest = 0.0
    for address, are_points, rows in entries:
        if not are_points and address in context.graph.costs_to_go:
            slopes = rows[:, 1 : 1 + len(context.graph.costs_to_go[address].variables)]
            largest = max(largest, np.abs(slopes).max(initial=0.0))
    return largest


def estimate_slope(context: Context, approximation: Approximation) -> float:
    slope = max(MARGIN * steepest(context, approximation.entries()), MARGIN * approximation.assumed_slope)
    return 2.0 ** math.ceil(math.log2(slope or context.scales.cost))


def axes(cost_to_go: CostToGo) -> Floats:
    """The directions up each variable, then down each."""
    return np.vstack([np.eye(len(cost_to_go.variables)), -np.eye(len(cost_to_go.variables))]) + 0.0


def even_belief(cost_to_go: CostToGo) -> Floats:
    return np.full(cost_to_go.members, 1 / cost_to_go.members)


def _has_rays(approximation: Approximation, cost_to_go: CostToGo) -> Flags:
    """(2, variables): whether the function has a ray up, and a ray down, each variable."""
    points = approximation.learned(cost_to_go.address).points
    rays = points.state[points.ray & (np.count_nonzero(points.state, axis=1) == 1)]
    return np.array([(rays > 0).any(axis=0), (rays < 0).any(axis=0)])


class Anchoring:
    """Anchors whatever the learner lacks. `pause` is called between steps, and may raise to end the work."""

    def __init__(self, learner: Learner, pause: Callable[[], None]) -> None:
        self._learner, self._pause, self._reach = learner, pause, Reach(learner)
        self._context, self._graph = learner.context, learner.context.graph

    def outer(self) -> None:
        learner, approximation = self._learner, self._learner.approximation
        for risk in self._context.functions.tail_risks.values():
            if not approximation.table(risk.address, True).size:
                count = len(risk.signature.variables)
                for direction in np.vstack([np.eye(count), -np.eye(count)]):
                    learner.learn_risk(risk, direction)
        bare = {
            cost_to_go
            for cost_to_go in self._graph.costs_to_go.values()
            if approximation.table(cost_to_go.address, False).size < cost_to_go.members
        }
        for cost_to_go, floor in (floors_anywhere(self._context) if bare else {}).items():
            for value, belief in zip(floor, np.eye(cost_to_go.members), strict=True) if cost_to_go in bare else ():
                flat = np.zeros(len(cost_to_go.variables))
                approximation.add_cut(cost_to_go.address, value, flat, flat, belief)
        for cycle in self._graph.cycles:
            for cost_to_go in (cost_to_go for cost_to_go in cycle if cost_to_go in bare):
                if cost_to_go.cyclic and cost_to_go not in self._context.floors:
                    self._refuse(cycle)
                for belief in np.eye(cost_to_go.members):
                    learner.evaluate(cost_to_go, self._reach.state(cost_to_go), belief, (Side.OUTER,))
                bare.difference_update(cost_to_go.family)
                self._pause()

    def _refuse(self, cycle: list[CostToGo]) -> None:
        for cost_to_go in cycle:
            for child in cost_to_go.children:
                self._reach.check(child, self._reach.state(cost_to_go))
        raise ModelError(
            f"no starting bound can be derived for the cycle through node {cycle[0].children[0].node.members[0]!r}, "
            "whose objective has no limit over its incoming states: give the states finite bounds, or give a `bound`"
        )

    def inner(self) -> None:
        done: set[CostToGo] = set()
        for cycle in self._graph.cycles:
            group = cycle if cycle[0].cyclic else cycle[0].family
            if cycle[0] in done:
                continue
            done.update(group)
            if self._cover(group, self._declared_box, adding=False):
                continue
            self._price_rays(group)
            if not self._cover(group, self._declared_box) and not self._cover(group, self._reachable_box):
                self._estimate(group)
            self._pause()

    def _declared_box(self, cost_to_go: CostToGo) -> Floats:
        return declared_box(cost_to_go, [node for member in cost_to_go.family for node in member.parents])

    def _reachable_box(self, cost_to_go: CostToGo) -> Floats:
        return hull(self._reach.box(member) for member in cost_to_go.family)

    def _price_rays(self, group: list[CostToGo]) -> None:
        learner, approximation, problem = self._learner, self._learner.approximation, self._graph.problem
        for cost_to_go in group:
            for direction in axes(cost_to_go):
                slopes = problem.slopes.get(cost_to_go.variables[int(np.abs(direction).argmax())], (-np.inf, np.inf))
                price = max(self._graph.sign * direction.sum() * slope for slope in slopes)
                if np.isfinite(price):
                    approximation.add_point(
                        cost_to_go.address, direction, np.full(cost_to_go.members, price), ray=True, exact=True
                    )
        wanted = {cost_to_go: axes(cost_to_go)[~_has_rays(approximation, cost_to_go).ravel()] for cost_to_go in group}
        if group[0].cyclic:
            cycles.price_rays(learner, wanted)
            return
        for direction in wanted[group[0]]:
            learner.evaluate(group[0], direction, even_belief(group[0]), (Side.RAYS,))
            self._pause()

    def _corners(self, cost_to_go: CostToGo, box: Floats) -> list[Floats] | None:
        """States whose hull, with the function's rays, holds the box; None if there are too many or none will do."""
        choices = []
        for at, ((up, down), (lower, upper)) in enumerate(
            zip(_has_rays(self._learner.approximation, cost_to_go).T, box.T, strict=True)
        ):
            ends = {end for end, needed in ((lower, not down), (upper, not up)) if needed}
            choices.append(sorted(ends) or [0.0 if cost_to_go.homogeneous else self._reach.state(cost_to_go)[at]])
        if math.prod(map(len, choices)) > MOST_CORNERS or not all(np.isfinite(ends).all() for ends in choices):
            return None
        return [np.array(corner, float) for corner in itertools.product(*choices)]

    def _missing(self, cost_to_go: CostToGo, corners: list[Floats]) -> list[Floats]:
        points, free = (
            self._learner.approximation.learned(cost_to_go.address).points,
            _has_rays(self._learner.approximation, cost_to_go).all(axis=0),
        )
        states = points.state[~points.ray][:, ~free]
        return [corner for corner in corners if not (states == corner[~free]).all(axis=1).any()]

    def _cover(self, group: list[CostToGo], box_of: Callable[[CostToGo], Floats], adding: bool = True) -> bool:
        """Whether the points hold each cost-to-go's box, after evaluating the corners that they lack."""
        missing = {}
        for cost_to_go in group if group[0].cyclic else group[:1]:
            corners = self._corners(cost_to_go, box_of(cost_to_go))
            if corners is None:
                return False
            lacking = [corner for member in cost_to_go.family for corner in self._missing(member, corners)]
            missing[cost_to_go] = corners if lacking else []
        if not adding or not any(missing.values()):
            return not any(missing.values())
        return self._evaluate(group, missing) or (self._make_room(missing) and self._evaluate(group, missing))

    def _make_room(self, corners: dict[CostToGo, list[Floats]]) -> bool:
        """Learn the risk limits at decisions that meet them, as the axes may allow none. Says if it learned any."""
        learner, learned = self._learner, False
        for cost_to_go, states in corners.items():
            for child, state in itertools.product(cost_to_go.children, states):
                subproblem = learner.subproblem(child.node, Side.OUTER)
                batch = batch_of(child, Side.OUTER, state, even_belief(cost_to_go))._replace(all_columns=True)
                for _ in range(ROOM_ROUNDS if subproblem.limits else 0):
                    found = learner.attempt(batch)
                    if isinstance(found, NoOptimumError):
                        break
                    met = [learner.learn_limits(subproblem, columns) for columns in np.unique(found.columns, axis=0)]
                    learned = True
                    self._pause()
                    if all(met):
                        break
        return learned

    def _evaluate(self, group: list[CostToGo], missing: dict[CostToGo, list[Floats]]) -> bool:
        learner = self._learner
        if group[0].cyclic:
            return cycles.evaluate_corners(learner, missing)
        for corner in missing[group[0]]:
            belief = even_belief(group[0])
            [answers] = learner.expand(group[0], corner, belief, (Side.INNER,), strict=False)
            if answers is None:
                return False
            for cost_to_go in group:
                value = inner_value(cost_to_go, belief, answers)
                learner.approximation.add_point(cost_to_go.address, corner, value, ray=False)
                if corner.any() and any(node.homogeneous for node in cost_to_go.parents):
                    # Such a parent is solved at a state of size one, so it needs the corners' whole cone.
                    size = np.abs(corner).sum()
                    learner.approximation.add_point(cost_to_go.address, corner / size, value / size, ray=True)
                    learner.approximation.add_point(
                        cost_to_go.address, np.zeros_like(corner), np.zeros_like(value), ray=False
                    )
            self._pause()
        return True

    def _estimate(self, group: list[CostToGo]) -> None:
        """Price every direction at the estimated slope. If even that gives no value, there is no inner bound yet."""
        approximation = self._learner.approximation
        approximation.assumed_slope = approximation.assumed_slope or estimate_slope(self._context, approximation)
        for cost_to_go in group:
            for direction in axes(cost_to_go):
                approximation.add_point(
                    cost_to_go.address, direction, np.full(cost_to_go.members, approximation.assumed_slope), ray=True
                )
        self._cover(group, self._declared_box)
