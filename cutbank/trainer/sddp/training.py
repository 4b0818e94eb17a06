"""The SDDP loop: rounds of forward and backward passes, the bounds, and checkpoints, until a reason to stop."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from cutbank.trainer.records import Checkpoint, Iteration, Journal, Learned, Status
from cutbank.trainer.sddp import anchors, sweeps, warm
from cutbank.trainer.sddp.approximation import Approximation, NewRows
from cutbank.trainer.sddp.bounds import open_bracket, root_bounds
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.learner import CROSSING, Learner
from cutbank.trainer.sddp.parallel import LearnerHandle, LearnerPool, LocalPool, Order
from cutbank.trainer.sddp.passes import Aim

CHECKPOINT_SECONDS = 1.0
GRACE_SECONDS = 10.0
SWEEP_STEP = 32
"""The states that a learner evaluates in one round of a sweep, so that checkpoints come between."""

NEGLIGIBLE = 0.25
"""A forward pass ends where the gap is this share of the one aimed at; in a cycle, of the present one."""

PATIENCE = 200
"""Training ends after this many iterations in which bounds as close as the solver can tell came no closer."""

LIGHT_CALL, HEAVY_STEP = 4000, 50_000
"""Work, as outcomes times terms, below which threads only wait for each other, and above which a step fills them."""


class _HaltedError(Exception):
    """Ends the work before the first iteration."""


def choose_paths(context: Context) -> tuple[int, bool]:
    """How many learners run side by side, and whether a single learner shares each step's children among threads."""
    steps = [
        [len(child.outcomes.values) * len(child.node.stage.term_value) for child in cost_to_go.children]
        for cost_to_go in context.graph.costs_to_go.values()
    ] or [[0]]
    calls = [work for step in steps for work in step]
    threaded = sum(calls) / len(calls) >= LIGHT_CALL
    wide = len(calls) >= 2 * len(steps) and sum(calls) / len(steps) >= HEAVY_STEP
    return context.settings.paths or (2 if threaded and not wide else 1), threaded


class Training:
    """One call's work. The first learner runs here and holds the policy's approximation; the others report to it."""

    def __init__(
        self,
        context: Context,
        approximation: Approximation,
        journal: Journal | None,
        position: int,
        stop: Callable[[], bool],
    ) -> None:
        self.context, self.settings, self.position = context, context.settings, position
        self.learner = Learner(context, approximation)
        self.iterations = self._solves = self._handovers = 0
        self.started = self._saved_at = time.perf_counter()
        self._journal, self._stop, self._ending = journal, stop, False
        self._unsaved: list[NewRows] = []
        self._recent: list[NewRows] = []  # since the bounds were last updated
        self._records: list[Iteration] = []
        self._handles: list[tuple[LearnerHandle, list[NewRows]]] = []  # each with the news that it has yet to be sent
        self._bracket, self._schedule = open_bracket(context), sweeps.Schedule(self.settings.gap)
        self._narrowed = (math.inf, 0)  # the width when it last fell, and the iterations then
        self._paths, self._threaded = choose_paths(context)
        self._pool: LearnerPool = LocalPool(None, self._halt)

    def counts(self) -> tuple[int, int]:
        solves, handovers = self.learner.counts()
        return self._solves + solves, self._handovers + handovers

    def _seconds(self) -> float:
        return time.perf_counter() - self.started

    def limit_reached(self) -> Status | None:
        if self._ending or self._stop():
            return "interrupted"
        if self.settings.time_limit is not None and self._seconds() >= self.settings.time_limit:
            return "time_limit"
        return "iteration_limit" if self.iterations == self.settings.iterations else None

    def _halt(self) -> bool:
        return self.limit_reached() in ("interrupted", "time_limit")

    def _stalled(self) -> bool:
        width = self._bracket.upper - self._bracket.lower
        if width > CROSSING * self._bracket.unit or abs(width) < 0.99 * self._narrowed[0]:
            self._narrowed = (abs(width), self.iterations)
        return self.iterations - self._narrowed[1] >= PATIENCE

    def _give_up(self) -> Status:
        logging.getLogger("cutbank").warning(
            "The bounds are %.3g apart, which is as close as the solver can tell beside this model's costs, so "
            "training stops. If that is too wide, lower any huge penalties.",
            self._bracket.upper - self._bracket.lower,
        )
        return "iteration_limit"

    def run(
        self,
        closed: Callable[[], bool],
        progress: Callable[[Iteration], None],
        old: Mapping[str, Learned],
        crew: LearnerPool | None,
    ) -> Status:
        """`closed` has the last word on the gap, from the whole approximation."""
        threads = self.settings.threads or os.cpu_count() or 1
        with ThreadPoolExecutor(threads if self._paths == 1 else max(threads - 1, 1)) as pool:
            executor = pool if self._threaded and threads > 1 else None
            self.learner.executor = executor if self._paths == 1 else None
            self._pool = crew or LocalPool(executor, self._halt)
            try:
                self._start(old)
                while not (self._bracket.closed(self.settings.gap) and closed()):
                    if status := self.limit_reached():
                        return status
                    if self._stalled():
                        return "converged" if closed() else self._give_up()
                    self._iterate()
                    self._sweep_if_due()
                    progress(self._record())
                return "converged"
            except _HaltedError:
                return self.limit_reached() or "interrupted"
            finally:
                self._ending = True
                self._checkpoint(when_due=False)

    def _pause(self, timed: bool = True) -> None:
        """The time limit waits for the first cuts, which give a decision, and briefly for the first points."""
        self._checkpoint(when_due=True)
        late = self.settings.time_limit is not None and self._seconds() >= self.settings.time_limit + GRACE_SECONDS
        if self._stop() or (timed and late):
            raise _HaltedError

    def _start(self, old: Mapping[str, Learned]) -> None:
        approximation = self.learner.approximation
        new = {
            each
            for each in self.context.graph.costs_to_go.values()
            if not approximation.table(each.address, False).size
        }
        self._anchor()
        self._sweep(warm.warm_start(self.learner, old, new, self._halt) if old else ())
        self._update_bounds(approximation.entries())

    def _anchor(self) -> None:
        anchors.Anchoring(self.learner, lambda: self._pause(timed=False)).outer()
        if self.settings.bounds == "both":
            anchors.Anchoring(self.learner, self._pause).inner()

    def _collect(self, entries: list[NewRows], source: LearnerHandle | None = None) -> None:
        self._unsaved += entries
        self._recent += entries
        for handle, news in self._handles:
            if handle is not source:
                news += entries

    def _round(self, tasks: Sequence[Aim | sweeps.Revisit]) -> None:
        """Run a task on each learner, then share what they learned."""
        self._collect(self.learner.approximation.take_log())
        while len(self._handles) < len(tasks) - 1:
            self._handles.append(
                (
                    self._pool(self.context, self.learner.approximation.assumed_slope),
                    self.learner.approximation.entries(),
                )
            )
        waiting = []
        for (handle, news), task in zip(self._handles, tasks[1:], strict=False):
            waiting.append((handle, handle(Order(news.copy(), task))))
            news.clear()
        tasks[0].run(self.learner, self._halt)
        self._collect(self.learner.approximation.take_log())
        for handle, wait in waiting:
            report = wait()
            self.learner.approximation.absorb(report.learned)
            self._collect(report.learned, handle)
            self._solves, self._handovers = self._solves + report.solves, self._handovers + report.handovers
        self._checkpoint(when_due=True)

    def _iterate(self) -> None:
        target, width = max(self.settings.gap, 1e-9) * self._bracket.size, self._bracket.upper - self._bracket.lower
        negligible = (NEGLIGIBLE * target, NEGLIGIBLE * max(target, width)) if math.isfinite(width) else (0.0, 0.0)
        limit = self.settings.iterations
        count = self._paths if limit is None else min(self._paths, limit - self.iterations)
        self.position, self.iterations = self.position + count, self.iterations + count
        self._round([Aim(number, *negligible) for number in range(self.position - count, self.position)])
        self._update_bounds()

    def _sweep(self, revisits: Iterable[sweeps.Revisit]) -> None:
        for revisit in revisits:
            shares = revisit.split(self._paths)
            for first in range(0, len(shares[0].places), SWEEP_STEP):
                if self._halt():
                    return
                self._round([share._replace(places=share.places[first : first + SWEEP_STEP]) for share in shares])

    def _sweep_if_due(self) -> None:
        gap = self._bracket.gap
        if not self._bracket.closed(self.settings.gap) and self._schedule.due(self.iterations, gap):
            self._sweep(sweeps.stale_points(self.learner, int(self.iterations * sweeps.SWEPT_SHARE)))
            self._update_bounds()
            self._schedule.note(self.iterations, gap, self._bracket.gap)

    def _update_bounds(self, entries: list[NewRows] | None = None) -> None:
        """A cut that comes near the estimated slope raises it, as do bounds that cross. That voids the points."""
        recent, self._recent = entries or self._recent, []
        self._bracket = self._bracket.tightened(root_bounds(self.learner))
        slope = self.learner.approximation.assumed_slope
        while slope and (self._bracket.crossed or anchors.MARGIN / 2 * anchors.steepest(self.context, recent) > slope):
            if slope > 1e100:
                break
            self._collect(self.learner.approximation.take_log())
            self._solves, self._handovers = self.counts()
            slope = anchors.estimate_slope(self.context, self.learner.approximation)
            self.learner, self._handles = (
                Learner(self.context, self.learner.approximation.copy(slope), self.learner.executor),
                [],
            )
            self._anchor()
            self._bracket = self._bracket._replace(upper=math.inf).tightened(root_bounds(self.learner))
        if self._bracket.crossed:
            raise self.context.crossed(self._bracket.lower, self._bracket.upper, "the root")

    def _record(self) -> Iteration:
        lower, upper = self._bracket.in_sense(self.context.graph.sign)
        self._records.append(Iteration(self.position, lower, upper, self._bracket.gap, self._seconds()))
        return self._records[-1]

    def _checkpoint(self, when_due: bool) -> None:
        if when_due and time.perf_counter() - self._saved_at < CHECKPOINT_SECONDS:
            return
        self._collect(self.learner.approximation.take_log())
        # Taken first: after a failed save it is unknown what was stored, and saving again would hide the first error.
        entries, records, self._unsaved, self._records = self._unsaved, self._records, [], []
        if self._journal is not None and (entries or records):
            self._journal.save(Checkpoint(self.learner.approximation.gather(entries), self.position, records))
        self._saved_at = time.perf_counter()
