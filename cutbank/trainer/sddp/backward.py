"""The backward step: solving a cost-to-go's branches at a state gives a cut or a feasibility cut, and a point."""

from collections.abc import Sequence

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.batches import (
    CERTAIN,
    Batch,
    Effort,
    batch_of,
    branch_values,
)
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.integers.cuts import tighten
from cutbank.trainer.sddp.learning import compare, learn, learn_means
from cutbank.trainer.sddp.solver import BOTH, StageSolver
from cutbank.trainer.sddp.subproblem import Side, Solved


def _batches(cost_to_go: CostToGo, state: Floats, belief: Floats, sides: Sequence[Side]) -> list[Batch]:
    count, alike = len(cost_to_go.children), cost_to_go.family.complete
    wanted = cost_to_go.possible(belief) if cost_to_go.hidden else cost_to_go.family.needed
    batches = [
        batch_of(child, side, state, belief, whole=alike and side is not Side.OUTER)
        for side in sides
        for child in cost_to_go.children
    ]
    if wanted is not None:
        batches = [
            batch._replace(order=batch.order[wanted[cost_to_go.starts[at % count] + batch.order]])
            for at, batch in enumerate(batches)
        ]
    return batches


def _fanned(
    solver: StageSolver, cost_to_go: CostToGo, states: Floats, sides: Sequence[Side]
) -> tuple[list[Solved], set[int]] | None:
    """Each side's answers at all the states, and the states at which some are lacking."""
    fans = [fan for side in sides if (fan := solver.fan(cost_to_go, side))]
    if len(fans) < len(sides):
        return None
    found = [fan.solve(states) for fan in fans]
    return [each for each, _ in found], {at for _, failed in found for at in failed}


def expand(
    solver: StageSolver,
    cost_to_go: CostToGo,
    state: Floats,
    belief: Floats,
    sides: Sequence[Side],
    strict: bool = True,
    effort: Effort = Effort.RELAXED,
) -> list[list[Solved]]:
    """For each side, the answers at the branches that matter: child by child, or if none failed perhaps all in one.

    Without `strict`, nothing is learned.
    """
    whole = effort and any(child.integral for child in cost_to_go.children)
    if not (whole or cost_to_go.domain or cost_to_go.family.wide):
        fanned = _fanned(solver, cost_to_go, state[None], sides)
        if fanned and not fanned[1]:
            return [[each] for each in fanned[0]]
    children, batches = cost_to_go.children, _batches(cost_to_go, state, belief, sides)
    first = batches[0]
    if len(children) > 1 and sides == (Side.RAYS,) and first.whole and (one := solver.attempt(first)).failed:
        return [[one]]
    if effort:
        batches = [
            each.in_whole_numbers(children[at % len(children)].integral, effort) for at, each in enumerate(batches)
        ]
    found = solver.solve_all(batches, strict)
    return [found[at * len(children) : (at + 1) * len(children)] for at in range(len(sides))]


def evaluate(
    solver: StageSolver,
    cost_to_go: CostToGo,
    state: Floats,
    belief: Floats,
    sides: Sequence[Side],
    strict: bool = True,
    tight: bool = False,
) -> None:
    """Add a cut or a point for each side to all of the cost-to-go's family. Only a `tight` cut heeds integers."""
    ray = Side.RAYS in sides
    if cost_to_go.homogeneous and state.any():
        state, ray = state / np.abs(state).sum(), True
    found = expand(solver, cost_to_go, state, belief, sides, strict)
    if tuple(sides) == BOTH and not solver.approximation.assumed_slope:
        compare(solver, cost_to_go, branch_values(found[1]), branch_values(found[0]))
    if tight and cost_to_go.domain and Side.OUTER in sides:
        batches = _batches(cost_to_go, state, belief, (Side.OUTER,))
        tighten(solver, cost_to_go, state, belief, batches, found[sides.index(Side.OUTER)])
    if (
        ray
        or any(len(each) > 1 for each in found)
        or not learn_means(solver, cost_to_go, state[None], sides, [each[0] for each in found])
    ):
        learn(solver, cost_to_go, state, belief, sides, found, ray=ray)


def evaluate_all(solver: StageSolver, cost_to_go: CostToGo, states: Floats, sides: Sequence[Side]) -> list[int]:
    """Many states at once. Returns those that are left for `evaluate`: all, unless their LPs are plain."""
    if cost_to_go.domain or cost_to_go.homogeneous or not (fanned := _fanned(solver, cost_to_go, states, sides)):
        return list(range(len(states)))
    (found, failed), branches = fanned, int(cost_to_go.starts[-1])
    if failed:
        solved = np.isin(np.arange(len(states)), list(failed), invert=True)
        states, found = states[solved], [each.rows(np.repeat(solved, branches)) for each in found]
    if tuple(sides) == BOTH and not solver.approximation.assumed_slope:
        compare(solver, cost_to_go, found[1].value, found[0].value)
    if len(states) and not learn_means(solver, cost_to_go, states, sides, found):
        for at, state in enumerate(states):
            own = [[each.rows(slice(at * branches, (at + 1) * branches))] for each in found]
            learn(solver, cost_to_go, state, CERTAIN, sides, own, ray=False)
    return sorted(failed)
