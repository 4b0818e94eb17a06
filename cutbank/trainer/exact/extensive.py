"""The exact optimum of a small acyclic problem, as one LP over its whole scenario tree.

It shares no solver and no LP with training, so each is a check on the other.
"""

import graphlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cutbank.errors import InfeasibleError, ModelError, SolverError, UnboundedError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.exact.scenario_tree import Branch, Fork, fork_after, root_fork
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP

TOLERANCE = 1e-9


@dataclass(frozen=True)
class ExtensiveSolution:
    """The optimum in the problem's own sense. `decision` is that of the first stage, unless the stage is random."""

    value: float
    decision: dict[str, float] | None


def solve_extensive(problem: Problem, *, size_limit: int = 1_000_000) -> ExtensiveSolution:
    """Solve a problem whose risk measures are all polyhedral. An LP of over `size_limit` coefficients is refused."""
    check_problem(problem, warn=False)
    try:
        graphlib.TopologicalSorter({name: node.successors for name, node in problem.nodes.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise ModelError(f"the graph is cyclic ({cycle}), so its scenario tree has no end: train it instead") from None

    program, sign, root = _Program(size_limit), 1.0 if problem.sense == "min" else -1.0, root_fork(problem)
    initial = {name: program.columns(1, value, value)[0] for name, value in problem.initial_state.items()}
    costs = program.columns(len(root.branches))
    optimum = _measure(program, root, costs)
    pending = deque((branch, initial, cost) for branch, cost in zip(root.branches, costs, strict=True))
    forks: dict[tuple[tuple[str, float], ...], Fork] = {}
    first: dict[str, int] | None = None
    while pending:
        branch, incoming, cost = pending.popleft()
        stage, known = problem.nodes[next(iter(branch.belief))].stage, tuple(branch.belief.items())
        if known not in forks:
            forks[known] = fork_after(problem, branch.belief)
        fork = forks[known]
        costs = program.columns(len(fork.branches))
        future = _measure(program, fork, costs)
        columns = _add_stage(program, stage, branch, incoming, sign, [(future, fork.discount), (cost, -1.0)])
        for limit in stage.risk_limits if fork.branches else ():
            _add_risk_limit(program, limit, fork, columns)
        outgoing = {name: columns[at] for name, at in stage.outgoing.items()}
        pending.extend((child, outgoing, cost) for child, cost in zip(fork.branches, costs, strict=True))
        if first is None:
            first = {name: column for name, column in zip(stage.columns, columns, strict=True) if name[0] != "_"}

    solution = program.minimise(optimum)
    decision = {name: float(solution[at]) for name, at in (first or {}).items()} if len(root.branches) == 1 else None
    return ExtensiveSolution(sign * root.discount * float(solution[optimum]) + 0.0, decision)


class _Program:
    """An LP that grows by blocks. Its column `one` is fixed at one, and carries the constants."""

    def __init__(self, size_limit: int) -> None:
        self._size_limit, self._size, self._width, self._height = size_limit, 0, 0, 0
        self._column_bounds: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._entries: list[tuple[Integers, Integers, Floats]] = []
        self.one: int = self.columns(1, 1.0, 1.0)[0]

    def columns(self, count: int, lower: float | Floats = -np.inf, upper: float | Floats = np.inf) -> Integers:
        self._column_bounds.append(_pairs(count, lower, upper))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(
        self, count: int, entries: tuple[Integers, Integers, Floats], lower: float | Floats, upper: float | Floats
    ) -> None:
        """Add `count` rows from (row within the block, column, value) entries, which may repeat."""
        self._size += len(entries[0])
        if self._size > self._size_limit:
            raise ModelError(
                f"the extensive form has more than {self._size_limit:,} coefficients: it grows with the number of "
                "paths through the problem. Train it instead, shorten the horizon, or raise size_limit"
            )
        self._entries.append((entries[0] + self._height, entries[1], entries[2]))
        self._row_bounds.append(_pairs(count, lower, upper))
        self._height += count

    def row(self, terms: Sequence[tuple[int, float]], lower: float, upper: float) -> None:
        columns, values = zip(*terms, strict=True)
        self.rows(1, (np.zeros(len(terms), np.int64), np.array(columns), np.array(values)), lower, upper)

    def define(self, terms: Sequence[tuple[int, float]]) -> int:
        """A column equal to the sum of the (column, coefficient) terms."""
        if len(terms) == 1 and terms[0][1] == 1:
            return terms[0][0]
        column: int = self.columns(1)[0]
        self.row([*terms, (column, -1.0)], 0.0, 0.0)
        return column

    def minimise(self, column: int) -> Floats:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self._height, self._width))
        lower, upper = np.concatenate(self._row_bounds).T
        equal = lower == upper
        above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        cost = np.zeros(self._width)
        cost[column] = 1.0
        # Presolve may not tell infeasible from unbounded, so a failure is confirmed without it.
        for presolve in (True, False):
            solved = linprog(  # type: ignore[call-overload]  # the stubs omit sparse matrices
                cost,
                sparse.vstack([matrix[below], -matrix[above]]),
                np.append(upper[below], -lower[above]),
                matrix[equal],
                lower[equal],
                np.concatenate(self._column_bounds),
                options={
                    "presolve": presolve,
                    "primal_feasibility_tolerance": TOLERANCE,
                    "dual_feasibility_tolerance": TOLERANCE,
                },
            )
            if solved.status == 0:
                return np.asarray(solved.x)
        if solved.status == 2:
            raise InfeasibleError("the extensive form is infeasible: no policy meets the constraints on every path")
        if solved.status == 3:
            raise UnboundedError("the extensive form is unbounded: some policy improves the objective without limit")
        raise SolverError(f"the extensive form was not solved: {solved.message}")


def _pairs(count: int, lower: float | Floats, upper: float | Floats) -> Floats:
    bounds = np.empty((count, 2))
    bounds[:, 0], bounds[:, 1] = lower, upper
    return bounds


def _add_stage(
    program: _Program,
    stage: StageLP,
    branch: Branch,
    incoming: Mapping[str, int],
    sign: float,
    balance: Sequence[tuple[int, float]],
) -> Integers:
    """Add one decision and return its columns. Its cost plus the (column, coefficient) terms of `balance` is zero."""
    columns, last = program.columns(len(stage.columns), stage.column_lower, stage.column_upper), len(stage.rows)
    factors = np.append(columns, [*(incoming[name] for name in stage.incoming), program.one])
    values = stage.term_value * np.array([1.0, *(branch.observation[name] for name in stage.noise)])[stage.term_noise]
    entries = (
        np.append(stage.term_row, [last] * len(balance)),
        np.append(factors[stage.term_factor], [column for column, _ in balance]),
        np.append(np.where(stage.term_row == last, sign * values, values), [value for _, value in balance]),
    )
    program.rows(last + 1, entries, np.append(stage.row_lower, 0.0), np.append(stage.row_upper, 0.0))
    return columns


def _measure(program: _Program, fork: Fork, costs: Integers) -> int:
    """A column whose least value is the fork's measure of the branches' `costs`, before discounting."""
    parts = [program.define([(costs[at], weight) for at, weight in part]) for part in fork.parts]
    if fork.form is None:
        return parts[0] if parts else program.one  # with nothing to follow the discount is zero, so any column will do
    columns = np.append(parts, program.columns(len(fork.form.lower), fork.form.lower))
    matrix = fork.form.matrix.tocoo()
    program.rows(matrix.shape[0], (matrix.row.astype(np.int64), columns[matrix.col], matrix.data), 0.0, np.inf)
    return program.define([(columns[at], fork.form.cost[at]) for at in np.flatnonzero(fork.form.cost)])


def _add_risk_limit(program: _Program, limit: RiskLimit, fork: Fork, columns: Integers) -> None:
    """By the minimax theorem, the worst CVaR is the least of a threshold plus the worst mean excess over the tail."""
    threshold, excesses = program.columns(1)[0], program.columns(len(fork.branches), 0.0)
    for branch, excess in zip(fork.branches, excesses, strict=True):
        loss = np.array([branch.observation[name] for name in limit.noise]) @ limit.exposure
        terms = [(column, value) for column, value in zip([*columns, program.one], loss, strict=True) if value]
        program.row([*terms, (threshold, -1.0), (excess, -1.0)], -np.inf, 0.0)
    worst_excess = _measure(program, fork, excesses)
    program.row([(threshold, 1.0), (worst_excess, 1 / limit.tail), (columns[limit.margin], -1.0)], -np.inf, 0.0)
