"""One node's cost-to-go at chosen states: its bounds and slopes there, and training that starts from there."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cutbank.errors import ModelError, SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.batches import on_grid
from cutbank.trainer.sddp.cost_to_go import GraphNode
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.passes import NEGLIGIBLE, SCOUTS, Aim, TrialPoint, backward_pass, forward_pass
from cutbank.trainer.sddp.scaling import Units
from cutbank.trainer.sddp.subproblem import FIRST, Side, Subproblem

FINER = 0.25
"""The share of the gap to which states are trained, since a slope is less sure than a value."""

CALL_SECONDS, TERM_SECONDS = 6e-4, 8e-8
"""About what a step of a pass takes for each successor, and for each term of each outcome."""

CurvePoint = tuple[str, float, float | None, float | None, float | None]
"""A state's name and level, the two bounds and the slope, in the problem's own sense."""


class Bounds(NamedTuple):
    """As costs. Where `lower` is plus infinity no policy is feasible, and the plane is a feasibility cut."""

    lower: Floats
    upper: Floats
    intercept: Floats
    slope: Floats


def _handing_on(names: tuple[str, ...], box: Floats) -> StageLP:
    each, none = np.arange(len(names)), np.zeros(len(names))
    terms = (
        np.tile(each, 2),
        np.arange(2 * len(names)),
        np.zeros(2 * len(names), int),
        np.repeat([1.0, -1.0], len(names)),
    )
    return StageLP(
        names, box[0], box[1], names, none, none, names, {name: at for at, name in enumerate(names)}, (), *terms
    )


class ValueFunction:
    """What follows a node, at one belief. It trains the `learner`, which should be on a copy of the policy's cuts."""

    def __init__(self, learner: Learner, node: GraphNode, belief: Floats) -> None:
        assert node.cost_to_go is not None
        self.learner, self._node, self._after, self._belief = learner, node, node.cost_to_go, belief
        self.variables, self.sign = node.cost_to_go.variables, learner.context.graph.sign
        self.box, unit = node.stage.box(self.variables), learner.context.scales.of_states(node.cost_to_go)
        stage, units = _handing_on(self.variables, self.box), Units(np.tile(unit, 2), unit)
        support = belief > 0 if self._after.selective else None
        self._lps = {
            side: Subproblem(learner.context, learner.approximation, stage, self._after, side, units, support)
            for side in learner.sides
        }

    def row(self, state: Mapping[str, float]) -> Floats:
        return np.array([state[name] for name in self.variables], float).clip(self.box[0], self.box[1])

    def seen(self) -> Floats:
        """The states at which cuts were made."""
        return self.learner.approximation.learned(self._after.address).cuts.state.clip(self.box[0], self.box[1])

    def bounds(self, states: Floats) -> Bounds:
        outcomes, order = np.tile(np.append(1.0, self._belief), (len(states), 1)), np.arange(len(states))
        outer, upper = self._lps[Side.OUTER].solve(states, outcomes, order, FIRST[:0]), np.full(len(states), np.inf)
        if Side.INNER in self._lps:
            upper = self._lps[Side.INNER].solve(states, outcomes, order, FIRST[:0], upper=True).value
        return Bounds(outer.value, upper, outer.intercept, outer.gradient)

    def iterations_in(self, seconds: float) -> int:
        """A count, and no clock, so that a slow machine gives the same curves."""
        heads = self.learner.context.graph.heads
        children = [child for each in heads for child in each.children]
        work = sum(
            CALL_SECONDS + TERM_SECONDS * len(c.outcomes.values) * len(c.node.stage.term_value) for c in children
        )
        cyclic = any(each.cyclic for each in heads)
        return int(seconds / (work * (max(self.learner.context.graph.depth / len(heads), 1.0) if cyclic else 1.0)))

    def refine(self, states: Floats, iterations: int, halt: Callable[[], bool]) -> None:
        """Passes from the states whose value is most in doubt. Without an inner bound, that is how far it last rose."""
        learner, gap = self.learner, FINER * max(self.learner.context.settings.gap, 1e-8)
        first = SCOUTS + sum(learner.approximation.table(self._after.address, kind).size for kind in Kind)
        risen, visits, generator = np.full(len(states), np.inf), np.zeros(len(states)), np.random.default_rng(first)
        found, learner.halt = self.bounds(states), halt
        for number in range(first, first + iterations):
            known = np.isfinite(found.lower)
            lower = np.where(known, found.lower, 0.0)
            size = np.maximum(np.abs(lower), max(np.abs(lower).mean(), 1e-6 * learner.context.scales.cost))
            doubt = np.minimum((found.upper - lower if Side.INNER in self._lps else risen) / size, 10.0)
            doubt = np.where((found.lower < np.inf) & (doubt > gap), doubt, 0.0)
            if halt() or not doubt.any():
                return
            visits[at := int((doubt / (1 + visits)).argmax())] += 1
            start = TrialPoint(self._node, states[at], on_grid(self._belief, self._after.selective, generator))
            aim = Aim(
                number, *(NEGLIGIBLE * size[at] * each for each in (gap, doubt[at] * np.isfinite(found.upper[at])))
            )
            with suppress(ModelError, SolverError):  # such a state may be one that no decision could leave
                backward_pass(learner, forward_pass(learner, aim, halt, start), halt)
            found = self.bounds(states)
            risen[at] = max(found.lower[at] - lower[at], min(risen[at], 10 * size[at]) / 8)

    def curves(
        self, state: Mapping[str, float], names: Iterable[str], levels: int, iterations: int, halt: Callable[[], bool]
    ) -> list[CurvePoint]:
        """Each named state moves over its range, while the others stay as they are in `state`."""
        today, places, blocks = self.row(state), list[tuple[str, int]](), []
        for name in (name for name in names if name in self.variables):
            along = self._levels(at := self.variables.index(name), today, levels)
            blocks.append(np.where(np.arange(len(today)) == at, along[:, None], today))
            places += [(name, at)] * len(along)
        if not blocks:
            return []
        self.refine(states := np.vstack(blocks), iterations, halt)
        found, points = self.bounds(states), list[CurvePoint]()
        for (name, at), row, lower, upper, _, slope in zip(places, states, *found, strict=True):
            ends = [float(self.sign * end) + 0.0 if np.isfinite(end) else None for end in (lower, max(lower, upper))]
            marginal = float(self.sign * slope[at]) + 0.0 if np.isfinite(lower) else None
            points.append((name, float(row[at]), ends[self.sign < 0], ends[self.sign > 0], marginal))
        return points

    def _levels(self, at: int, today: Floats, count: int) -> Floats:
        """Between its bounds or, where one is missing or far off, somewhat beyond the states that training has seen."""
        seen = np.append(self.seen()[:, at], today[at])
        reach = max(np.ptp(seen), np.abs(today).sum() if self._after.homogeneous else abs(today[at]))
        reach = reach or self.learner.context.scales.of_states(self._after)[at]
        low, high = self.box[:, at]
        if self._after.homogeneous:
            low, high = max(low, -reach), min(high, np.abs(today).sum() or reach)
        low = low if low > seen.min() - 100 * reach else seen.min() - reach / 2
        high = high if high < seen.max() + 100 * reach else seen.max() + reach / 2
        along = np.union1d(np.linspace(low, high, count), today[at])
        if self._node.stage.outgoing[self.variables[at]] in self._node.integer:
            return np.unique(np.round(along).clip(np.ceil(low), np.floor(high)))
        return along
