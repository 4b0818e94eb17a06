"""What the cuts' policy costs beyond their own bound, along sampled paths or over a whole small tree.

At a state, let Q be the branches' values by the cuts. The policy's cost there is the risk of Q + g, where g is each
branch's excess: its stage cost, plus the policy's cost at the state that it leaves, minus its Q. Under the expectation
that unrolls into a sum of Bellman residuals. A path estimates the risk of Q + g from one branch, never too low in the
mean. Its noise shrinks with the gap.
"""

from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import CERTAIN, batch_of, branch_values, filled, stage_costs
from cutbank.trainer.sddp.graph import CostToGo, GraphNode
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.steering import Steering
from cutbank.trainer.sddp.subproblem import Side

ROULETTE = 0.3
"""Once discounting has left this much, a path round a cycle ends by chance, and is discounted no further."""

SLIGHT = 0.24
"""A branch whose weight is under this share of its probability is one that paths seldom take."""


class Place(NamedTuple):
    """An outgoing state that the policy reaches, at a node or at the root."""

    node: GraphNode | None
    cost_to_go: CostToGo
    state: Floats
    belief: Floats


class Path(NamedTuple):
    excess: float
    places: list[Place]


class _Step(NamedTuple):
    cost_to_go: CostToGo
    belief: Floats
    values: Floats
    risk: float


class Excess:
    """Measures the policy of a solver's cuts as they are. It learns nothing but risk limits.

    `slighted` gives, for each step of the paths so far, the probability of the branches that the measure slights.
    """

    def __init__(self, solver: StageSolver) -> None:
        graph = solver.context.graph
        self._solver, self._root = solver, Place(None, graph.root, graph.initial_state, CERTAIN)
        self.depth, self.slighted = graph.depth, list[float]()
        self._steps: dict[object, _Step | None] = {}
        self._moves: dict[object, tuple[float, Place | None]] = {}

    @staticmethod
    def _key(place: Place) -> object:
        return place.cost_to_go, place.state.tobytes(), place.belief.tobytes()

    def _step(self, place: Place) -> _Step | None:
        """None where a branch has no value."""
        if (key := self._key(place)) not in self._steps:
            [answers] = expand(self._solver, *place[1:], (Side.OUTER,), strict=False)
            values = filled(branch_values(answers), place.cost_to_go.possible(place.belief))
            step = None if values is None else _Step(place.cost_to_go, place.belief, values, 0.0)
            self._steps[key] = step and step._replace(risk=_risk(step, step.values))
        return self._steps[key]

    def _move(self, place: Place, branch: int) -> tuple[float, Place | None]:
        """A branch's stage cost, and where it leads."""
        if (key := (self._key(place), branch)) not in self._moves:
            child, at = place.cost_to_go.branch(branch)
            batch = batch_of(child, Side.OUTER, place.state, place.belief, np.array([at]))._replace(cold=True)
            found, after = self._solver.separate(batch, strict=False), child.node.cost_to_go
            assert after is not None
            columns, subproblem = found.columns[[at]], self._solver.subproblem(child.node, Side.OUTER)
            cost = self._solver.context.graph.sign * stage_costs(
                child.node.stage, columns, batch.states, batch.outcomes[[at]]
            )
            belief = batch.outcomes[at, -after.members :] if after.members > 1 else CERTAIN
            onward = Place(child.node, after, columns[0, subproblem.state_columns], belief)
            self._moves[key] = (np.inf, None) if found.failed else (float(cost[0]), onward)
        return self._moves[key]

    @staticmethod
    def _going_on(step: _Step) -> np.ndarray:
        """The possible branches that have a future. The others have no excess."""
        children, possible = step.cost_to_go.children, step.cost_to_go.possible(step.belief)
        going_on = np.repeat([child.node.cost_to_go is not None for child in children], np.diff(step.cost_to_go.starts))
        return going_on if possible is None else going_on & possible

    def along(self, uniforms: Floats, generator: np.random.Generator) -> Path:
        """One path. `uniforms` draw its first steps."""
        steering, place, discount = Steering(self.depth), self._root, 1.0
        places: list[Place] = []
        taken: list[tuple[_Step, int, float, float, float]] = []
        while (step := self._step(place)) is not None and (going_on := self._going_on(step)).any():
            # No path takes a final branch, so the chance of one counts as discounting.
            ahead = [child.node.cost_to_go is not None for child in step.cost_to_go.children]
            lasting = step.cost_to_go.chance_of(ahead) if step.cost_to_go.cyclic else 1.0
            survival, discount = lasting if discount < ROULETTE else 1.0, discount * lasting
            if generator.random() >= survival:
                break
            values = _rounded(step.values)
            weights = step.cost_to_go.weigh(values, step.belief)[0].clip(min=0.0) * going_on
            nominal = step.belief @ step.cost_to_go.branch_probabilities * going_on
            self.slighted.append(float(nominal[weights < SLIGHT * nominal].sum() / (nominal.sum() or 1.0)))
            uniform = uniforms[len(taken)] if len(taken) < len(uniforms) else generator.random()
            branch, chance = steering.draw(weights if weights.any() else going_on * 1.0, values, going_on, uniform)
            cost, onward = self._move(place, branch)
            if onward is None:
                return Path(np.inf, places)
            taken.append((step, branch, chance, survival, cost))
            places.append(place := onward)
        if step is None:
            return Path(np.inf, places)
        total = step.risk
        for step, branch, chance, survival, cost in reversed(taken):
            total = step.risk + _gain(step, branch, cost + total - step.values[branch], chance) / survival
        return Path(total - step.risk, places)

    def exactly(self) -> tuple[float, list[Path]]:
        """Over every path of a tree without cycles; and each place in it as a path, with its own residual."""
        places, seen = [self._root], {self._key(self._root)}
        for place in places:
            if (step := self._step(place)) is None:
                return np.inf, [Path(np.inf, [place])]
            for branch in np.flatnonzero(self._going_on(step)).tolist():
                if (onward := self._move(place, branch)[1]) is None:
                    return np.inf, [Path(np.inf, [place])]
                if self._key(onward) not in seen:
                    seen.add(self._key(onward))
                    places.append(onward)
        order = {each: at for at, each in enumerate(self._solver.context.graph.costs_to_go.values())}
        totals, paths = dict[object, float](), list[Path]()
        for place in sorted(places, key=lambda each: order.get(each.cost_to_go, len(order))):
            step = self._step(place)
            assert step is not None
            values = step.values.copy()
            for branch in np.flatnonzero(self._going_on(step)).tolist():
                cost, onward = self._move(place, branch)
                assert onward is not None
                values[branch] = cost + totals[self._key(onward)]
                paths.append(Path(values[branch] - step.values[branch], [onward]))
            totals[self._key(place)] = total = _risk(step, values)
        assert step is not None
        return total - step.risk, paths


def _risk(step: _Step, values: Floats) -> float:
    weights, penalty = step.cost_to_go.weigh(values, step.belief)
    return float(weights @ values - penalty)


def _rounded(values: Floats) -> Floats:
    """Values that differ only by rounding must draw the same path, or a test would not replay on another machine."""
    unit = 2.0 ** float(np.round(np.log2(np.abs(values).max() or 1.0) - 24))
    rounded: Floats = np.round(values / unit) * unit
    return rounded


def _gain(step: _Step, branch: int, excess: float, chance: float) -> float:
    """Its mean over the draw is at least what all the branches' excesses add to the risk, by Jensen's inequality.

    Under a submodular measure they add no more than the sum of what each adds alone. Any convex measure allows the
    looser form, which moves the branch by its excess over its chance.
    """
    measure, values = step.cost_to_go.risk, step.values.copy()
    if measure is None:
        return float(step.belief @ step.cost_to_go.branch_probabilities[:, branch]) * excess / chance
    if not measure.submodular:
        values[branch] += excess / chance
        return _risk(step, values) - step.risk
    # Under a regime measure a branch stands for its regime, which is a mean of such branches.
    within = float(step.cost_to_go.within[branch]) if step.cost_to_go.by_regime else 1.0
    values[branch] += excess / within
    return (_risk(step, values) - step.risk) * within / chance
