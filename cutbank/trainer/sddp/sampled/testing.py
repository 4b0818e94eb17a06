"""When the policy is tested, on how many paths, and what a test concludes."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.records import Sample
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.bounds import Bracket, root_bounds
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.graph import SMALL_TREE
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.sampled import smoothing
from cutbank.trainer.sddp.sampled.confidence import error_of, upper_limit
from cutbank.trainer.sddp.sampled.excess import Excess
from cutbank.trainer.sddp.sampled.paths import follow
from cutbank.trainer.sddp.sampled.tasks import BLOCK, Block, Findings, as_excess
from cutbank.trainer.sddp.subproblem import Side
from cutbank.trainer.sddp.sweeps import Revisit, distinct

FEWEST_PATHS, MOST_PATHS = 4 * BLOCK, 128 * BLOCK
FEWEST_PROBES = 6
AMPLE = 300
"""So many iterations cost about as much as a test. Before that, a test waits until it is surer to pass."""

MOST_SLIGHTED = 0.25
SCALE = 0.55
"""Of a smoothed measure, as a share of the excess to be shown. More gives slack, and less gives rare paths weight."""

RunBlocks = Callable[[Sequence[Block]], list[Findings]]


def whole_tree(context: Context) -> bool:
    return context.graph.root.paths <= SMALL_TREE


def blocks_of(context: Context, approximation: Approximation, sample: Sample) -> list[Block]:
    policy, draws = approximation.entries(), (sample.position, sample.test)
    if whole_tree(context):
        return [Block(policy, draws, 0)]
    return [Block(policy, (*draws, number), BLOCK, sample.scale) for number in range(sample.paths // BLOCK)]


def limit_of(context: Context, sample: Sample, findings: Sequence[Findings]) -> float:
    """The confidence limit on the policy's cost."""
    bound = max(each.bound for each in findings)
    excess = float(findings[0].excesses[0]) if whole_tree(context) else _excess(context, sample, findings)
    return bound + max(excess, 0.0)


def _excess(context: Context, sample: Sample, findings: Sequence[Findings]) -> float:
    """The limit on the excess; from some of a test's paths, its forecast. Two limits share the test's error.

    A logarithm would shrink the allowance for a path worse than any seen, so that stays as it is under the mean.
    """
    error, scale = error_of(sample.test, context.settings.confidence), sample.scale
    direct = np.array([excess for each in findings for excess in each.excesses])
    if not scale:
        return upper_limit(direct, error, sample.paths)
    growths = np.array([growth for each in findings for growth in each.growths])
    smooth = as_excess(upper_limit(growths, error / 2, sample.paths), scale)
    plain = upper_limit(scale * np.log1p(growths.clip(min=0.0)), error / 2, sample.paths)
    return min(upper_limit(direct, error / 2, sample.paths), max(smooth, plain))


def _excesses(sample: Sample, findings: Sequence[Findings]) -> list[float]:
    """Each path's own, as a probe gives it."""
    direct = [excess for each in findings for excess in each.excesses]
    smooth = [as_excess(growth, sample.scale) for each in findings for growth in each.growths]
    return list(map(min, direct, smooth or direct))


def room_of(context: Context, bracket: Bracket) -> float:
    """The excess that would close the gap."""
    return max(max(context.settings.gap, TOLERANCE) * abs(bracket.lower), TOLERANCE * bracket.unit)


def scale_for(context: Context, excess: float) -> float:
    """Of the smoothed measure, to show an excess of about this size; or 0 for none."""
    smooth = math.isfinite(excess) and not whole_tree(context) and smoothing.suits(context.graph)
    return SCALE * excess if smooth else 0.0


def _progress(context: Context, approximation: Approximation, position: int) -> int:
    """It fixes a test's paths. The cuts count too, so that a policy never faces a test that it has learned from."""
    return position + sum(approximation.table(at, Kind.CUTS).size for at in context.graph.costs_to_go)


def first_sample(learner: Learner, position: int) -> Sample:
    """For a test outside training. Its bound comes from other LPs, whose bases it must leave as they are."""
    context, scale = learner.context, 0.0
    if smoothing.suits(context.graph):
        with learner.borrowed(learner.approximation.copy()) as solver:
            scale = scale_for(context, room_of(context, root_bounds(solver)))
    return Sample(_progress(context, learner.approximation, position), 1, 2 * FEWEST_PATHS, scale)


def run_test(learner: Learner, sample: Sample) -> tuple[Sample, float]:
    """One whole test, here and now."""
    blocks = blocks_of(learner.context, learner.approximation, sample)
    return sample, limit_of(learner.context, sample, [block.run(learner, lambda: False) for block in blocks])


def blind_spot(learner: Learner) -> str | None:
    """Why a sample deserves no confidence here, if so.

    Where the measure slights many branches at each step, a loss behind several of them can come to decide the policy's
    cost, and hardly any path leads there.
    """
    context = learner.context
    if whole_tree(context) or not any(each.risk for each in context.graph.costs_to_go.values()):
        return None
    with learner.borrowed(learner.approximation.copy()) as solver:
        excess, generator = Excess(solver), np.random.default_rng(context.settings.seed)
        slighted = [turn.slighted for _ in range(2) for turn in follow(excess, generator).turns]
    if (share := float(np.mean(slighted or [0.0]))) <= MOST_SLIGHTED:
        return None
    return (
        f"the risk measure gives little or no weight to {share:.0%} of the outcomes, and sampled paths can miss a loss "
        'behind those. Mix it with the mean, as in cvar(tail=0.2, weight=0.5), or set bounds = "both"'
    )


class Tests:
    """The tests of one training."""

    def __init__(self, context: Context, run: RunBlocks, side_by_side: int) -> None:
        self._context, self._run, self._side_by_side = context, run, side_by_side
        self._number, self._not_before, self._paths = 0, 0, FEWEST_PATHS
        self._probes: list[tuple[int, float]] = []  # the iterations done, and an excess measured then
        self._forgotten: Floats = np.empty(0)
        self._worst = defaultdict[str, list[Floats]](list)
        self.seconds_a_path = 0.0
        self.missed: list[float] = []  # by how much each test that ran to its end left the bounds apart

    def note(self, iterations: int, findings: Sequence[Findings]) -> None:
        self._probes += [(iterations, excess) for each in findings for excess in each.excesses]

    def forget_probes(self, iterations: int) -> None:
        """After a sweep. Until there are enough new ones, they still give the scale of a last test."""
        self._forgotten, self._probes = self._recent(iterations), []

    @property
    def lacking(self) -> bool:
        """Whether the policy as it is has been probed too little to go by."""
        return len(self._probes) < FEWEST_PROBES

    def _recent(self, iterations: int) -> Floats:
        recent = [excess for then, excess in self._probes if then >= 0.7 * iterations]
        return np.array(recent if len(recent) >= FEWEST_PROBES else [each for _, each in self._probes[-FEWEST_PROBES:]])

    def recent_mean(self, iterations: int) -> float:
        return float(recent.mean()) if len(recent := self._recent(iterations)) else math.inf

    def due(self, iterations: int, bracket: Bracket, trained: bool) -> bool:
        """Whether training's own measurements, or a stored policy, make a test worth its cost and its error."""
        if not math.isfinite(bracket.lower) or iterations < self._not_before:
            return False
        if iterations == 0:
            return trained
        recent = self._recent(iterations)
        if whole_tree(self._context):
            return len(recent) > 0 and bool(recent[-2:].mean() <= room_of(self._context, bracket))
        if len(recent) < FEWEST_PROBES:
            return False
        # A test should cost no more than half the training so far, unless it is of the smallest size.
        error, self._paths = error_of(self._number + 1, self._context.settings.confidence), FEWEST_PATHS
        margin = 0.85 * min(iterations / AMPLE, 1.0) ** 0.3
        while upper_limit(recent, error, self._paths) > margin * room_of(self._context, bracket):
            self._paths += 2 * BLOCK
            if self._paths > min(iterations / 2, MOST_PATHS):
                return False
        return True

    def run(
        self, approximation: Approximation, position: int, iterations: int, bracket: Bracket, halt: Callable[[], bool]
    ) -> tuple[Sample, float] | None:
        """The next test and its limit, if that closes the gap. One that cannot is left as soon as that is plain."""
        room, findings = room_of(self._context, bracket), list[Findings]()
        sample = self._next(approximation, position, self._paths, room)
        for found in self._rounds(approximation, sample):
            findings += found
            hopeless = not whole_tree(self._context) and _excess(self._context, sample, findings) > 1.2 * room
            if halt():
                return None
            if hopeless:
                break
        else:
            limit = limit_of(self._context, sample, findings)
            if bracket._replace(upper=max(limit, bracket.lower)).closed(self._context.settings.gap):
                return sample, limit
            self.missed.append(limit - bracket.lower)
        self._probes = (
            [] if whole_tree(self._context) else [(iterations, excess) for excess in _excesses(sample, findings)]
        )
        self._not_before = math.ceil(1.15 * iterations) + 1
        return None

    def last(
        self, approximation: Approximation, position: int, iterations: int, bracket: Bracket, seconds: float | None
    ) -> tuple[Sample, float]:
        """The test when a limit ends training: as many paths as the time left allows, within the usual sizes."""
        paths = 2 * FEWEST_PATHS
        if seconds is not None and self.seconds_a_path:
            paths = int(np.clip(seconds / self.seconds_a_path, BLOCK, paths)) // BLOCK * BLOCK
        sample = self._next(approximation, position, paths, self.expected(iterations, bracket))
        return sample, limit_of(
            self._context, sample, [each for found in self._rounds(approximation, sample) for each in found]
        )

    def expected(self, iterations: int, bracket: Bracket) -> float:
        """About the excess that a test now could show, if that is more than would close the gap."""
        recent = self._forgotten if self.lacking and len(self._forgotten) else self._recent(iterations)
        return max(room_of(self._context, bracket), 2 * float(np.median(recent)) if len(recent) else 0.0)

    def _next(self, approximation: Approximation, position: int, paths: int, excess: float) -> Sample:
        self._number += 1
        context, paths = self._context, 0 if whole_tree(self._context) else paths
        return Sample(_progress(context, approximation, position), self._number, paths, scale_for(context, excess))

    def _rounds(self, approximation: Approximation, sample: Sample) -> Iterator[list[Findings]]:
        blocks = blocks_of(self._context, approximation, sample)
        for first in range(0, len(blocks), self._side_by_side):
            started, found = time.perf_counter(), self._run(blocks[first : first + self._side_by_side])
            seconds = (time.perf_counter() - started) / sum(len(each.excesses) for each in found)
            self.seconds_a_path = (
                seconds if np.isfinite([each.excesses[0] for each in found]).all() else self.seconds_a_path
            )
            for address, place in (place for each in found for place in each.worst):
                self._worst[address].append(place)
            yield found

    def lessons(self) -> Iterator[Revisit]:
        """A sweep over the worst paths of the tests that failed."""
        worst, self._worst = self._worst, defaultdict(list)
        for address in self._context.graph.costs_to_go:
            if address in worst:
                yield Revisit(address, distinct(np.array(worst[address])), (Side.OUTER,))
