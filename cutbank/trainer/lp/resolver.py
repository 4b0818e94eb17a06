"""One LP to solve again and again: the kernel first, and OR-Tools for whatever it cannot settle."""

from typing import TYPE_CHECKING

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import FAILED, OPTIMAL, Answers, NoOptimumError, Program, Terms, no_lines
from cutbank.trainer.settings import Solver

if TYPE_CHECKING:
    from cutbank.trainer.lp.glop import Glop
    from cutbank.trainer.lp.kernel import Kernel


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

            if kernel.basis_limit(program) <= kernel.LARGEST_BASIS:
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
        """Solve the rows of `outcomes` (n, parameters) listed in `order`, at `states` (1 or n, states).

        `report` lists the columns to return, and `duals` counts the first rows whose duals are wanted. Rows of the
        answers that are not in `order` are zero. Raises NoOptimumError at the first LP without an optimum.
        Without `confirm`, the kernel's word that an LP is infeasible or unbounded is enough.
        """
        count = len(outcomes)
        states, outcomes = np.ascontiguousarray(states, float), np.ascontiguousarray(outcomes, float)
        order, report = np.ascontiguousarray(order, np.int64), np.ascontiguousarray(report, np.int64)
        answers = Answers(
            np.zeros(count),
            np.zeros((count, self.program.states)),
            np.zeros((count, len(report))),
            np.zeros((count, duals)),
        )
        while len(order):
            if self.kernel:
                done, status = self.kernel.solve(states, outcomes, order, report, answers)
                self.solves += done
                if status == OPTIMAL:
                    break
                order = order[done:]
                if status != FAILED and not confirm:
                    raise NoOptimumError(status, int(order[0]))
            handed, order = np.split(order, [1 if self.kernel else len(order)])
            self.solves += len(handed)
            self.handovers += len(handed) if self._solver == "auto" else 0
            try:
                self._general().solve(states, outcomes, handed, report, answers)
            except NoOptimumError as stop:
                done = int(np.flatnonzero(handed == stop.outcome)[0]) + 1
                if (
                    stop.status != FAILED
                    or self.kernel
                    or not self._rescue(states, outcomes, handed[done - 1 : done], report, answers)
                ):
                    raise
                self.solves -= len(handed) - done
                order = np.concatenate([handed[done:], order])
        return answers

    def _rescue(self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers) -> bool:
        """GLOP alone can miss the tolerance among nearly equal cuts. The kernel's answer must pass the same check."""
        from cutbank.trainer.lp import kernel

        if kernel.basis_limit(self.program) > kernel.LARGEST_BASIS:
            return False
        return kernel.Kernel(self.program, self.pool).solve(states, outcomes, order, report, answers)[1] == OPTIMAL

    def _general(self) -> "Glop":
        if self._glop is None:
            from cutbank.trainer.lp.glop import Glop

            self._glop = Glop(self.program, self.pool)
        return self._glop
