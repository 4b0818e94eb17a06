"""One LP to solve again and again: the kernel first, and OR-Tools for whatever it cannot settle."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import (
    FAILED,
    INFEASIBLE,
    OPTIMAL,
    UNTRIED,
    Answers,
    Care,
    NoOptimumError,
    Program,
    Terms,
    no_lines,
)
from cutbank.trainer.settings import Solver

if TYPE_CHECKING:
    from cutbank.trainer.lp.glop import Glop
    from cutbank.trainer.lp.kernel import Kernel

FINE = (Care(least_pivot=1e-13), Care(least_pivot=1e-18))
"""A huge penalty makes cuts so steep, and points so high, that a true pivot is smaller than rounding usually is."""

WIDE = tuple(Care(slack=slack, lenient=True) for slack in (1e-8, 1e-6, 1e-4, 1e-2))
"""A state may be infeasible by the rounding of a large level, which is too little to prove. The check still decides."""

LENIENT = (*(care._replace(lenient=True) for care in (Care(), *FINE)), *WIDE)


def _contiguous(
    states: Floats, outcomes: Floats, order: Integers, report: Integers
) -> tuple[Floats, Floats, Integers, Integers]:
    packed = np.ascontiguousarray
    return packed(states, float), packed(outcomes, float), packed(order, np.int64), packed(report, np.int64)


class Resolver:
    """A program with its pool of cuts or points. Each solver is imported only when needed, as both are slow to load."""

    def __init__(self, program: Program, solver: Solver) -> None:
        self.program = program
        self.pool = Pool(len(program.cut_columns) + len(program.point_rows))
        self.solves = self.handovers = 0
        self.kernel: Kernel | None = None
        self._glop: Glop | None = None
        self._solver = solver
        if solver == "auto":
            from cutbank.trainer.lp import kernel

            if kernel.suits(program):
                self.kernel = kernel.Kernel(program, self.pool)

    @classmethod
    def load(cls, solver: Solver) -> None:
        """Solve the smallest LP there is."""
        none, zero = Terms(no_lines(), no_lines(), no_lines(), np.zeros(0)), np.zeros(1)
        program = Program(zero, zero, zero[:0], zero[:0], none, none, 0)
        cls(program, solver).solve(np.zeros((1, 0)), np.ones((1, 1)), np.arange(1), np.arange(1))

    def keep(self, kept: Flags) -> None:
        """Drop the pooled lines not marked. Those that the basis may rest on stay, and are marked in `kept`."""
        if self.kernel:
            kept[self.kernel.working_set()] = True
            self.kernel.renumber(kept)
        if self._glop:
            self._glop.forget()
        self.pool.keep(kept)

    def attempt(
        self,
        states: Floats,
        outcomes: Floats,
        order: Integers,
        report: Integers,
        duals: int = 0,
        whole: bool = False,
        cold: bool = False,
        keeping: bool = False,
    ) -> tuple[Answers, dict[int, int]]:
        """Solve the rows of `outcomes` (n, parameters) listed in `order`, at `states` (1 or n, states).

        `report` lists the columns to return, and `duals` counts the first rows whose duals are wanted. Rows of the
        answers that are not in `order` are zero. With them comes the status of each LP that has no checked optimum.
        That is the first solver's guess, and proves nothing. If only the `whole` batch is of use, the first LP that
        seems infeasible ends it, and those after it are UNTRIED. A `cold` answer does not depend on the LPs before it,
        even where several are optimal. That one, and a `keeping` one, leaves the state that the cuts favour.
        """
        answers, failures = Answers.blank(len(outcomes), self.program.states, len(report), duals), {}
        states, outcomes, order, report = _contiguous(states, outcomes, order, report)
        self.solves += len(order)
        self.handovers += len(order) if self._solver == "auto" and not self.kernel else 0
        solver = self.kernel or self._general()
        solve = partial(self.kernel.solve, keeping=True) if self.kernel and (keeping or cold) else solver.solve
        for at in range(len(order)) if cold else ():
            solver.forget()
            if (status := solve(states, outcomes, order[at : at + 1], report, answers)[1]) != OPTIMAL:
                failures[int(order[at])] = status
        while len(order) and not cold:
            done, status = solve(states, outcomes, order, report, answers)
            if status == OPTIMAL:
                break
            failures[int(order[done])], order = status, order[done + 1 :]
            if whole and status == INFEASIBLE:
                self.solves -= len(order)
                return answers, failures | dict.fromkeys(order.tolist(), UNTRIED)
        return answers, failures

    def insist(
        self, states: Floats, outcomes: Floats, at: int, report: Integers, answers: Answers, *, hand_over: bool = True
    ) -> bool:
        """Try an LP again in every way, at last for an answer that proves one bound or none. Says if it has one."""
        one = (*_contiguous(states, outcomes, np.array([at]), report), answers)
        if self._by_kernel(FINE if self.kernel else (Care(), *FINE), *one):
            return True
        if hand_over:
            self.handovers += self.kernel is not None
            if self._general().insist(*one):
                return True
        return self._by_kernel(LENIENT, *one)

    def solve(
        self,
        states: Floats,
        outcomes: Floats,
        order: Integers,
        report: Integers,
        *,
        duals: int = 0,
        confirm: bool = True,
    ) -> Answers:
        """As `attempt`, but raises NoOptimumError. With `confirm` that takes more than the first solver's guess."""
        answers, failures = self.attempt(states, outcomes, order, report, duals)
        for at, status in failures.items():
            if not ((confirm or status == FAILED) and self.insist(states, outcomes, at, report, answers)):
                raise NoOptimumError(status, at)
        return answers

    def variant(self, program: Program) -> "Resolver":
        """Another program over the same pooled lines as they are now."""
        other = Resolver(program, self._solver)
        other.pool.add(self.pool.lines[:, : self.pool.size].T)
        return other

    def _by_kernel(
        self, cares: Sequence[Care], states: Floats, outcomes: Floats, order: Integers, report: Integers, into: Answers
    ) -> bool:
        from cutbank.trainer.lp import kernel

        if not kernel.suits(self.program):
            return False
        solver = self.kernel or kernel.Kernel(self.program, self.pool)
        try:
            for care in cares:
                solver.start_over(care)
                if solver.solve(states, outcomes, order, report, into)[1] == OPTIMAL:
                    return True
            return False
        finally:
            solver.start_over(Care())

    def _general(self) -> "Glop":
        if self._glop is None:
            from cutbank.trainer.lp.glop import Glop

            self._glop = Glop(self.program, self.pool)
        return self._glop
