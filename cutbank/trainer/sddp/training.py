"""The SDDP loop: rounds of forward and backward passes, the bounds, and checkpoints, until a reason to stop."""

import math
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from cutbank.errors import CutbankError, ModelError, SolverError
from cutbank.trainer.records import Checkpoint, Iteration, Journal, Learned, Status
from cutbank.trainer.sddp import anchors, warm
from cutbank.trainer.sddp.book import Book, Entry
from cutbank.trainer.sddp.bounds import Bracket, open_bracket, root_bounds
from cutbank.trainer.sddp.crew import Crew, LocalCrew, Order, Worker, iterate
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.passes import Aim
from cutbank.trainer.sddp.setting import Setting

CHECKPOINT_SECONDS = 1.0
NEGLIGIBLE = float(os.environ.get("NEG", 0.25))
"""A forward pass ends where the gap is this share of the one aimed at; in a cycle, of the present one if that is more."""

LIGHT_CALL, HEAVY_STEP = 4000, 100_000
"""Work, as outcomes times terms, below which threads only wait for the interpreter, and above which one step fills them."""


class _HaltedError(Exception):
    """Ends the work before the first iteration."""


def crossed_error(setting: Setting, bracket: Bracket) -> CutbankError:
    problem, sign = setting.graph.problem, setting.graph.sign
    said = f"the bounds crossed: the cuts give {sign * bracket.lower!r} and the inner points {sign * bracket.upper!r}"
    if problem.slopes or problem.bound is not None:
        return ModelError(
            f"{said}. The model's declared `slopes` or `bound` do not hold: correct them or leave them out"
        )
    return SolverError(f"{said}. Look for coefficients of very different sizes, and check the store with `db check`")


def choose_paths(setting: Setting) -> tuple[int, bool]:
    """How many lanes run side by side, and whether a single lane shares each step's children among threads."""
    steps = [
        [len(child.outcomes.values) * len(child.site.stage.term_value) for child in future.children]
        for future in setting.graph.futures.values()
    ] or [[0]]
    calls = [work for step in steps for work in step]
    threaded = sum(calls) / len(calls) >= LIGHT_CALL
    wide = len(calls) >= 2 * len(steps) and sum(calls) / len(steps) >= HEAVY_STEP / 2
    return setting.settings.paths or (2 if threaded and not wide else 1), threaded


class Training:
    """One call's work. The first lane runs here and its book is the policy's; other lanes report to it."""

    def __init__(
        self, setting: Setting, book: Book, journal: Journal | None, position: int, stop: Callable[[], bool]
    ) -> None:
        self.setting, self.settings, self.position = setting, setting.settings, position
        self.lane = Lane(setting, book)
        self.iterations = self._solves = self._handovers = 0
        self.started = self._saved_at = time.perf_counter()
        self._journal, self._stop, self._ending = journal, stop, False
        self._unsaved: list[Entry] = []
        self._recent: list[Entry] = []  # since the bounds were last updated
        self._records: list[Iteration] = []
        self._workers: list[tuple[Worker, list[Entry]]] = []  # each with the news that it has yet to be sent
        self._bracket = open_bracket(setting)

    def counts(self) -> tuple[int, int]:
        solves, handovers = self.lane.counts()
        return self._solves + solves, self._handovers + handovers

    def limit_reached(self) -> Status | None:
        if self._ending or self._stop():
            return "interrupted"
        if self.settings.time_limit is not None and time.perf_counter() - self.started >= self.settings.time_limit:
            return "time_limit"
        return "iteration_limit" if self.iterations == self.settings.iterations else None

    def _halt(self) -> bool:
        return self.limit_reached() in ("interrupted", "time_limit")

    def run(
        self,
        closed: Callable[[], bool],
        progress: Callable[[Iteration], None],
        old: Mapping[str, Learned],
        crew: Crew | None,
    ) -> Status:
        """`closed` has the last word on the gap, from the whole book."""
        paths, threaded = choose_paths(self.setting)
        threads = self.settings.threads or os.cpu_count() or 1
        with ThreadPoolExecutor(threads if paths == 1 else max(threads - 1, 1)) as pool:
            executor = pool if threaded and threads > 1 else None
            self.lane.executor = executor if paths == 1 else None
            try:
                self._start(old)
                while not (self._bracket.closed(self.settings.gap) and closed()):
                    if status := self.limit_reached():
                        return status
                    self._round(paths, crew or LocalCrew(executor, self._halt))
                    self._update_bounds()
                    progress(self._record())
                    self._checkpoint(when_due=True)
                return "converged"
            except _HaltedError:
                return self.limit_reached() or "interrupted"
            finally:
                self._ending = True
                self._checkpoint(when_due=False)

    def _pause(self, timed: bool = False) -> None:
        """Between the steps before the first iteration. The time limit waits for the anchors: they give a decision."""
        self._checkpoint(when_due=True)
        if self._stop() or (timed and self._halt()):
            raise _HaltedError

    def _start(self, old: Mapping[str, Learned]) -> None:
        book = self.lane.book
        new = {each for each in self.setting.graph.futures.values() if not book.table(each.address, False).size}
        self._anchor()
        if old:
            warm.evaluate_again(self.lane, old, new, lambda: self._pause(timed=True))
        self._update_bounds(self.lane.book.entries())

    def _anchor(self) -> None:
        anchoring = anchors.Anchoring(self.lane, self._pause)
        anchoring.outer()
        if self.settings.bounds == "both":
            anchoring.inner()

    def _collect(self, entries: list[Entry], source: Worker | None = None) -> None:
        self._unsaved += entries
        self._recent += entries
        for worker, news in self._workers:
            if worker is not source:
                news += entries

    def _round(self, paths: int, crew: Crew) -> None:
        lane, left = self.lane, self.settings.iterations
        self._collect(lane.book.take_log())
        while len(self._workers) < paths - 1:
            self._workers.append((crew(self.setting, lane.book.assumed_slope), lane.book.entries()))
        target = max(self.settings.gap, 1e-9) * self._bracket.size
        width = self._bracket.upper - self._bracket.lower
        negligible = (NEGLIGIBLE * target, NEGLIGIBLE * max(target, width)) if math.isfinite(width) else (0.0, 0.0)
        waiting = []
        for worker, news in self._workers[: None if left is None else left - self.iterations - 1]:
            waiting.append((worker, worker(Order(news.copy(), Aim(self.position + len(waiting) + 1, *negligible)))))
            news.clear()
        iterate(lane, Aim(self.position, *negligible), self._halt)
        self._collect(lane.book.take_log())
        for worker, wait in waiting:
            report = wait()
            lane.book.absorb(report.learned)
            self._collect(report.learned, worker)
            self._solves, self._handovers = self._solves + report.solves, self._handovers + report.handovers
        self.position, self.iterations = self.position + 1 + len(waiting), self.iterations + 1 + len(waiting)

    def _update_bounds(self, entries: list[Entry] | None = None) -> None:
        """A cut that comes near the estimated slope raises it, as do bounds that cross. That voids the points."""
        recent, self._recent = entries or self._recent, []
        self._bracket = self._bracket.tightened(root_bounds(self.lane))
        slope = self.lane.book.assumed_slope
        while slope and (self._bracket.crossed or anchors.MARGIN / 2 * anchors.steepest(self.setting, recent) > slope):
            if slope > 1e100:
                break
            self._collect(self.lane.book.take_log())
            self._solves, self._handovers = self.counts()
            slope = anchors.estimate_slope(self.setting, self.lane.book)
            self.lane, self._workers = Lane(self.setting, self.lane.book.copy(slope), self.lane.executor), []
            self._anchor()
            self._bracket = self._bracket._replace(upper=math.inf).tightened(root_bounds(self.lane))
        if self._bracket.crossed:
            raise crossed_error(self.setting, self._bracket)

    def _record(self) -> Iteration:
        lower, upper = self._bracket.in_sense(self.setting.graph.sign)
        self._records.append(
            Iteration(self.position, lower, upper, self._bracket.gap, time.perf_counter() - self.started)
        )
        return self._records[-1]

    def _checkpoint(self, when_due: bool) -> None:
        if when_due and time.perf_counter() - self._saved_at < CHECKPOINT_SECONDS:
            return
        self._collect(self.lane.book.take_log())
        # Taken first: after a failed save it is unknown what was stored, and saving again would hide the first error.
        entries, records, self._unsaved, self._records = self._unsaved, self._records, [], []
        if self._journal is not None and (entries or records):
            self._journal.save(Checkpoint(self.lane.book.gather(entries), self.position, records))
        self._saved_at = time.perf_counter()
