"""The policy's excess along sampled paths. A path estimates it from one branch a step, never too low in the mean."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.sampled.excess import Excess, Place, Step
from cutbank.trainer.sddp.sampled.smoothing import Smoothed, smoothed
from cutbank.trainer.sddp.steering import Steering

ROULETTE = 0.3
"""Once discounting has left this much, a path round a cycle ends by chance, and is discounted no further."""

SLIGHT = 0.24
"""A branch whose weight is under this share of its probability is one that paths seldom take."""


class Turn(NamedTuple):
    """`slighted` is the probability of the branches that the measure slights at this step."""

    step: Step
    branch: int
    weight: float
    chance: float
    survival: float
    slighted: float
    cost: float
    onward: Place | None
    smoothed: Smoothed | None


class Path(NamedTuple):
    """`end` is the cuts' value of what follows the last turn, and is infinite if the policy had no decision."""

    turns: list[Turn]
    end: float

    @property
    def places(self) -> list[Place]:
        return [turn.onward for turn in self.turns if turn.onward]

    def excess(self, *, linear: bool = False) -> float:
        """With `linear` the worst-case weights stay those of the cuts' values, which is too low under a measure."""
        if self.end == np.inf:
            return np.inf
        total, gain = self.end, 0.0
        for turn in reversed(self.turns):
            excess = turn.cost + total - turn.step.values[turn.branch]
            gain = (turn.weight * excess / turn.chance if linear else _gain(turn, excess)) / turn.survival
            total = turn.step.risk + gain
        return gain

    def growth(self, scale: float) -> float:
        """Its mean is at least exp(excess / scale) - 1. A discount is then a power, which lies under its tangent."""
        if self.end == np.inf:
            return np.inf
        total, growth = self.end, 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for turn in reversed(self.turns):
                assert turn.smoothed is not None
                (law, slack), residual = turn.smoothed, turn.cost + total - turn.step.values[turn.branch]
                drawn = law[turn.branch] / turn.chance * (np.exp(residual / scale) * (1 + growth) - 1)
                growth = (np.exp(slack / scale) * (law.sum() + drawn) - law.sum()) / turn.survival
                total = turn.step.risk
        return float(growth) if np.isfinite(growth) else np.inf


def follow(excess: Excess, generator: np.random.Generator, scale: float = 0.0) -> Path:
    """One path. With a `scale`, it is drawn by the smoothed measure's law."""
    return follow_all(excess, generator, np.zeros((1, 0)), scale, lambda: False)[0]


def follow_all(
    excess: Excess, generator: np.random.Generator, uniforms: Floats, scale: float, halt: Callable[[], bool]
) -> list[Path]:
    """A path for each row of `uniforms`, which draw its first steps. If one fails, or on a halt, that path alone.

    They take each step together, so that a stage's LPs are solved while its basis is in the cache.
    """
    paths = dict[int, Path]()
    walks = {at: _walk(excess, generator, row, scale) for at, row in enumerate(uniforms)}
    while walks:
        for at in list(walks):
            if halt():
                return [Path([], np.inf)]
            if (path := next(walks[at])) is not None:
                if path.end == np.inf:
                    return [path]
                paths[at] = path
                del walks[at]
    return [paths[at] for at in range(len(paths))]


def _walk(excess: Excess, generator: np.random.Generator, uniforms: Floats, scale: float) -> Iterator[Path | None]:
    """None twice a step, and then the path."""
    steering, discount, turns = Steering(excess.graph.depth), 1.0, list[Turn]()
    place: Place | None = excess.root
    while place and (step := excess.step(place)) and (going_on := excess.going_on(step)).any():
        # No path goes on from a final branch, so the chance of one counts as discounting.
        ahead = [child.node.cost_to_go is not None for child in step.cost_to_go.children]
        lasting = step.cost_to_go.chance_of(ahead) if step.cost_to_go.cyclic else 1.0
        survival, discount = lasting if discount < ROULETTE else 1.0, discount * lasting
        if generator.random() >= survival:
            break
        values = _rounded(step.values)
        weights = step.cost_to_go.weigh(values, step.belief)[0].clip(min=0.0) * going_on
        nominal = step.belief @ step.cost_to_go.branch_probabilities * going_on
        slighted = float(nominal[weights < SLIGHT * nominal].sum() / (nominal.sum() or 1.0))
        uniform = uniforms[len(turns)] if len(turns) < len(uniforms) else generator.random()
        smooth = smoothed(step.cost_to_go, step.values, step.belief, scale) if scale else None
        law = smooth.law * going_on if smooth else weights
        branch, chance = steering.draw(law if law.any() else going_on.astype(float), values, going_on, uniform, nominal)
        yield None
        cost, place = excess.move(place, branch)
        if cost == np.inf:
            yield Path(turns, np.inf)
        turns.append(Turn(step, branch, float(weights[branch]), chance, survival, slighted, cost, place, smooth))
        yield None
    yield Path(turns, 0.0 if place is None else step.risk if step else np.inf)


def _rounded(values: Floats) -> Floats:
    """Values that differ only by rounding must draw the same path, or a test would not replay on another machine."""
    unit = 2.0 ** float(np.round(np.log2(np.abs(values).max() or 1.0) - 24))
    rounded: Floats = np.round(values / unit) * unit
    return rounded


def _gain(turn: Turn, excess: float) -> float:
    """Its mean over the draw is at least what all the branches' excesses add to the risk, by Jensen's inequality.

    Under a submodular measure they add no more than the sum of what each adds alone. Any convex measure allows the
    looser form, which moves the branch by its excess over its chance.
    """
    step, branch, chance = turn.step, turn.branch, turn.chance
    measure, values = step.cost_to_go.risk, step.values.copy()
    if measure is None:
        return float(step.belief @ step.cost_to_go.branch_probabilities[:, branch]) * excess / chance
    if not measure.submodular:
        values[branch] += excess / chance
        return step.risk_of(values) - step.risk
    # Under a regime measure a branch stands for its regime, which is a mean of such branches.
    within = float(step.cost_to_go.within[branch]) if step.cost_to_go.by_regime else 1.0
    values[branch] += excess / within
    return (step.risk_of(values) - step.risk) * within / chance
