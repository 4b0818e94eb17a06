"""Decisions at states and observations that training may never have seen."""

from dataclasses import dataclass, replace

import numpy as np

from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.records import Signature
from cutbank.trainer.sddp.batches import CERTAIN, Batch
from cutbank.trainer.sddp.graph import CostToGo, GraphNode
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.subproblem import Side

MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Decisions:
    """The fields of `Decision` as arrays, one row a decision, in the order of the stage's columns, rows and states."""

    columns: Floats
    objective: Floats
    future: Floats
    duals: Floats
    marginal_values: Floats


def decide(learner: Learner, node: GraphNode, states: Floats, observations: Floats, beliefs: Floats) -> Decisions:
    """Solve the outer LP for each row, with its risk limits satisfied."""
    sign, count = learner.context.graph.sign, len(node.stage.columns)
    outcomes = np.column_stack([np.ones(len(states)), observations, beliefs])
    batch = Batch(
        node, Side.OUTER, states, outcomes, np.arange(len(states)), all_columns=True, duals=True, numbered=False
    )
    found = learner.solve_outer(batch)
    if learner.subproblem(node, Side.OUTER).limits:
        for at in batch.order:
            one = batch._replace(states=states[[at]], outcomes=outcomes[[at]], order=batch.order[:1])
            for whole, part in zip(found, learner.separate(one), strict=True):
                whole[at] = part[0]
    learner.approximation.take_log()
    cost_to_go = (found.columns[:, count:] * beliefs).sum(axis=1) if node.cost_to_go else np.zeros(len(states))
    return Decisions(
        columns=learner.subproblem(node, Side.OUTER).tidy(found.columns),
        objective=sign * (found.value - cost_to_go) + 0.0,
        future=sign * cost_to_go + 0.0,
        duals=sign * found.duals + 0.0,
        marginal_values=sign * found.gradient + 0.0,
    )


def decide_reweighed(
    learner: Learner, node: GraphNode, states: Floats, observations: Floats, weights: Floats
) -> Decisions:
    """Decide under other transition probabilities, by making cuts for this one decision from the successors' own."""
    old = node.cost_to_go
    assert old is not None
    children = [
        replace(child, transition=np.array([[weight]])) for child, weight in zip(old.children, weights, strict=True)
    ]
    cost_to_go = CostToGo(
        digest(old.address, weights), old.variables, children, old.risk, old.by_regime, homogeneous=old.homogeneous
    )
    cost_to_go.family, reweighed = [cost_to_go], replace(node, cost_to_go=cost_to_go)
    learner.approximation.functions[cost_to_go.address] = Signature(cost_to_go.variables)
    for _, risk in learner.context.functions.limits(node.stage, cost_to_go):
        learner.approximation.functions[risk.address] = risk.signature
    columns = [node.stage.outgoing[name] for name in cost_to_go.variables]
    found, sign = decide(learner, node, states, observations, CERTAIN[None]), learner.context.graph.sign
    try:
        for made in range(MOST_ROUNDS):
            state = found.columns[0, columns]
            learner.evaluate(cost_to_go, state, CERTAIN, (Side.OUTER,))
            cuts = learner.approximation.learned(cost_to_go.address).cuts
            value = cuts.intercept[-1] + cuts.slope[-1] @ state
            if made and value - sign * found.future[0] <= 10 * TOLERANCE * max(abs(value), learner.context.scales.cost):
                break
            found = decide(learner, reweighed, states, observations, CERTAIN[None])
    finally:
        learner.forget(cost_to_go)
    return found
