"""Moving a state to the nearest one from which some policy is feasible, as far as feasibility cuts can tell."""

from contextlib import suppress

import numpy as np

from cutbank.errors import UnboundedError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import Program, Terms, no_lines
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import evaluate
from cutbank.trainer.sddp.cost_to_go import CostToGo, declared_box
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import FIRST, Side

ROUNDS = 20
"""For each state, and twice more."""


def nearest_allowed(solver: StageSolver, cost_to_go: CostToGo, state: Floats, belief: Floats) -> Floats | None:
    """Within the parents' bounds and the feasibility cuts, by the sum of scaled distances. None if nothing is."""
    cuts = solver.approximation.feasibility_cuts(cost_to_go.address, belief)
    if (cuts @ np.append(1.0, state) <= 0).all():
        return state
    unit, count = solver.context.scales.of_states(cost_to_go), len(state)
    slopes = cuts[:, 1:] * unit
    length = np.abs(slopes).max(axis=1, initial=0.0)
    if not length.all():
        return None
    # The columns are the new state, and how far each part of it is above and below the old one.
    eye, rest = np.eye(count), np.zeros((len(cuts), 2 * count))
    cost = np.repeat([0.0, 1.0], [count, 2 * count])
    matrix = np.vstack([np.hstack([eye, -eye, eye]), np.hstack([slopes / length[:, None], rest]), cost])
    row, column = np.nonzero(matrix)
    box = np.hstack([declared_box(cost_to_go, cost_to_go.parents) / unit, np.repeat([[0.0], [np.inf]], 2 * count, 1)])
    lower, upper = np.append(state / unit, [-np.inf] * len(cuts)), np.append(state / unit, -cuts[:, 0] / length)
    entries, none = (
        Terms(row, column, 0 * row, matrix[row, column]),
        Terms(no_lines(), no_lines(), no_lines(), cost[:0]),
    )
    resolver = Resolver(Program(box[0], box[1], lower, upper, entries, none, 0), solver.context.settings.solver)
    found, failed = resolver.attempt(np.zeros((1, 0)), np.ones((1, 1)), FIRST, np.arange(count))
    return None if failed else found.columns[0] * unit


def cut_near(solver: StageSolver, cost_to_go: CostToGo, state: Floats, belief: Floats) -> Floats | None:
    """Make a cut at the nearest state that gives no new feasibility cut, and return that state."""
    table = solver.approximation.table(cost_to_go.address, Kind.FEASIBILITY)
    for _ in range(ROUNDS * (2 + len(state))):
        if (allowed := nearest_allowed(solver, cost_to_go, state, belief)) is None:
            return None
        before = table.size
        with suppress(UnboundedError):  # no policy may lead to this node or belief; if one does, training finds it
            evaluate(solver, cost_to_go, allowed, belief, (Side.OUTER,))
        if table.size == before:
            break
    return allowed
