"""Whether a first decision is as good as the one that the solver finds. Which of several it finds may change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.sddp.batches import CERTAIN, batch_of
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import FIRST, Side, Subproblem


def is_tie(solver: StageSolver, side: Side, values: Mapping[str, float]) -> bool:
    """The first stage's LP on one side is as cheap with its reported columns held to these values, within tolerance."""
    graph = solver.context.graph
    [child] = graph.root.children
    stage, batch = child.node.stage, batch_of(child, side, graph.initial_state, CERTAIN, FIRST)
    batch = batch.in_whole_numbers(child.integral)
    if set(values) != set(stage.reported(stage.column_lower)):
        return False
    best = (solver.attempt(batch) if side is Side.INNER else solver.separate(batch)).value[0]
    given = np.array([values.get(name, np.nan) for name in stage.columns])
    room = TOLERANCE * (np.abs(given) + solver.subproblem_of(batch).units.variables[: len(given)])
    lower, upper = np.fmax(stage.column_lower, given - room), np.fmin(stage.column_upper, given + room)
    numbers = given[list(child.node.integer)]
    if (lower > upper).any() or (numbers % 1 > 0).any():
        return False
    held, units = replace(stage, column_lower=lower, column_upper=upper), solver.subproblem_of(batch).units
    after, support = child.node.cost_to_go, solver.support_of(batch)
    subproblem = Subproblem(solver.context, solver.approximation, held, after, side, units, support)
    found = subproblem.solve(batch.states, batch.outcomes, FIRST, FIRST[:0], upper=side is Side.INNER)
    return not found.failed and bool(found.value[0] - best <= TOLERANCE * (abs(best) + solver.context.scales.cost))
