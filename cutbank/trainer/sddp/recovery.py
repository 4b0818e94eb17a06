"""What to do when an outer LP has no optimum: learn the cuts that it lacks, or name the model's fault."""

from typing import TYPE_CHECKING

import numpy as np

from cutbank.errors import SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import INFEASIBLE, UNBOUNDED, NoOptimumError
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, belief_in
from cutbank.trainer.sddp.graph import CostToGo
from cutbank.trainer.sddp.subproblem import Side

if TYPE_CHECKING:
    from cutbank.trainer.sddp.learner import Learner

EXPLORATIONS = 60
DEEPEST = 4
"""How many explorations may start within one another, as they can round a cycle."""


def _explore(
    learner: "Learner", cost_to_go: CostToGo, state: Floats, belief: Floats, generator: np.random.Generator
) -> None:
    """A forward and a backward pass from a far state. One step would only hand back the next stage's steep cuts."""
    visits = [(cost_to_go, state, belief)]
    while len(visits) <= len(learner.context.graph.costs_to_go):
        children = [child for child in cost_to_go.children if child.node.cost_to_go]
        if not children:
            break
        child = children[generator.integers(len(children))]
        batch = batch_of(child, Side.OUTER, state, belief, generator.integers(len(child.outcomes.values), size=1))
        assert child.node.cost_to_go is not None
        cost_to_go, belief = child.node.cost_to_go, belief_in(batch, generator)
        state = learner.solve_outer(batch).columns[
            batch.order[0], learner.subproblem(child.node, Side.OUTER).state_columns
        ]
        visits.append((cost_to_go, state, belief))
    for visit in reversed(visits):
        learner.evaluate(*visit, (Side.OUTER,))


def _bound(learner: "Learner", batch: Batch) -> int | None:
    """Make cuts far along the way that an unbounded LP escapes. Returns the column that still does, if any."""
    node, subproblem, generator = batch.node, learner.subproblem(batch.node, Side.OUTER), np.random.default_rng(0)
    furthest = 0
    for attempt in range(EXPLORATIONS):
        try:
            radius = 10.0 ** (2 + attempt // 10)
            columns, furthest = subproblem.solve_within(radius, batch.states[0], batch.outcomes[batch.order[0]])
        except NoOptimumError:
            continue  # no decision lies within this radius
        if node.cost_to_go is None or learner.explorations > DEEPEST:
            break
        learner.learn_limits(subproblem, columns)
        belief = belief_in(batch, generator) if node.cost_to_go.members > 1 else CERTAIN
        _explore(learner, node.cost_to_go, columns[subproblem.state_columns], belief, generator)
        found = learner.attempt(batch)
        if not isinstance(found, NoOptimumError) or found.status != UNBOUNDED:
            return None
    return furthest


def recover(learner: "Learner", batch: Batch, status: int) -> None:
    """`batch` is the one LP. If this returns, it is worth solving again."""
    node, at = batch.node, int(batch.order[0])
    name, state, noise = " or ".join(node.members), batch.states[0], batch.outcomes[at, 1 : 1 + len(node.stage.noise)]
    place = (name, node.stage, at if batch.numbered else None, noise, state)
    if status == INFEASIBLE:
        from cutbank.trainer.modelling import diagnose

        rows = [
            (limit.name, slope @ limit.exposure - (np.arange(len(node.stage.columns) + 1) == limit.margin))
            for limit, risk in learner.subproblem(node, Side.OUTER).limits
            for slope in learner.approximation.learned(risk.address).cuts.slope
        ]
        raise diagnose.infeasible(*place, rows)
    if status != UNBOUNDED:
        named = dict(zip(node.stage.incoming, state.tolist(), strict=True))
        raise SolverError(
            f"no solver gave an answer that passed its check at node {name!r}, outcome {at}, incoming state {named}: "
            "look for coefficients of very different sizes"
        )
    learner.explorations += 1
    try:
        escaping = _bound(learner, batch)
    finally:
        learner.explorations -= 1
    if escaping is not None:
        from cutbank.trainer.modelling import diagnose

        raise diagnose.unbounded(*place, node.stage.columns[escaping])
