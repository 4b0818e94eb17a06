"""Decisions at states and observations that training may never have seen."""

from dataclasses import dataclass, replace

import numpy as np

from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.records import Signature
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import evaluate
from cutbank.trainer.sddp.batches import CERTAIN, Batch, stage_costs
from cutbank.trainer.sddp.cost_to_go import CostToGo, GraphNode
from cutbank.trainer.sddp.infeasibility import failure
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.subproblem import FIRST, Side

MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Decisions:
    """The fields of `Decision` as arrays, one row a decision, in the order of the stage's columns, rows and states."""

    columns: Floats
    objective: Floats
    future: Floats
    duals: Floats
    marginal_values: Floats


def decide(
    learner: Learner,
    node: GraphNode,
    states: Floats,
    observations: Floats,
    beliefs: Floats,
    inner: bool = False,
    prices: bool = True,
    *,
    agreeing: bool = False,
) -> Decisions:
    """Solve the outer LP for each row, with its risk limits satisfied.

    With `inner` the decision is the inner LP's, where that has one. The value and its derivatives stay the cuts', whose
    slopes mean more than those between two points. Without `prices` they may be left at zero, which is quicker.
    With `agreeing` they are moved as little as makes them fit the decision, so that a plant part-loaded sets the price.
    """
    sign, stage = learner.context.graph.sign, node.stage
    outcomes = np.column_stack([np.ones(len(states)), observations, beliefs])
    batch = Batch(
        node, Side.OUTER, states, outcomes, np.arange(len(states)), all_columns=True, duals=True, numbered=False
    )
    cold = bool(node.integer) or learner.context.settings.bounds == "sampled"  # as the tests of the policy decide
    batch = batch._replace(cold=cold).in_whole_numbers(node.integer)
    safe = learner.attempt(batch._replace(side=Side.INNER, duals=False)) if inner and node.cost_to_go else None
    if safe and not prices and np.isfinite(safe.value).all():
        objective, blank = stage_costs(stage, safe.columns, states, outcomes), np.zeros((len(states), len(stage.rows)))
        columns = safe.columns[:, : len(stage.columns)] + 0.0
        return Decisions(columns, objective, sign * safe.value - objective, blank, np.zeros_like(states))
    if (found := learner.solve(batch)).failed:
        raise failure(learner, batch, found)
    for at in batch.order if learner.subproblem(node, Side.OUTER).limits else ():
        one = batch._replace(states=states[[at]], outcomes=outcomes[[at]], order=batch.order[:1])
        if (separated := learner.decide(one)).failed:
            raise failure(learner, one, separated)
        for whole, part in zip(found[:-1], separated[:-1], strict=True):
            whole[at] = part[0]
    columns, count = found.columns, len(stage.columns)
    future = sign * (columns[:, count:] * beliefs).sum(axis=1) if node.cost_to_go else np.zeros(len(states))
    objective = stage_costs(stage, columns, states, outcomes)
    if safe and agreeing and not (node.integer or stage.homogeneous):
        leaving = learner.subproblem(node, Side.OUTER).state_columns
        for at in np.flatnonzero(np.isfinite(safe.value) & (safe.columns != columns)[:, leaving].any(axis=1)):
            outer = learner.subproblem_of(batch._replace(order=batch.order[[at]]))
            if moved := outer.prices_at(safe.columns[at], states[at], outcomes[at]):
                found.duals[at], found.gradient[at] = moved
    if safe:
        columns, total = np.where(np.isfinite(safe.value)[:, None], safe.columns, columns), objective + future
        objective = stage_costs(stage, columns, states, outcomes)
        future = total - objective
    learner.approximation.take_log()
    return Decisions(
        columns[:, :count] + 0.0, objective + 0.0, future + 0.0, sign * found.duals + 0.0, sign * found.gradient + 0.0
    )


def decide_reweighed(
    learner: Learner, node: GraphNode, states: Floats, observations: Floats, weights: Floats
) -> Decisions:
    """Decide under other transition probabilities, by making cuts for this one decision from the successors' own."""
    old = node.cost_to_go
    assert old is not None
    cost_to_go = CostToGo(
        digest(old.address, weights), old.variables, old.children, weights[None], old.risk, old.by_regime
    )
    cost_to_go.family.append(cost_to_go)
    cost_to_go.homogeneous, cost_to_go.domain, reweighed = (
        old.homogeneous,
        old.domain,
        replace(node, cost_to_go=cost_to_go),
    )
    approximation, functions = learner.approximation, learner.context.functions
    added = {risk.address: risk.signature for _, risk in functions.limits(node.stage, cost_to_go)}
    added[cost_to_go.address] = Signature(cost_to_go.variables)
    added = {address: signature for address, signature in added.items() if address not in approximation.functions}
    approximation.functions.update(added)
    columns, sign = [node.stage.outgoing[name] for name in cost_to_go.variables], learner.context.graph.sign
    cuts, restrictions = (approximation.table(cost_to_go.address, kind) for kind in (Kind.CUTS, Kind.FEASIBILITY))
    try:
        start = learner.solve(
            Batch(node, Side.OUTER, states, np.append(1.0, [*observations[0], 1.0])[None], FIRST, True)
        )
        state, found = start.columns[0, columns], None
        for _ in range(MOST_ROUNDS):
            before = restrictions.size
            evaluate(learner, cost_to_go, state, CERTAIN, (Side.OUTER,), tight=True)
            if found and cuts.size and restrictions.size == before:
                value = cuts.rows[-1, : 1 + len(state)] @ np.append(1.0, state)
                if value - sign * found.future[0] <= 10 * TOLERANCE * max(abs(value), learner.context.scales.cost):
                    break
            found = decide(learner, reweighed, states, observations, CERTAIN[None])
            state = found.columns[0, columns]
    finally:
        learner.forget(cost_to_go)
        functions.forget(cost_to_go)
        for address in added:
            approximation.forget(address)
    assert found is not None
    return found
