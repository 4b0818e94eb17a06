"""From the answers at a cost-to-go's branches to its cuts, feasibility cuts and points."""

from collections.abc import Sequence

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import ROUNDING, TOLERANCE, UNTRIED
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.batches import (
    CERTAIN,
    branch_slopes,
    branch_values,
    filled,
    inner_value,
)
from cutbank.trainer.sddp.cost_to_go import CostToGo, declared_box
from cutbank.trainer.sddp.solver import BOTH, StageSolver
from cutbank.trainer.sddp.subproblem import Side, Solved

CROSSING = 100 * TOLERANCE
"""Bounds that pass each other by more than this share of their size are wrong, not rounded."""

MOST_FEASIBILITY_CUTS = 8
"""From one step, the most violated."""


def learn_means(
    solver: StageSolver, cost_to_go: CostToGo, states: Floats, sides: Sequence[Side], found: list[Solved]
) -> bool:
    """All of a family's cuts and points at once, if each is a plain mean of the branches. Says whether they are."""
    family, approximation, (count, width) = cost_to_go.family, solver.approximation, states.shape
    weights, addresses = family.weights, [each.address for each in family]
    if weights is None or cost_to_go in solver.context.functions.parts:
        return False
    if not all(np.isfinite(each.value).all() for each in found):
        return False
    for side, answers in zip(sides, found, strict=True):
        if side is Side.OUTER:
            rows, slopes = (
                np.ones((len(family), count, 2 + 2 * width)),
                answers.gradient.reshape(count, weights.shape[1], width),
            )
            rows[..., 0] = weights @ answers.intercept.reshape(count, -1).T
            rows[..., 1 : 1 + width], rows[..., 1 + width : -1] = _mean(weights, slopes).swapaxes(0, 1), states
            solver.last_values.update(dict.fromkeys(family, answers.value[-weights.shape[1] :].copy()))
            approximation.add_each(addresses, Kind.CUTS, rows)
            continue
        rows = np.ones((len(family), count, 3 + width))
        rows[..., :width], rows[..., -1] = states, approximation.assumed_slope
        rows[..., width] = weights @ answers.value.reshape(count, -1).T
        for member, own in zip(family, rows, strict=True) if _promised(solver, sides) else ():
            _hold_to_promise(solver, member, float(own[:, width].min()))
        approximation.add_each(addresses, Kind.POINTS, rows)
    return True


def _promised(solver: StageSolver, sides: Sequence[Side]) -> bool:
    return solver.context.graph.problem.bound is not None and tuple(sides) == BOTH


def learn(
    solver: StageSolver,
    cost_to_go: CostToGo,
    state: Floats,
    belief: Floats,
    sides: Sequence[Side],
    found: list[list[Solved]],
    *,
    ray: bool,
) -> None:
    for side, answers in zip(sides, found, strict=True):
        if side is Side.OUTER:
            _add_cuts(solver, cost_to_go, state, belief, answers)
            continue
        for member in cost_to_go.family:
            if (value := inner_value(member, belief, answers, side)) is None:
                solver.troubled[member] = _troubled(cost_to_go, answers)
                continue
            if not ray and _promised(solver, sides):
                _hold_to_promise(solver, member, float(value[belief > 0] @ belief[belief > 0]))
            solver.approximation.add_point(member.address, state, value, ray=ray)


def _troubled(cost_to_go: CostToGo, answers: list[Solved]) -> Integers:
    tried = zip(cost_to_go.starts, answers, strict=False)
    return np.array(
        [first + at for first, each in tried for at, status in each.failed.items() if status != UNTRIED], int
    )


def _crossing(solver: StageSolver, lower: float, upper: float) -> bool:
    return lower - upper > CROSSING * max(abs(upper), solver.context.scales.cost)


def compare(solver: StageSolver, cost_to_go: CostToGo, lower: Floats, upper: Floats) -> None:
    """Stop before a cut or a point is made from bounds that cross, since the store would keep it."""
    for at in np.flatnonzero(lower > upper).tolist():
        if lower[at] < np.inf and _crossing(solver, lower[at], upper[at]):
            name = cost_to_go.branch(at % cost_to_go.starts[-1])[0].node.members[0]
            raise solver.context.crossed(lower[at], upper[at], f"node {name!r}")


def _hold_to_promise(solver: StageSolver, cost_to_go: CostToGo, value: float) -> None:
    """A state that training reached, and that is worth less than the declared `bound`, shows the promise false."""
    graph = solver.context.graph
    proven = not solver.approximation.assumed_slope or not any(child.node.cost_to_go for child in cost_to_go.children)
    if (
        proven
        and cost_to_go.parents
        and _crossing(solver, promised := graph.sign * (graph.problem.bound or 0.0), value)
    ):
        raise solver.context.crossed(promised, value, f"node {cost_to_go.parents[0].members[0]!r}")


def _hold_to_slopes(solver: StageSolver, cost_to_go: CostToGo, state: Floats, slope: Floats) -> None:
    """A declared slope prices a direction, and so promises that a policy stays feasible along it."""
    if not (solver.context.graph.problem.slopes and cost_to_go.parents):
        return
    lower, upper = declared_box(cost_to_go, cost_to_go.parents)
    points = solver.approximation.learned(cost_to_go.address).points
    rays = points.state[points.ray & (points.assumed_slope == 0) & np.isfinite(points.value).all(axis=1)]
    opposed = rays[rays @ slope > CROSSING * (np.abs(rays) @ np.abs(slope))]
    if len(opposed) and (lower <= state).all() and (state <= upper).all():
        name = cost_to_go.variables[int(np.abs(opposed[0] * slope).argmax())]
        raise ModelError(
            f"the declared `slopes` do not hold: they put a finite price on {name!r}, but after node "
            f"{cost_to_go.parents[0].members[0]!r} no policy is feasible at some of its values. Leave them out"
        )


def _mean(weights: Floats, slopes: Floats) -> Floats:
    """What rounding leaves of slopes that cancel would make a free variable look unbounded."""
    mean = weights @ slopes
    return np.where(np.abs(mean) > ROUNDING * (weights @ np.abs(slopes)), mean, 0.0)


def _add_cuts(solver: StageSolver, cost_to_go: CostToGo, state: Floats, belief: Floats, answers: list[Solved]) -> None:
    values, slopes = branch_values(answers), branch_slopes(cost_to_go, answers)
    heights = answers[0].intercept if len(answers) == 1 else np.concatenate([each.intercept for each in answers])
    unproven, done = ~np.isfinite(values), set[str]()
    proven = np.where(unproven, 0.0, heights) if unproven.any() else heights
    for member in cost_to_go.family:
        possible = member.possible(belief)
        if (own := filled(values, possible)) is None:
            blocked = (values == np.inf) & (True if possible is None else possible)
            _add_feasibility_cuts(solver, member, state, belief, heights[blocked], slopes[blocked])
            continue
        weights, penalty = member.weigh(own, belief)
        solver.worst_weights[member], solver.last_values[member] = weights, own
        solver.approximation.add_cut(
            member.address, float(weights @ proven) - penalty, _mean(weights, slopes), state, belief
        )
        if parts := solver.context.functions.parts.get(member):
            solved = np.ones(len(parts.addresses)) if possible is None else member.by_part(possible.astype(float))
            by_part = zip(parts.addresses, solved, member.by_part(proven), member.by_part(slopes), strict=True)
            for address, known, height, slope in by_part:
                if known and address not in done:
                    done.add(address)
                    solver.approximation.add_cut(address, height, slope, state, CERTAIN)
            if parts.dual is None:
                weights, penalty = member.reweigh(member.by_part(own))
                solver.approximation.add_cut(parts.weights, -penalty, weights, member.by_part(own), CERTAIN)


def _add_feasibility_cuts(
    solver: StageSolver, cost_to_go: CostToGo, state: Floats, belief: Floats, heights: Floats, slopes: Floats
) -> None:
    """Each is scaled so that its first slope is one, by which equal ones are found. A flat one rules all states out."""
    approximation, added = solver.approximation, 0
    support = (belief > 0).astype(float) if cost_to_go.selective else np.zeros(cost_to_go.members)
    for at in np.argsort(-heights - slopes @ state, kind="stable").tolist():
        sizes = np.abs(slopes[at] * solver.context.scales.of_states(cost_to_go))
        size = abs(slopes[at, (sizes >= 1e-3 * sizes.max()).argmax()]) if sizes.any() else heights[at]
        height, slope = heights[at] / size, slopes[at] / size
        known = approximation.feasibility_cuts(cost_to_go.address, belief)
        alike = (np.abs(known[:, 1:] - slope) <= ROUNDING * np.abs(slope)).all(axis=1)
        if added < MOST_FEASIBILITY_CUTS and not (known[alike, 0] >= height).any():
            _hold_to_slopes(solver, cost_to_go, state, slope)
            approximation.add_cut(cost_to_go.address, height, slope, state, support, Kind.FEASIBILITY)
            added += 1
