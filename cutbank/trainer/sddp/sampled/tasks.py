"""The work that learners are given under the sampled certificate: training's passes, and the blocks of a test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.approximation import Approximation, NewRows
from cutbank.trainer.sddp.batches import on_grid
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.passes import TrialPoint, backward_pass
from cutbank.trainer.sddp.sampled.excess import Excess, Path, Place

BLOCK = 32
"""The paths that one learner follows in one round of a test. They are stratified together."""

WORST_SHARE = 0.15
TESTS = 7919
"""Keeps the draws of tests apart from those of training."""


class Findings(NamedTuple):
    """Each path's excess. `worst` has the states and beliefs of the worst paths, each with its function's address."""

    excesses: list[float]
    worst: list[tuple[str, Floats]]


def _trial_points(places: list[Place], generator: np.random.Generator) -> list[TrialPoint]:
    return [
        TrialPoint(each.node, each.state, on_grid(each.belief, each.cost_to_go.selective, generator))
        for each in places
        if each.node
    ]


class Probe(NamedTuple):
    """An iteration that also measures the policy along its path, before it learns there."""

    iteration: int

    def run(self, learner: Learner, halt: Callable[[], bool]) -> Findings:
        generator = np.random.default_rng([learner.context.settings.seed, self.iteration])
        path = Excess(learner).along(np.zeros(0), generator)
        backward_pass(learner, _trial_points(path.places, generator), halt)
        return Findings([path.excess], [])


class Block(NamedTuple):
    """Some paths of a test, or with none the whole tree. It brings the policy along, and starts from nothing else."""

    policy: list[NewRows]
    draws: tuple[int, ...]
    paths: int

    def run(self, learner: Learner, halt: Callable[[], bool]) -> Findings:
        frozen = Approximation(learner.context.functions.signatures)
        frozen.absorb(self.policy)
        generator = np.random.default_rng([learner.context.settings.seed, TESTS, *self.draws])
        with learner.borrowed(frozen) as solver:
            excess, paths = Excess(solver), list[Path]()
            if not self.paths:
                total, paths = excess.exactly()
                return Findings([total], _worst(paths, 0.5, generator))
            strata = generator.permuted(np.tile(np.arange(self.paths), (int(excess.depth), 1)), axis=1).T
            for uniforms in (strata + generator.random(strata.shape)) / self.paths:
                paths.append(excess.along(uniforms, generator))
                if halt() or paths[-1].excess == np.inf:
                    break
        return Findings([each.excess for each in paths], _worst(paths, WORST_SHARE, generator))


def _worst(paths: list[Path], share: float, generator: np.random.Generator) -> list[tuple[str, Floats]]:
    worst = sorted((each for each in paths if each.excess > 0), key=lambda each: -each.excess)
    return [
        (point.node.cost_to_go.address, np.append(point.state, point.belief))
        for path in worst[: int(np.ceil(share * len(paths)))]
        for point in _trial_points(path.places, generator)
        if point.node.cost_to_go
    ]
