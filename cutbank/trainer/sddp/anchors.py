"""The first cuts and points, which make both bounds finite at every state from which a policy is feasible.

A mix of points plus steps along rays is an upper bound as it stands, so long as each ray's price is one. A price comes
from the recession LPs of the stages that follow. Where a state has no ray, the corners of its box are evaluated, or
the feasible states nearest to them. Only where there are too many is a price declared, or estimated from the cuts.
"""

import itertools
from collections.abc import Callable

import numpy as np

from cutbank.errors import ModelError, UnboundedError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp import coverage, cycles, estimates
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import evaluate, expand
from cutbank.trainer.sddp.batches import batch_of, inner_value
from cutbank.trainer.sddp.cost_to_go import CostToGo, axes, declared_box, even_belief, hull
from cutbank.trainer.sddp.coverage import LONG_STEP, LONGEST_STEP, has_rays
from cutbank.trainer.sddp.floors import floors_anywhere
from cutbank.trainer.sddp.graph import SMALL_TREE
from cutbank.trainer.sddp.projection import cut_near
from cutbank.trainer.sddp.reach import Reach
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side

FAR_CORNER = 2.0**20
"""In scaled units. A corner beyond it costs digits, and is evaluated only if it can be reached."""

ROOM_ROUNDS = 50
CYCLE_ROUNDS = 100
LATEST_STATES = 30

Corners = dict[CostToGo, list[Floats]]


class Anchoring:
    """Anchors whatever the approximation lacks. `pause` is called between steps, and may raise to end the work."""

    def __init__(self, solver: StageSolver, pause: Callable[[], None]) -> None:
        self._solver, self._pause, self._reach = solver, pause, Reach(solver)
        self._context, self._graph, self._approximation = solver.context, solver.context.graph, solver.approximation
        self.open_cycles: list[list[CostToGo]] = []  # whose points may leave out states that are feasible

    def outer(self) -> None:
        solver, approximation = self._solver, self._approximation
        for risk in self._context.functions.tail_risks.values():
            if not approximation.table(risk.address, Kind.POINTS).size:
                count = len(risk.signature.variables)
                for direction in np.vstack([np.eye(count), -np.eye(count)]):
                    solver.learn_risk(risk, direction)
        costs_to_go = self._graph.costs_to_go.values()
        bare = {each for each in costs_to_go if approximation.table(each.address, Kind.CUTS).size < each.members}
        for cost_to_go, floor in (floors_anywhere(self._context) if bare else {}).items():
            for value, belief in zip(floor, np.eye(cost_to_go.members), strict=True) if cost_to_go in bare else ():
                flat = np.zeros(len(cost_to_go.variables))
                approximation.add_cut(cost_to_go.address, value, flat, flat, belief)
        for cycle in self._graph.cycles:
            floorless = cycle[0].cyclic and cycle[0] not in self._context.floors
            if floorless and bare.intersection(cycle) and not cycles.cut_at_restarts(solver, cycle):
                self._refuse(cycle)
            for cost_to_go in (each for each in cycle if each in bare):
                for belief in np.eye(cost_to_go.members):
                    cut_near(solver, cost_to_go, self._reach.state(cost_to_go), belief)
                bare -= {each for each in cost_to_go.family if approximation.table(each.address, Kind.CUTS).size}
                self._pause()

    def _refuse(self, cycle: list[CostToGo]) -> None:
        for cost_to_go in cycle:
            for child in cost_to_go.children:
                try:
                    self._reach.check(child, self._reach.state(cost_to_go))
                except UnboundedError as error:
                    if child.node in self._graph.reached:
                        raise
                    raise ModelError(
                        "a cycle's starting bound needs a least cost at every node, even where no path leads. "
                        f"Leave out the edges to node {child.node.members[0]!r}, or mend it: {error}"
                    ) from None
        raise ModelError(
            f"no starting bound can be derived for the cycle through node {cycle[0].children[0].node.members[0]!r}, "
            "whose objective has no limit over its incoming states: give the states finite bounds, or give a `bound`"
        )

    def inner(self) -> None:
        done: set[CostToGo] = set()
        for cycle in self._graph.cycles:
            group = cycle if cycle[0].cyclic else cycle[0].family
            if cycle[0] not in done and not self._cover(group, self._declared_box, adding=False):
                self._anchor(group)
                self._pause()
            done.update(group)

    def _anchor(self, group: list[CostToGo]) -> None:
        """A declared price comes late: the policy is within the upper bound only if each price can be earned."""
        self._derive_prices(group)
        if self._context.scales.highest_ceiling > LONG_STEP and not group[0].homogeneous:
            self._take_long_steps(group)
        if self._cover_any(group):
            return
        if not self._few_corners(group) and self._declare_prices(group) and self._cover_any(group):
            return
        if self._approximation.restricted or self._few_corners(group):
            self._cover_feasible(group)
            return
        for cost_to_go in group:
            estimates.price_by_estimate(self._context, self._approximation, cost_to_go)
        self._cover(group, self._declared_box)

    def _cover_any(self, group: list[CostToGo]) -> bool:
        return self._cover(group, self._declared_box) or self._cover(group, self._reachable_box)

    def _declared_box(self, cost_to_go: CostToGo) -> Floats:
        box = declared_box(cost_to_go, [node for member in cost_to_go.family for node in member.parents])
        outward, far = np.array([[-1.0], [1.0]]), FAR_CORNER * self._context.scales.of_states(cost_to_go)
        return np.where(outward * box > far, outward * np.inf, box)

    def _reachable_box(self, cost_to_go: CostToGo) -> Floats:
        return hull(self._reach.box(member) for member in cost_to_go.family)

    def _finite_box(self, cost_to_go: CostToGo) -> Floats:
        box = self._reachable_box(cost_to_go)
        return np.where(np.isfinite(box), box, np.clip(self._reach.state(cost_to_go), *box))

    def _few_corners(self, group: list[CostToGo]) -> bool:
        """In a small tree, the states that training visits soon hold all that matter, even without a box."""
        small = group[0].paths <= SMALL_TREE
        return all(self._corners(each, (self._finite_box if small else self._reachable_box)(each)) for each in group)

    def _derive_prices(self, group: list[CostToGo]) -> None:
        wanted = {each: axes(each)[~has_rays(self._solver, each).ravel()] for each in group}
        if group[0].cyclic:
            cycles.price_rays(self._solver, wanted)
            return
        for direction in wanted[group[0]]:
            evaluate(self._solver, group[0], direction, even_belief(group[0]), (Side.RAYS,))
            self._pause()

    def _declare_prices(self, group: list[CostToGo]) -> bool:
        """Price by the model's `slopes` the directions that have no price. Says whether there were any."""
        declared = False
        for each in group:
            for direction in axes(each)[~has_rays(self._solver, each).ravel()]:
                slopes = self._graph.problem.slopes.get(each.variables[np.abs(direction).argmax()], (-np.inf, np.inf))
                price = max(self._graph.sign * direction.sum() * slope for slope in slopes)
                if np.isfinite(price):
                    self._approximation.add_point(
                        each.address, direction, np.full(each.members, price), ray=True, exact=True
                    )
                    declared = True
        return declared

    def _corners(self, cost_to_go: CostToGo, box: Floats) -> list[Floats] | None:
        return coverage.corners(self._solver, cost_to_go, box, self._reach.state)

    def _take_long_steps(self, group: list[CostToGo]) -> None:
        """Evaluate a far state in each direction that has no ray: the farthest that has a value, of a few."""
        heads = group if group[0].cyclic else group[:1]
        after = [child.node.cost_to_go for child in group[0].children if child.node.cost_to_go]
        reached = [step for each in after for step in coverage.longest_steps(self._solver, each).ravel() if step]
        length = 0.98 * min(LONGEST_STEP, self._context.scales.highest_ceiling / 2, *reached)
        while length > 1.1 * LONG_STEP:
            places = {}
            for each in heads:
                lacking = ~has_rays(self._solver, each) & (coverage.longest_steps(self._solver, each) == 0)
                steps = length * axes(each)[lacking.ravel()] * self._context.scales.of_states(each)
                places[each] = list(self._reach.state(each) + steps)
            if not any(places.values()):
                return
            if group[0].cyclic:
                near = {each: _even(each, [self._reach.state(each), *states]) for each, states in places.items()}
                cycles.evaluate_states(self._solver, near, whole=False, together=False)
            for state in () if group[0].cyclic else places[group[0]]:
                self._add_corner(group, state)
            length /= 4

    def _cover(self, group: list[CostToGo], box_of: Callable[[CostToGo], Floats], adding: bool = True) -> bool:
        """Whether the points hold each cost-to-go's box, after evaluating the corners that they lack."""
        missing = {}
        for cost_to_go in group if group[0].cyclic else group[:1]:
            corners = self._corners(cost_to_go, box := box_of(cost_to_go))
            if corners is None:
                return False
            lacking = any(coverage.lacks_any(self._solver, member, box, corners) for member in cost_to_go.family)
            missing[cost_to_go] = corners if lacking else []
        if not adding or not any(missing.values()):
            return not any(missing.values())
        return self._evaluate(group, missing) or (self._make_room(missing) and self._evaluate(group, missing))

    def _cover_feasible(self, group: list[CostToGo]) -> None:
        """Evaluate the feasible states nearest to the corners. Training adds the rest, from states that it visits."""
        heads = group if group[0].cyclic else group[:1]
        corners = {each: self._corners(each, self._finite_box(each)) or [self._reach.state(each)] for each in heads}
        for _ in range(CYCLE_ROUNDS if group[0].cyclic else 1):
            before, allowed = self._restrictions(heads), Corners()
            for each, states in corners.items():
                found = [cut_near(self._solver, each, state, even_belief(each)) for state in states]
                allowed[each] = list({state.tobytes(): state for state in found if state is not None}.values())
                self._pause()
            if self._restrictions(heads) == before:
                break
        self._make_room(allowed)
        if group[0].cyclic:
            self.open_cycles.append(group)
            cycles.evaluate_states(self._solver, {each: _even(each, allowed[each]) for each in group}, whole=False)
        for state in () if group[0].cyclic else allowed[group[0]]:
            self._add_corner(group, state)

    def _restrictions(self, group: list[CostToGo]) -> int:
        return sum(self._approximation.table(each.address, Kind.FEASIBILITY).size for each in group)

    def retry_cycles(self) -> None:
        """On a cycle, states need values all at once. Look for such a set among those that training last visited."""
        for group in self.open_cycles:
            places = {}
            for each in group:
                cuts = self._approximation.learned(each.address).cuts
                rows = np.column_stack([cuts.state, cuts.belief])[::-1]
                rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])][:LATEST_STATES]
                places[each] = [(row[: -each.members], row[-each.members :]) for row in rows]
            cycles.evaluate_states(self._solver, places, whole=False)

    def _make_room(self, corners: Corners) -> bool:
        """Learn the risk limits at decisions that meet them, as the axes may allow none. Says if it learned any."""
        solver, learned = self._solver, False
        for cost_to_go, states in corners.items():
            for child, state in itertools.product(cost_to_go.children, states):
                subproblem = solver.subproblem(child.node, Side.OUTER)
                batch = batch_of(child, Side.OUTER, state, even_belief(cost_to_go))._replace(all_columns=True)
                for _ in range(ROOM_ROUNDS if subproblem.limits else 0):
                    found = solver.attempt(batch)
                    decisions = np.unique(np.delete(found.columns, list(found.failed), axis=0), axis=0)
                    met = [solver.learn_limits(subproblem, columns) for columns in decisions]
                    learned |= bool(met)
                    self._pause()
                    if all(met):
                        break
        return learned

    def _evaluate(self, group: list[CostToGo], missing: Corners) -> bool:
        if group[0].cyclic:
            return cycles.evaluate_states(
                self._solver, {each: _even(each, missing[each]) for each in missing}, whole=True
            )
        return all(self._add_corner(group, corner) for corner in missing[group[0]])

    def _add_corner(self, family: list[CostToGo], corner: Floats) -> bool:
        belief, complete = even_belief(family[0]), True
        [answers] = expand(self._solver, family[0], corner, belief, (Side.INNER,), strict=False)
        for cost_to_go in family:
            if (value := inner_value(cost_to_go, belief, answers)) is None:
                complete = False
                continue
            self._approximation.add_point(cost_to_go.address, corner, value, ray=False)
            if corner.any() and cost_to_go.homogeneous:
                # A homogeneous parent is solved at a state of size one, so it needs the corners' whole cone.
                size = np.abs(corner).sum()
                self._approximation.add_point(cost_to_go.address, corner / size, value / size, ray=True)
                self._approximation.add_point(
                    cost_to_go.address, np.zeros_like(corner), np.zeros_like(value), ray=False
                )
        self._pause()
        return complete


def _even(cost_to_go: CostToGo, states: list[Floats]) -> list[tuple[Floats, Floats]]:
    return [(state, even_belief(cost_to_go)) for state in states]
