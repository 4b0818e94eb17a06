"""Why an LP has no decision: the stage that fails in the end, and what that asks of the stages before it."""

import numpy as np

from cutbank.errors import CutbankError, SolverError
from cutbank.trainer.lp.program import INFEASIBLE
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, branch_slopes, branch_values
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side, Solved

LONGEST_TRACE = 5000


def failure(solver: StageSolver, batch: Batch, found: Solved) -> CutbankError:
    """The error for the first outer LP of a batch that has no decision."""
    at = next((at for at, status in found.failed.items() if status == INFEASIBLE), None)
    if at is not None:
        return _trace(solver, batch.only(at))
    node, stage, outcome, _, state = batch.only(next(iter(found.failed))).place()
    named = dict(zip(stage.incoming, state.tolist(), strict=True))
    return SolverError(
        f"no solver gave an answer that passed its check at node {node!r}, outcome {outcome or 0}, "
        f"incoming state {named}: look for coefficients of very different sizes"
    )


def _trace(solver: StageSolver, batch: Batch) -> CutbankError:
    """Follow the decisions that come nearest to the feasibility cuts, and the outcomes that are then furthest off."""
    from cutbank.trainer.modelling import diagnose

    steps: list[diagnose.Shortfall] = []
    while len(steps) < LONGEST_TRACE and (after := batch.node.cost_to_go):
        subproblem, outcome = solver.subproblem_of(batch), batch.outcomes[batch.order[0]]
        cuts = subproblem.feasibility_cuts()
        if not len(cuts) or (columns := subproblem.nearest(batch.states[0], outcome)) is None:
            break
        state = columns[subproblem.state_columns]
        belief = outcome[-after.members :] if after.members > 1 else CERTAIN
        [answers] = expand(solver, after, state, belief, (Side.OUTER,), strict=False)
        misses = np.concatenate([each.intercept for each in answers]) + branch_slopes(after, answers) @ state
        possible = after.possible(belief)
        blocked = (branch_values(answers) == np.inf) & (True if possible is None else possible)
        if not blocked.any():
            break
        reach = np.abs(cuts[:, 1:] * solver.context.scales.of_states(after)).max(axis=1, initial=1e-200)
        missed = cuts[(cuts @ np.append(1.0, state) / reach).argmax()]
        steps.append(diagnose.Shortfall(batch.place(), after.variables, missed, state))
        child, at = after.branch(int(np.where(blocked, misses, -np.inf).argmax()))
        batch = batch_of(child, Side.OUTER, state, belief, np.array([at]))
    subproblem = solver.subproblem_of(batch)
    rows = [
        (limit.name, slope @ limit.exposure - (np.arange(len(batch.node.stage.columns) + 1) == limit.margin))
        for limit, risk in subproblem.limits
        for slope in solver.approximation.learned(risk.address).cuts.slope
    ]
    return diagnose.infeasible(*batch.place(), rows, steps[::-1], subproblem.units.variables)
