"""Decisions at states and observations that training may never have seen."""

from dataclasses import dataclass, replace

import numpy as np

from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.records import Signature
from cutbank.trainer.sddp.batches import CERTAIN, Batch
from cutbank.trainer.sddp.graph import Future, Site
from cutbank.trainer.sddp.lane import Lane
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


def decide(lane: Lane, site: Site, states: Floats, observations: Floats, beliefs: Floats) -> Decisions:
    """Solve the outer LP for each row, with its risk limits satisfied."""
    sign, count = lane.setting.graph.sign, len(site.stage.columns)
    outcomes = np.column_stack([np.ones(len(states)), observations, beliefs])
    batch = Batch(
        site, Side.OUTER, states, outcomes, np.arange(len(states)), all_columns=True, duals=True, numbered=False
    )
    found = lane.solve_outer(batch)
    if lane.subproblem(site, Side.OUTER).limits:
        for at in batch.order:
            one = batch._replace(states=states[[at]], outcomes=outcomes[[at]], order=batch.order[:1])
            for whole, part in zip(found, lane.separate(one), strict=True):
                whole[at] = part[0]
    lane.book.take_log()
    future = (found.columns[:, count:] * beliefs).sum(axis=1) if site.future else np.zeros(len(states))
    return Decisions(
        columns=lane.subproblem(site, Side.OUTER).tidy(found.columns),
        objective=sign * (found.value - future) + 0.0,
        future=sign * future + 0.0,
        duals=sign * found.duals + 0.0,
        marginal_values=sign * found.gradient + 0.0,
    )


def decide_reweighed(lane: Lane, site: Site, states: Floats, observations: Floats, weights: Floats) -> Decisions:
    """Decide under other transition probabilities, by making cuts for this one decision from the successors' own."""
    old = site.future
    assert old is not None
    children = [
        replace(child, transition=np.array([[weight]])) for child, weight in zip(old.children, weights, strict=True)
    ]
    future = Future(
        digest(old.address, weights), old.variables, children, old.risk, old.by_regime, homogeneous=old.homogeneous
    )
    future.family, reweighed = [future], replace(site, future=future)
    lane.book.functions[future.address] = Signature(future.variables)
    for _, risk in lane.setting.functions.limits(site.stage, future):
        lane.book.functions[risk.address] = risk.signature
    columns = [site.stage.outgoing[name] for name in future.variables]
    found, sign = decide(lane, site, states, observations, CERTAIN[None]), lane.setting.graph.sign
    try:
        for made in range(MOST_ROUNDS):
            state = found.columns[0, columns]
            lane.evaluate(future, state, CERTAIN, (Side.OUTER,))
            cuts = lane.book.learned(future.address).cuts
            value = cuts.intercept[-1] + cuts.slope[-1] @ state
            if made and value - sign * found.future[0] <= 10 * TOLERANCE * max(abs(value), lane.setting.scales.cost):
                break
            found = decide(lane, reweighed, states, observations, CERTAIN[None])
    finally:
        lane.forget(future)
    return found
