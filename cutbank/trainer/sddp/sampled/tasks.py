"""The work that learners are given under the sampled certificate: training's passes, and the blocks of a test."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.approximation import Approximation, Kind, NewRows
from cutbank.trainer.sddp.batches import on_grid
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.passes import TrialPoint, backward_pass
from cutbank.trainer.sddp.sampled.excess import Excess, Finding, Place
from cutbank.trainer.sddp.sampled.paths import follow, follow_all

BLOCK = 32
"""The paths that one learner follows in one round of a test. They are stratified together."""

MAGNIFIED = 4.0
"""A probe counts at most this many times its linear excess. One rare path must not put off every test."""

WORST_SHARE = 0.15
TESTS = 7919
"""Keeps the draws of tests apart from those of training."""


class Findings(NamedTuple):
    """Each path's excess. `worst` has the states and beliefs of the worst paths, each with its function's address.

    `bound` is what the excesses are measured from, and `risen` how far a probe raised the cuts along its path.
    """

    excesses: list[float]
    worst: list[tuple[str, Floats]]
    bound: float = 0.0
    risen: float = 0.0
    seconds: float = 0.0  # that following its path took
    growths: Sequence[float] = ()  # of each path, under a smoothed measure


def _belief(place: Place, generator: np.random.Generator) -> Floats:
    return on_grid(place.belief, place.cost_to_go.selective, generator)


class Probe(NamedTuple):
    """An iteration that also measures the policy along its path, before it learns there."""

    iteration: int
    scale: float

    def run(self, learner: Learner, halt: Callable[[], bool]) -> Findings:
        generator = np.random.default_rng([learner.context.settings.seed, self.iteration])
        started, path = time.perf_counter(), follow(Excess(learner, learning=True), generator, scale=self.scale)
        seconds = time.perf_counter() - started
        visits = [TrialPoint(each.node, each.state, _belief(each, generator)) for each in path.places if each.node]
        counts = [_cuts(learner, each) for each in path.places]
        backward_pass(learner, visits, halt)
        risen = sum(_risen(learner, each, *before) for each, before in zip(path.places, counts, strict=True))
        smooth = as_excess(path.growth(self.scale), self.scale) if self.scale else MAGNIFIED * path.excess(linear=True)
        return Findings([min(path.excess(), smooth)], [], risen=risen, seconds=seconds)


def as_excess(growth: float, scale: float) -> float:
    return scale * math.log1p(max(growth, 0.0))


def _cuts(learner: Learner, place: Place) -> list[int]:
    return [learner.approximation.table(place.cost_to_go.address, kind).size for kind in (Kind.CUTS, Kind.FEASIBILITY)]


def _risen(learner: Learner, place: Place, cuts: int, feasibility_cuts: int) -> float:
    """How far the cuts made since those counts are above the old ones. A new feasibility cut counts for all."""
    if _cuts(learner, place)[1] > feasibility_cuts:
        return np.inf
    new = learner.approximation.table(place.cost_to_go.address, Kind.CUTS).rows[cuts:]
    same = np.isclose(new[:, -len(place.belief) :], place.belief, rtol=0, atol=1e-5).all(axis=1)
    heights = new[same, : 1 + len(place.state)] @ np.append(1.0, place.state)
    return float(heights.max(initial=place.future) - place.future)


class Block(NamedTuple):
    """Some paths of a test, or with none the whole tree. It brings the policy along, and starts from nothing else."""

    policy: list[NewRows]
    draws: tuple[int, ...]
    paths: int
    scale: float = 0.0

    def run(self, learner: Learner, halt: Callable[[], bool]) -> Findings:
        frozen = Approximation(learner.context.functions.signatures)
        frozen.absorb(self.policy)
        generator = np.random.default_rng([learner.context.settings.seed, TESTS, *self.draws])
        with learner.borrowed(frozen) as solver:
            excess = Excess(solver)
            if not self.paths:
                total, found = excess.exactly()
                return Findings([total], _worst(found, 0.5, generator), excess.bound)
            strata = generator.permuted(np.tile(np.arange(self.paths), (excess.graph.depth, 1)), axis=1).T
            uniforms = (strata + generator.random(strata.shape)) / self.paths
            paths = follow_all(excess, generator, uniforms, self.scale, halt)
        excesses, growths = [path.excess() for path in paths], [path.growth(self.scale) for path in paths if self.scale]
        found = [Finding(each, path.places) for each, path in zip(growths or excesses, paths, strict=True)]
        return Findings(excesses, _worst(found, WORST_SHARE, generator), excess.bound, growths=growths)


def _worst(findings: list[Finding], share: float, generator: np.random.Generator) -> list[tuple[str, Floats]]:
    worst = sorted((each for each in findings if each.excess > 0), key=lambda each: -each.excess)
    return [
        (place.cost_to_go.address, np.append(place.state, _belief(place, generator)))
        for finding in worst[: int(np.ceil(share * len(findings)))]
        for place in finding.places
        if place.node
    ]
