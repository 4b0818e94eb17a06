"""The learners of one training: how many there are, their threads, and the rounds in which they work and trade."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from cutbank.trainer.sddp.approximation import Approximation, NewRows
from cutbank.trainer.sddp.checkpoints import Checkpoints
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import LIGHT_CALL
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.parallel import Finding, LearnerHandle, LearnerPool, LocalPool, Order, Task
from cutbank.trainer.sddp.sweeps import Revisit
from cutbank.trainer.sddp.worker import Worker

HEAVY_STEP = 50_000
"""Work, as outcomes times terms, above which one step fills the threads."""

STARTING, MOVING = 4e7, 1.2e8
"""Work, as LPs times terms, after which processes are started for the other learners, and they move there.

That is about one second and three. They start anew at that point wherever they run, so the result is the same.
"""

TESTED_PATHS = 150
"""About the work of a test. Where that alone is worth a process, the learners run there from the start."""

SWEEP_STEP = 32
"""The states that a learner evaluates in one round of a sweep, so that checkpoints come between."""


def choose_paths(context: Context) -> tuple[int, bool]:
    """How many learners run side by side, and whether the work is worth threads."""
    steps = [each.family.work for each in context.graph.heads] or [[0]]
    calls = [work for step in steps for work in step]
    threaded = sum(calls) / len(calls) >= LIGHT_CALL
    apart = sum(calls) / len(steps) >= LIGHT_CALL and context.settings.bounds == "sampled"  # in processes, if it lasts
    wide = len(calls) >= 2 * len(steps) and sum(calls) / len(steps) >= HEAVY_STEP
    return context.settings.paths or (2 if (threaded or apart) and not wide else 1), threaded or apart


class Team:
    """The `lead` runs here and holds the policy's approximation. The others report to it."""

    def __init__(
        self, context: Context, approximation: Approximation, checkpoints: Checkpoints, halt: Callable[[], bool]
    ) -> None:
        self.lead, (self.paths, self._threaded) = Learner(context, approximation), choose_paths(context)
        self._checkpoints, self._halt = checkpoints, halt
        self._local, self._workers, self._cores = LocalPool(None, halt), list[Worker](), 0
        self._pool: LearnerPool | None = None
        self._others: list[tuple[LearnerHandle, list[NewRows]]] = []  # each with the news that it has yet to be sent
        self._recent: list[NewRows] = []
        self._solves = self._handovers = self._others_solves = 0
        children = [child for each in context.graph.heads for child in each.children]
        self._terms = sum(len(each.node.stage.term_value) for each in children) / max(len(children), 1)
        branches = sum(len(each.outcomes.values) for each in children) / max(len(context.graph.heads), 1)
        test = TESTED_PATHS * context.graph.depth * branches * self._terms
        self._moved = context.settings.bounds == "sampled" and test > STARTING

    @contextmanager
    def at_work(self, pool: LearnerPool | None) -> Iterator[None]:
        """A single learner shares each step's children among the threads. Several take a thread each."""
        threads = self.lead.context.settings.threads or os.cpu_count() or 1
        with ThreadPoolExecutor(threads if self.paths == 1 else max(threads - 1, 1)) as threaded:
            executor = threaded if self._threaded and threads > 1 else None
            self.lead.executor = executor if self.paths == 1 else None
            self._pool, self._local = pool, LocalPool(executor, self._halt)
            self._cores = min(self.paths, threads) - 1 if executor and not pool else 0
            self._hire(start=self._moved)
            try:
                yield
            finally:
                for worker in self._workers:
                    worker.release()

    def _hire(self, *, start: bool) -> None:
        solver = self.lead.context.settings.solver
        while len(self._workers) < self._cores and (worker := Worker.at_hand(solver, start=start)):
            self._workers.append(worker)
        self._cores = len(self._workers) if start else self._cores

    def _muster(self, count: int) -> None:
        """Have so many other learners."""
        context, approximation = self.lead.context, self.lead.approximation
        work = self.paths * self._others_solves * self._terms
        if work > STARTING:
            self._hire(start=True)
        if work > MOVING and not self._moved:
            self._others, self._moved = [], True
        for at in range(len(self._others), count):
            if at < len(self._workers):
                handle = self._workers[at].learner(context, approximation.assumed_slope, self._halt, self._local)
            else:
                handle = (self._pool or self._local)(context, approximation.assumed_slope)
            self._others.append((handle, approximation.entries()))

    def counts(self) -> tuple[int, int]:
        solves, handovers = self.lead.counts()
        return self._solves + solves, self._handovers + handovers

    def _collect(self, entries: list[NewRows], source: LearnerHandle | None = None) -> None:
        self._checkpoints.unsaved += entries
        self._recent += entries
        for handle, news in self._others:
            if handle is not source:
                news += entries

    def take_recent(self) -> list[NewRows]:
        """What was learned since this was last asked."""
        self._collect(self.lead.approximation.take_log())
        recent, self._recent = self._recent, []
        return recent

    def save(self, when_due: bool = True) -> None:
        if not when_due or self._checkpoints.due():
            self._collect(self.lead.approximation.take_log())
            self._checkpoints.save(self.lead.approximation)

    def run(self, tasks: Sequence[Task[Finding]]) -> list[Finding]:
        """One round: a task on each learner, who then share what they learned."""
        lead, approximation = self.lead, self.lead.approximation
        self._collect(approximation.take_log())
        self._muster(len(tasks) - 1)
        waiting = []
        for (handle, news), task in zip(self._others, tasks[1:], strict=False):
            waiting.append((handle, handle(Order(news.copy(), task))))
            news.clear()
        lead.halt = self._halt
        findings = [tasks[0].run(lead, self._halt)]
        self._collect(approximation.take_log())
        for handle, wait in waiting:
            report = wait()
            findings.append(report.finding)
            approximation.absorb(report.learned)
            self._collect(report.learned, handle)
            self._solves, self._handovers = self._solves + report.solves, self._handovers + report.handovers
            self._others_solves += report.solves
        self.save()
        return findings

    def sweep(self, revisits: Iterable[Revisit]) -> None:
        for revisit in revisits:
            shares = revisit.split(self.paths)
            for first in range(0, len(shares[0].places), SWEEP_STEP):
                if self._halt():
                    return
                self.run([share._replace(places=share.places[first : first + SWEEP_STEP]) for share in shares])

    def assume(self, slope: float) -> None:
        """Start again without the points that rest on any other estimate."""
        self._collect(self.lead.approximation.take_log())
        self._solves, self._handovers = self.counts()
        lead = self.lead
        self.lead, self._others = Learner(lead.context, lead.approximation.copy(slope), lead.executor), []
