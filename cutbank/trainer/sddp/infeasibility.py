"""Why an LP has no decision: the stage that fails in the end, and what that asks of the stages before it."""

from dataclasses import replace

import numpy as np

from cutbank.errors import CutbankError, InfeasibleError, SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import INFEASIBLE
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import CERTAIN, Batch, Effort, batch_of, branch_slopes, branch_values
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side, Solved

MOST_TRIED, MOST_BRANCHES = 3000, 4


def failure(solver: StageSolver, batch: Batch, found: Solved) -> CutbankError:
    """The error for the first outer LP of a batch that has no decision."""
    at = next((at for at, status in found.failed.items() if status == INFEASIBLE), None)
    if at is not None:
        relaxed = batch.only(at)._replace(effort=Effort.RELAXED)
        return _not_whole(relaxed) if batch.effort and not solver.attempt(relaxed).failed else _trace(solver, relaxed)
    node, stage, outcome, _, state = batch.only(next(iter(found.failed))).place()
    named = dict(zip(stage.incoming, state.tolist(), strict=True))
    return SolverError(
        f"no solver gave an answer that passed its check at node {node!r}, outcome {outcome or 0}, "
        f"incoming state {named}: look for coefficients of very different sizes"
    )


def _not_whole(batch: Batch) -> CutbankError:
    node, stage, outcome, _, state = batch.place()
    named = dict(zip(stage.incoming, state.tolist(), strict=True))
    return InfeasibleError(
        f"from node {node!r}, outcome {outcome or 0}, incoming state {named}, no policy in whole numbers meets the "
        "constraints, though one with fractions may. Give the limits that integers must meet a slack with a penalty"
    )


def _trace(solver: StageSolver, batch: Batch) -> CutbankError:
    """Follow the decisions that come nearest to the feasibility cuts, to a stage that has no decision by itself.

    The search is depth first. On a cycle the branch that is furthest off may only lead round, so none is tried twice.
    """
    from cutbank.trainer.modelling import diagnose

    pending: list[tuple[Batch, Floats | None, list[diagnose.Shortfall]]] = [(batch, _nearest(solver, batch), [])]
    seen, first = set[object](), batch
    while pending:
        batch, state, steps = pending.pop()
        if state is None or len(seen) > MOST_TRIED or (after := batch.node.cost_to_go) is None:
            break
        unit, cuts = solver.context.scales.of_states(after), solver.subproblem_of(batch).feasibility_cuts()
        missed = cuts[(cuts @ np.append(1.0, state) / np.abs(cuts[:, 1:] * unit).max(axis=1, initial=1e-200)).argmax()]
        steps = [diagnose.Shortfall(batch.place(), after.variables, missed, state), *steps]
        onward = []
        for blocked in _blocked(solver, batch, after, state):
            if (key := (blocked.node, int(blocked.order[0]), np.round(state / unit, 3).tobytes())) not in seen:
                seen.add(key)
                onward.append((blocked, _nearest(solver, blocked), steps))
        pending += sorted(onward, key=lambda each: each[1] is None)
    if state is not None and solver.context.graph.later_integers:
        return _not_whole(first)
    subproblem = solver.subproblem_of(batch)
    rows = [
        (limit.name, slope @ limit.exposure - (np.arange(len(batch.node.stage.columns) + 1) == limit.margin))
        for limit, risk in subproblem.limits
        for slope in solver.approximation.learned(risk.address).cuts.slope
    ]
    return diagnose.infeasible(*batch.place(), rows, steps, subproblem.units.variables)


def _nearest(solver: StageSolver, batch: Batch) -> Floats | None:
    """The outgoing state that misses the feasibility cuts least, or None if the stage fails by itself."""
    subproblem = solver.subproblem_of(batch)
    if batch.node.cost_to_go is None or not len(subproblem.feasibility_cuts()):
        return None
    columns = subproblem.nearest(batch.states[0], batch.outcomes[batch.order[0]])
    return None if columns is None else columns[subproblem.state_columns]


def _blocked(solver: StageSolver, batch: Batch, after: CostToGo, state: Floats) -> list[Batch]:
    """A few branches that are infeasible from a state. Last come those that fail by themselves, or are furthest off."""
    belief = batch.outcomes[batch.order[0], -after.members :] if after.members > 1 else CERTAIN
    [answers] = expand(solver, after, state, belief, (Side.OUTER,), strict=False)
    slopes, possible = branch_slopes(after, answers), after.possible(belief)
    misses = np.concatenate([each.intercept for each in answers]) + slopes @ state
    blocked = np.flatnonzero((branch_values(answers) == np.inf) & (True if possible is None else possible))
    stages = (replace(child, node=replace(child.node, cost_to_go=None)) for child in after.children)
    alone = branch_values([solver.attempt(batch_of(child, Side.OUTER, state, belief)) for child in stages]) == np.inf
    chosen = blocked[np.lexsort((misses[blocked], ~slopes[blocked].any(axis=1), alone[blocked]))][-MOST_BRANCHES:]
    return [
        batch_of(child, Side.OUTER, state, belief, np.array([at])) for child, at in map(after.branch, chosen.tolist())
    ]
