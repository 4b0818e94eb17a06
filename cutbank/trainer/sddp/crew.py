"""Lanes that iterate side by side and trade what they learned after each round.

A lane's work depends only on what it has been sent. So threads, or machines, change when it runs but not what it finds.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple, Protocol

from cutbank.trainer.problem import Problem
from cutbank.trainer.sddp.book import Book, Entry
from cutbank.trainer.sddp.graph import Graph
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.passes import Aim
from cutbank.trainer.sddp.setting import Setting
from cutbank.trainer.sddp.sweeps import Revisit
from cutbank.trainer.settings import Settings


class Order(NamedTuple):
    """One round's work for a lane: what the others have learned, and an iteration or its share of a sweep."""

    news: list[Entry]
    task: Aim | Revisit


class Report(NamedTuple):
    learned: list[Entry]
    solves: int
    handovers: int


class Runner:
    """A lane that takes orders. Given the same orders from its start, a new runner makes the same reports."""

    def __init__(self, setting: Setting, assumed_slope: float) -> None:
        self._lane = Lane(setting, Book(setting.functions.signatures, assumed_slope))
        self._counted = (0, 0)

    @classmethod
    def of(cls, problem: Problem, settings: Settings, assumed_slope: float) -> "Runner":
        return cls(Setting(Graph(problem), settings), assumed_slope)

    def run(self, order: Order, halt: Callable[[], bool] = lambda: False) -> Report:
        self._lane.book.absorb(order.news)
        order.task.run(self._lane, halt)
        (solves, handovers), self._counted = self._counted, self._lane.counts()
        return Report(self._lane.book.take_log(), self._counted[0] - solves, self._counted[1] - handovers)


Worker = Callable[[Order], Callable[[], Report]]
"""Starts an order on one lane, and returns the function that waits for its report."""


class Crew(Protocol):
    """Where the lanes after the first one run."""

    def __call__(self, setting: Setting, assumed_slope: float) -> Worker:
        """A new lane with an empty book."""


class LocalCrew:
    """Lanes in this process: on the executor's threads, or one after another without one."""

    def __init__(self, executor: Executor | None, halt: Callable[[], bool]) -> None:
        self._executor, self._halt = executor, halt

    def __call__(self, setting: Setting, assumed_slope: float) -> Worker:
        runner = Runner(setting, assumed_slope)

        def start(order: Order) -> Callable[[], Report]:
            if self._executor is None:
                return lambda: runner.run(order, self._halt)
            return self._executor.submit(runner.run, order, self._halt).result

        return start
