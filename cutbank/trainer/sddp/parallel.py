"""Learners that iterate side by side and trade what they learned after each round.

A learner's work depends only on what it has been sent. Threads or machines change when it runs, not what it finds.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple, Protocol, TypeVar

from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.sddp.approximation import Approximation, NewRows
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.floors import prepare
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.settings import Settings

Finding = TypeVar("Finding", covariant=True)


class Task(Protocol[Finding]):
    """An iteration, a share of a sweep, or a block of a test."""

    def run(self, learner: Learner, halt: Callable[[], bool]) -> Finding: ...


class Order(NamedTuple):
    """One round's work for a learner: what the others have learned, and its task."""

    news: list[NewRows]
    task: "Task[Any]"


class Report(NamedTuple):
    learned: list[NewRows]
    solves: int
    handovers: int
    finding: Any


class Runner:
    """A learner that takes orders. Given the same orders from its start, a new runner makes the same reports."""

    def __init__(self, context: Context, assumed_slope: float) -> None:
        self.context = context
        self._learner = Learner(context, Approximation(context.functions.signatures, assumed_slope))
        self._counted = (0, 0)

    @classmethod
    def of(cls, problem: Problem, settings: Settings, assumed_slope: float) -> "Runner":
        return cls(prepare(problem, settings), assumed_slope)

    def run(self, order: Order, halt: Callable[[], bool] = lambda: False) -> Report:
        self._learner.approximation.absorb(order.news)
        self._learner.halt = halt
        finding = order.task.run(self._learner, halt)
        (solves, handovers), self._counted = self._counted, self._learner.counts()
        return Report(
            self._learner.approximation.take_log(), self._counted[0] - solves, self._counted[1] - handovers, finding
        )


LearnerHandle = Callable[[Order], Callable[[], Report]]
"""Starts an order on one learner, and returns the function that waits for its report."""


class LearnerPool(Protocol):
    """Where the learners after the first one run."""

    def __call__(self, context: Context, assumed_slope: float) -> LearnerHandle:
        """A new learner with an empty approximation."""


class LocalPool:
    """Learners in this process: on the executor's threads, or one after another without one."""

    def __init__(self, executor: Executor | None, halt: Callable[[], bool]) -> None:
        self._executor, self._halt = executor, halt

    def __call__(self, context: Context, assumed_slope: float) -> LearnerHandle:
        runner = Runner(context, assumed_slope)

        def start(order: Order) -> Callable[[], Report]:
            if self._executor is None:
                return lambda: runner.run(order, self._halt)
            return self._executor.submit(runner.run, order, self._halt).result

        return start
