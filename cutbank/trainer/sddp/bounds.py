"""The two bounds at the root, and the first decision."""

import math
from typing import NamedTuple

import numpy as np

from cutbank.trainer.lp.program import INFEASIBLE, TOLERANCE
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import CERTAIN, Effort, batch_of, branch_values, filled, inner_value
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.infeasibility import failure
from cutbank.trainer.sddp.learning import CROSSING
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import FIRST, Side


class Bracket(NamedTuple):
    """Bounds on the cost, infinite until found. `unit` is a cost that is small beside any that matters."""

    lower: float
    upper: float
    unit: float

    @property
    def size(self) -> float:
        return max(abs(self.lower), abs(self.upper))

    @property
    def crossed(self) -> bool:
        return self.lower - self.upper > CROSSING * max(self.size, self.unit)

    @property
    def gap(self) -> float | None:
        width = abs(self.upper - self.lower)
        if not math.isfinite(width):
            return None
        # Huge penalties inflate the unit, so a width below it is no gap only beside the bounds too, or around zero.
        rounding = TOLERANCE * self.unit
        if width <= rounding and (width <= CROSSING * self.size or self.size <= rounding):
            return 0.0
        return width / self.size

    def closed(self, target: float) -> bool:
        return self.gap is not None and self.gap <= max(target, TOLERANCE) and not self.crossed

    def tightened(self, other: "Bracket") -> "Bracket":
        return Bracket(max(self.lower, other.lower), min(self.upper, other.upper), self.unit)

    def in_sense(self, sign: float) -> tuple[float | None, float | None]:
        """In the problem's own sense, with None for a bound not found. Bounds that meet may differ by rounding."""
        lower, upper = sorted((sign * self.lower + 0.0, sign * self.upper + 0.0))
        return lower if math.isfinite(lower) else None, upper if math.isfinite(upper) else None


def open_bracket(context: Context) -> Bracket:
    return Bracket(-np.inf, np.inf, context.scales.cost)


def root_bounds(solver: StageSolver) -> Bracket:
    """From the cuts and points as they are. Raises the model's error if they show that no policy is feasible."""
    graph, bracket, approximation = solver.context.graph, open_bracket(solver.context), solver.approximation
    root, state = graph.root, graph.initial_state
    following = [child.node.cost_to_go.address for child in root.weighed if child.node.cost_to_go]
    if not approximation.restricted and not all(approximation.table(address, Kind.CUTS).size for address in following):
        return bracket
    [outer] = expand(solver, root, state, CERTAIN, (Side.OUTER,), strict=False, effort=Effort.FULL)
    for child, found in zip(root.children, outer, strict=False):
        if found.failed:
            batch = batch_of(child, Side.OUTER, state, CERTAIN, np.array(list(found.failed)))
            batch = batch.in_whole_numbers(child.integral)
            if child.node.cost_to_go is None:
                found = solver.solve(batch)
            if found.failed and (child.node.cost_to_go is None or INFEASIBLE in found.failed.values()):
                raise failure(solver, batch, found)
    if (values := filled(branch_values(outer), root.possible(CERTAIN))) is not None:
        bracket = bracket._replace(lower=root.risk_of(values, CERTAIN))
    if Side.INNER in solver.sides:
        [inner] = expand(solver, root, state, CERTAIN, (Side.INNER,), strict=False, effort=Effort.FULL)
        if (value := inner_value(root, CERTAIN, inner)) is not None:
            bracket = bracket._replace(upper=float(value[0]))
    return bracket


def first_decision(solver: StageSolver, bracket: Bracket) -> tuple[dict[str, float], dict[str, float]] | None:
    """The controls and the outgoing state, unless the first stage is random or nothing is known of its cost-to-go.

    It is the inner LP's decision where there is one: no other is known to cost at most the upper bound.
    """
    graph = solver.context.graph
    if graph.root.starts[-1] > 1 or not (math.isfinite(bracket.lower) or math.isfinite(bracket.upper)):
        return None
    [child] = graph.root.children
    batch = batch_of(child, Side.INNER, graph.initial_state, CERTAIN, FIRST).in_whole_numbers(child.integral)
    if not (Side.INNER in solver.sides and math.isfinite(bracket.upper)) or math.isinf(
        (found := solver.attempt(batch)).value[0]
    ):
        solver, batch = solver.on(solver.approximation.copy()), batch._replace(side=Side.OUTER)
        batch = batch._replace(cold=batch.cold or solver.context.settings.bounds == "sampled")  # as its tests decide
        if (found := solver.separate(batch)).failed:
            raise failure(solver, batch, found)
    stage, columns = child.node.stage, found.columns[0] + 0.0
    return stage.reported(columns), {name: float(columns[at]) for name, at in stage.outgoing.items()}
