"""What to do when an outer LP has no optimum: learn the cuts that it lacks, or name the model's fault."""

from typing import TYPE_CHECKING

import numpy as np

from cutbank.errors import SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import INFEASIBLE, UNBOUNDED, NoOptimumError
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, belief_in
from cutbank.trainer.sddp.graph import Future
from cutbank.trainer.sddp.subproblem import Side

if TYPE_CHECKING:
    from cutbank.trainer.sddp.lane import Lane

EXPLORATIONS = 60
DEEPEST = 4
"""How many explorations may start within one another, as they can round a cycle."""


def _explore(lane: "Lane", future: Future, state: Floats, belief: Floats, generator: np.random.Generator) -> None:
    """A forward and a backward pass from a far state. One step would only hand back the next stage's steep cuts."""
    visits = [(future, state, belief)]
    while len(visits) <= len(lane.setting.graph.futures):
        children = [child for child in future.children if child.site.future]
        if not children:
            break
        child = children[generator.integers(len(children))]
        batch = batch_of(child, Side.OUTER, state, belief, generator.integers(len(child.outcomes.values), size=1))
        assert child.site.future is not None
        future, belief = child.site.future, belief_in(batch, generator)
        state = lane.solve_outer(batch).columns[batch.order[0], lane.subproblem(child.site, Side.OUTER).state_columns]
        visits.append((future, state, belief))
    for visit in reversed(visits):
        lane.evaluate(*visit, (Side.OUTER,))


def _bound(lane: "Lane", batch: Batch) -> int | None:
    """Make cuts far along the way that an unbounded LP escapes. Returns the column that still does, if any."""
    site, subproblem, generator = batch.site, lane.subproblem(batch.site, Side.OUTER), np.random.default_rng(0)
    furthest = 0
    for attempt in range(EXPLORATIONS):
        try:
            radius = 10.0 ** (2 + attempt // 10)
            columns, furthest = subproblem.solve_within(radius, batch.states[0], batch.outcomes[batch.order[0]])
        except NoOptimumError:
            continue  # no decision lies within this radius
        if site.future is None or lane.explorations > DEEPEST:
            break
        lane.learn_limits(subproblem, columns)
        belief = belief_in(batch, generator) if site.future.members > 1 else CERTAIN
        _explore(lane, site.future, columns[subproblem.state_columns], belief, generator)
        found = lane.attempt(batch)
        if not isinstance(found, NoOptimumError) or found.status != UNBOUNDED:
            return None
    return furthest


def recover(lane: "Lane", batch: Batch, status: int) -> None:
    """`batch` is the one LP. If this returns, it is worth solving again."""
    site, at = batch.site, int(batch.order[0])
    node, state, noise = " or ".join(site.members), batch.states[0], batch.outcomes[at, 1 : 1 + len(site.stage.noise)]
    place = (node, site.stage, at if batch.numbered else None, noise, state)
    if status == INFEASIBLE:
        from cutbank.trainer import diagnose

        rows = [
            (limit.name, slope @ limit.exposure - (np.arange(len(site.stage.columns) + 1) == limit.margin))
            for limit, risk in lane.subproblem(site, Side.OUTER).limits
            for slope in lane.book.learned(risk.address).cuts.slope
        ]
        raise diagnose.infeasible(*place, rows)
    if status != UNBOUNDED:
        named = dict(zip(site.stage.incoming, state.tolist(), strict=True))
        raise SolverError(
            f"no solver gave an answer that passed its check at node {node!r}, outcome {at}, incoming state {named}: "
            "look for coefficients of very different sizes"
        )
    lane.explorations += 1
    try:
        escaping = _bound(lane, batch)
    finally:
        lane.explorations -= 1
    if escaping is not None:
        from cutbank.trainer import diagnose

        raise diagnose.unbounded(*place, site.stage.columns[escaping])
