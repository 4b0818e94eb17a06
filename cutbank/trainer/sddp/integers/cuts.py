"""Tighter cuts where a branch's relaxation is not whole.

A strengthened cut keeps the relaxation's slope, and rises as far as whole decisions allow. A Lagrangian one also turns.
Both hold only within the cost-to-go's domain. At a binary state the Lagrangian cut meets the branch's true value.
"""

from collections.abc import Sequence

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.batches import Batch, Effort, branch_values, filled
from cutbank.trainer.sddp.cost_to_go import Child, CostToGo
from cutbank.trainer.sddp.integers.duals import Dual, Master, Planes
from cutbank.trainer.sddp.integers.search import IntegerSubproblem
from cutbank.trainer.sddp.integers.variants import with_prices, without_costs
from cutbank.trainer.sddp.scaling import Units
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side, Solved

ENOUGH = 0.5
"""`auto` takes the cheapest kind that closes this share of the distance from the old cuts to the whole decisions."""


def tighten(
    solver: StageSolver,
    cost_to_go: CostToGo,
    state: Floats,
    belief: Floats,
    batches: Sequence[Batch],
    answers: list[Solved],
) -> None:
    """Raise the relaxations' `answers` in place. One with no whole decision becomes a feasibility cut, if it can."""
    kind, duals, targets = solver.context.settings.integer_cuts, list[tuple[Dual, Solved, Integers]](), []
    for child, batch, found in zip(cost_to_go.children, batches, answers, strict=True):
        targets.append(target := found.value.copy())
        for part in solver.by_support(batch.without(found.failed)) if child.integral else ():
            whole = solver.attempt(part._replace(effort=Effort.FULL)).value[part.order]
            target[part.order] = np.maximum(whole, target[part.order])
            if len(blocked := part.order[whole == np.inf]):
                _rule_out(solver, cost_to_go, child, part._replace(order=blocked), found)
            rounding = 0.2 * TOLERANCE * np.maximum(np.abs(found.value[part.order]), solver.context.scales.cost)
            short = part.order[(whole < np.inf) & (whole > found.value[part.order] + rounding)]
            if len(short) and kind != "relaxed":
                duals.append(
                    (_dual(solver, cost_to_go, child, part._replace(order=short), found, target), found, short)
                )
    enough = _enough(solver, cost_to_go, state, belief, np.concatenate(targets)) if kind == "auto" else np.inf
    for number in range(2 if kind in ("auto", "lagrangian") else 1):
        if not duals or _risk(cost_to_go, belief, branch_values(answers)) >= enough:
            return
        for dual, found, short in duals:
            while dual.improve(solver.halt) and number:
                pass
            found.value[short] = np.maximum(dual.heights(), found.value)[short]
            _flatten_endless(found)
        duals = [each for each in duals if each[0].open]


def _risk(cost_to_go: CostToGo, belief: Floats, values: Floats) -> float:
    if (finite := filled(values, cost_to_go.possible(belief))) is None:
        return np.inf
    return cost_to_go.risk_of(finite, belief)


def _enough(solver: StageSolver, cost_to_go: CostToGo, state: Floats, belief: Floats, targets: Floats) -> float:
    """The height at which a cut needs no more work. Cuts at other beliefs say nothing here, so hidden nodes get all."""
    cuts = solver.approximation.table(cost_to_go.address, Kind.CUTS).rows
    if cost_to_go.members > 1 or not len(cuts):
        return np.inf
    old = float((cuts[:, : 1 + len(state)] @ np.append(1.0, state)).max())
    return (1 - ENOUGH) * old + ENOUGH * _risk(cost_to_go, belief, targets)


def _priced(
    solver: StageSolver, owner: CostToGo, child: Child, stage: StageLP, units: Units, support: Flags | None, alone: bool
) -> IntegerSubproblem:
    assert owner.domain is not None
    freed = with_prices(stage, owner.domain.box[:, child.incoming], solver.context.graph.sign)
    integer = np.append(child.node.integer, len(stage.columns) + np.flatnonzero(owner.domain.whole[child.incoming]))
    approximation, after = (Approximation({}), None) if alone else (solver.approximation, child.node.cost_to_go)
    return IntegerSubproblem(solver.context, approximation, freed, integer, after, Side.OUTER, units, support)


def _search(
    solver: StageSolver, priced: IntegerSubproblem, batch: Batch, outcomes: Floats, planes: Planes, targets: Floats
) -> Dual:
    scales, count = solver.context.scales, batch.states.shape[1]
    if count not in solver.masters:
        solver.masters[count] = Master(solver.context, count)
    scale = scales.cost, scales.units[batch.node.stage.address].variables[len(batch.node.stage.columns) :]
    return Dual(solver.masters[count], priced, scale, outcomes, batch.states[0], planes, targets, batch.order)


def _dual(solver: StageSolver, owner: CostToGo, child: Child, batch: Batch, found: Solved, targets: Floats) -> Dual:
    stage, support = child.node.stage, solver.support_of(batch)
    key = (
        stage.address,
        child.node.integer,
        child.node.cost_to_go,
        owner,
        b"" if support is None else support.tobytes(),
    )
    if key not in solver.whole:
        units = solver.context.scales.units[stage.address]
        solver.whole[key] = _priced(solver, owner, child, stage, units, support, alone=False)
    return _search(solver, solver.whole[key], batch, batch.outcomes, Planes(found.intercept, found.gradient), targets)


def _rule_out(solver: StageSolver, owner: CostToGo, child: Child, batch: Batch, found: Solved) -> None:
    """With no costs the same search finds a plane that is above zero here, and at no state with a whole decision."""
    relaxation, stage, cost = solver.subproblem_of(batch), child.node.stage, solver.context.scales.cost
    cuts = relaxation.feasibility_cuts() if child.node.cost_to_go else np.zeros((0, 1))
    lengths = np.abs(cuts[:, 1:] * relaxation.units.variables[relaxation.state_columns]).max(axis=1, initial=0.0)
    units = Units(relaxation.units.variables, np.append(relaxation.units.rows, np.where(lengths > 0, lengths, 1.0)))
    priced = _priced(solver, owner, child, without_costs(stage, relaxation.state_columns, cuts), units, None, True)
    planes, outcomes = Planes(np.zeros(len(found.value)), np.zeros_like(found.gradient)), batch.outcomes
    dual = _search(solver, priced, batch, outcomes[:, : 1 + len(stage.noise)], planes, np.full(len(outcomes), cost))
    while dual.improve(solver.halt):
        pass
    parted = batch.order[dual.heights()[batch.order] > 1e-3 * cost]
    found.value[parted], found.intercept[parted], found.gradient[parted] = np.inf, *(each[parted] for each in planes)
    _flatten_endless(found)


def _flatten_endless(found: Solved) -> None:
    """A plane that is infinitely high says that no state of the domain has a whole decision."""
    never = found.intercept == np.inf
    found.intercept[never], found.gradient[never] = 1.0, 0.0
