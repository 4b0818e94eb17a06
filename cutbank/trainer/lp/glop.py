"""The general solver: OR-Tools' GLOP, warm-started from solve to solve, with the kernel's check on each answer."""

from typing import NamedTuple

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp  # type: ignore[attr-defined]
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import (
    CANCELLING,
    FAILED,
    FINEST,
    GIVEN_AWAY,
    INFEASIBLE,
    LARGE_PRICES,
    LARGE_TERMS,
    MIXED,
    MOST_ROUNDING,
    NEARLY_FEASIBLE,
    OPTIMAL,
    ROUNDING,
    TOLERANCE,
    UNBOUNDED,
    Answers,
    Program,
    room,
)

_COMMON = "primal_feasibility_tolerance:1e-10 dual_feasibility_tolerance:1e-10 change_status_to_imprecise:false "
WARM = _COMMON + "use_preprocessing:false use_dual_simplex:true use_scaling:false"
COLD = (
    _COMMON + "use_preprocessing:false use_dual_simplex:false use_scaling:false",
    _COMMON + "use_preprocessing:false use_dual_simplex:true use_scaling:true",
    _COMMON + "use_preprocessing:false use_dual_simplex:false use_scaling:true",
    _COMMON + "use_preprocessing:true",
)
CHUNK = 128
"""Answers checked at a time."""

_VERDICTS = {pywraplp.Solver.INFEASIBLE: INFEASIBLE, pywraplp.Solver.UNBOUNDED: UNBOUNDED}


class _Data(NamedTuple):
    """Some LPs of a batch, one a row: their places in it, their terms' values, and what is added to their rows."""

    places: Integers
    entries: Floats
    factors: Floats
    shifts: Floats  # term by term
    shift: Floats


def _adder(targets: Integers, count: int) -> sparse.csr_array:
    """The matrix that sums terms into their targets."""
    return sparse.csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def _summed(adder: sparse.csr_array, terms: Floats) -> tuple[Floats, Floats]:
    """Each LP's sums of terms, and of their sizes."""
    both = (adder @ np.vstack([terms, np.abs(terms)]).T).T
    return both[: len(terms)], both[len(terms) :]


def _swept(values: Floats, lower: Floats | float, upper: Floats | float, share: float) -> Floats:
    """Within their bounds, and on a bound or zero where only rounding keeps them off it."""
    dust = share * np.minimum(ROUNDING * (1.0 + np.abs(values).max(axis=1, keepdims=True, initial=0.0)), MOST_ROUNDING)
    values = np.where(np.abs(values) <= dust, 0.0, values)
    return np.where(values <= lower + dust, lower, np.where(values >= upper - dust, upper, values))


def _pointed_to(prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """The bound that each price points to, or zero where there is no price."""
    return np.where(prices > 0, lower, np.where(prices == 0, 0.0, upper))


class Glop:
    """One program and its pool, mirrored in a GLOP model."""

    def __init__(self, program: Program, pool: Pool) -> None:
        self._program, self._pool = program, pool
        self._has_cuts = len(program.cut_columns) > 0
        rows, columns, (row, column, parameter, _) = len(program.row_lower), len(program.column_lower), program.entries
        self._to_rows, self._to_columns = _adder(row, rows + 1), _adder(column, columns)
        self._shift_rows = _adder(program.shifts.row, rows + 1)
        self._shift_states = _adder(program.shifts.column, program.states + 1)[:-1]
        keys, place = np.unique(row * columns + column, return_inverse=True)
        random = np.unique(place[parameter > 0])
        self._random, self._to_random = (
            [divmod(int(key), columns) for key in keys[random]],
            _adder(place, len(keys))[random],
        )
        self._shifted = np.setdiff1d(program.shifts.row, [rows])
        self._solver: pywraplp.Solver | None = None

    def forget(self) -> None:
        """Build the model anew at the next solve, as when the pool has dropped lines."""
        self._solver = None

    def _build(self) -> pywraplp.Solver:
        program = self._program
        matrix = program.matrix(np.eye(1, program.entries.parameter.max(initial=0) + 1)[0])
        model = linear_solver_pb2.MPModelProto()
        for lower, upper, cost in zip(
            program.column_lower, program.column_upper, matrix[[-1]].toarray()[0], strict=True
        ):
            model.variable.add(lower_bound=lower, upper_bound=upper, objective_coefficient=cost)
        for row in range(len(program.row_lower)):  # with bounds for now, as loading drops a row that has none
            at = slice(matrix.indptr[row], matrix.indptr[row + 1])
            index, entry = matrix.indices[at].tolist(), matrix.data[at].tolist()
            model.constraint.add(lower_bound=0.0, upper_bound=0.0, var_index=index, coefficient=entry)
        solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.LoadModelFromProto(model)
        self._columns, self._rows = solver.variables(), [*solver.constraints(), solver.Objective()]
        for constraint, lower, upper in zip(self._rows, program.row_lower, program.row_upper, strict=False):
            constraint.SetBounds(lower, upper)
        self._mirrored = 0
        return solver

    def _model(self, parameters: str) -> pywraplp.Solver:
        program, pool = self._program, self._pool
        self._solver = solver = self._solver or self._build()
        patience = 1000 + 20 * (len(program.row_lower) + len(program.column_lower) + pool.size)  # GLOP can cycle
        solver.SetSolverSpecificParametersAsString(f"{parameters} max_number_of_iterations:{patience}")
        for line in pool.lines[:, self._mirrored : pool.size].T.tolist():
            if self._has_cuts:
                cut = solver.Constraint(line[-1], np.inf)
                for column, entry in zip(program.cut_columns, line, strict=False):
                    cut.SetCoefficient(self._columns[column], entry)
            else:
                point = solver.NumVar(0.0, np.inf, "")
                for row, entry in zip(program.point_rows, line, strict=False):
                    self._rows[row].SetCoefficient(point, entry)
        self._mirrored = pool.size
        return solver

    def _run(self, data: _Data, parameters: str) -> tuple[Floats, Floats, int]:
        """Columns and duals of each LP up to the first without an optimum, and the last status. The rest are NaN."""
        program, solver = self._program, self._model(parameters)
        values = np.full((len(data.places), solver.NumVariables()), np.nan)
        duals = np.full((len(data.places), solver.NumConstraints()), np.nan)
        shifted, shift = [self._rows[row] for row in self._shifted], data.shift[:, self._shifted]
        lowers, uppers = program.row_lower[self._shifted] - shift, program.row_upper[self._shifted] - shift
        entries = (self._to_random @ data.entries.T).T
        for at, (lower, upper, entry) in enumerate(
            zip(lowers.tolist(), uppers.tolist(), entries.tolist(), strict=True)
        ):
            for constraint, least, most in zip(shifted, lower, upper, strict=True):
                constraint.SetBounds(least, most)
            for (row, column), value in zip(self._random, entry, strict=True):
                self._rows[row].SetCoefficient(self._columns[column], value)
            status = solver.Solve()
            if status != pywraplp.Solver.OPTIMAL:
                break
            response = linear_solver_pb2.MPSolutionResponse()  # a message that is reused never frees its memory
            solver.FillSolutionResponseProto(response)
            values[at], duals[at] = response.variable_value, response.dual_value
        return values, duals, _VERDICTS.get(status, FAILED)

    def _primal(self, data: _Data, all_values: Floats, dust: float) -> tuple[Floats, Floats, Floats, Floats]:
        """As the kernel's `primal_miss`: the columns, the objective, the size of its terms, and the worst miss."""
        program, pool, count = self._program, self._pool, len(self._program.column_lower)
        added = all_values.shape[1] - count
        lower, upper = (
            np.append(program.column_lower, np.zeros(added)),
            np.append(program.column_upper, [np.inf] * added),
        )
        all_values = _swept(all_values, lower, upper, dust)
        values, lines = all_values[:, :count], pool.lines[:, : pool.size]
        activity, terms = _summed(self._to_rows, data.entries * values[:, program.entries.column])
        activity, terms = activity + data.shift, terms + _summed(self._shift_rows, data.shifts)[1]
        worst = np.zeros(len(values))
        if self._has_cuts:
            short = lines[-1] - values[:, program.cut_columns] @ lines[:-1]
            short /= 1.0 + np.abs(values[:, program.cut_columns]) @ np.abs(lines[:-1])
            worst = np.where(short <= TOLERANCE, 0.0, short).max(axis=1, initial=0.0)
        else:
            activity[:, program.point_rows] += all_values[:, count:] @ lines[:-1].T
            terms[:, program.point_rows] += all_values[:, count:] @ np.abs(lines[:-1].T)
        miss = np.maximum(program.row_lower - activity[:, :-1], activity[:, :-1] - program.row_upper)
        allowed = room(terms[:, :-1])
        mixed = program.entries.column[np.isin(program.entries.row, program.point_rows)]
        share = np.maximum(MIXED / np.abs(values[:, mixed]).max(axis=1, keepdims=True, initial=1.0), LARGE_TERMS)
        allowed[:, program.point_rows] = np.minimum(allowed, share * terms[:, :-1] + FINEST)[:, program.point_rows]
        miss = np.where(miss <= allowed, 0.0, miss / (1.0 + terms[:, :-1]))
        return all_values, activity[:, -1], terms[:, -1], np.maximum(worst, miss.max(axis=1, initial=0.0))

    def _dual(self, all_duals: Floats, values: Floats, data: _Data, dust: float) -> tuple[Floats, Floats, Floats]:
        """As the kernel's `dual_check`: the duals, and the terms of the dual objective that no shift enters."""
        program, pool, rows = self._program, self._pool, len(self._program.row_lower)
        lines, added = pool.lines[:, : pool.size], all_duals.shape[1] - rows
        lower, upper = np.append(program.row_lower, lines[-1, :added]), np.append(program.row_upper, [np.inf] * added)
        all_duals = _swept(all_duals, np.where(upper < np.inf, -np.inf, 0), np.where(lower > -np.inf, np.inf, 0), dust)
        prices = np.column_stack([-all_duals[:, :rows], np.ones(len(all_duals))])
        reduced, terms = _summed(self._to_columns, data.entries * prices[:, program.entries.row])
        if self._has_cuts:
            reduced[:, program.cut_columns] -= all_duals[:, rows:] @ lines[:-1].T
            terms[:, program.cut_columns] += all_duals[:, rows:] @ np.abs(lines[:-1].T)
        resting = (_pointed_to(reduced, program.column_lower, program.column_upper) == values) & (
            np.abs(reduced) >= TOLERANCE
        )
        reduced = np.where(~resting & (np.abs(reduced) <= room(terms, LARGE_PRICES)), 0.0, reduced)
        by_columns = reduced * _pointed_to(reduced, program.column_lower, program.column_upper)
        return all_duals, prices, np.hstack([by_columns, all_duals * _pointed_to(all_duals, lower, upper)])

    @np.errstate(invalid="ignore")
    def _accept(
        self,
        data: _Data,
        values: Floats,
        duals: Floats,
        report: Integers,
        answers: Answers,
        dust: float = 1.0,
        lenient: bool = False,
        cancelling: float = np.inf,
    ) -> Flags:
        """Record the answers whose columns and duals prove each other optimal, and say which those are. NaN fails."""
        program, pool = self._program, self._pool
        values, primal, primal_size, miss = self._primal(data, values, dust)
        duals, prices, terms = self._dual(duals, values[:, : len(program.column_lower)], data, dust)
        shifts = data.shifts * prices[:, program.shifts.row]
        dual, size = terms.sum(axis=1) + shifts.sum(axis=1), np.abs(terms).sum(axis=1) + np.abs(shifts).sum(axis=1)
        agreed = np.abs(primal - dual) <= TOLERANCE * (1.0 + primal_size) + LARGE_PRICES * size
        agreed &= ~(size > cancelling * (1.0 + primal_size))
        passed: Flags = miss <= NEARLY_FEASIBLE if lenient else agreed & (miss == 0) & (size < np.inf)
        pooled = duals[:, len(program.row_lower) :] if self._has_cuts else values[:, len(program.column_lower) :]
        pool.usage[: pool.size] += pooled[passed].sum(axis=0)
        terms = np.hstack([terms, shifts[:, program.shifts.column == program.states]])
        intercept = terms.sum(axis=1) - GIVEN_AWAY * np.abs(terms).sum(axis=1)
        upper = np.where(miss == 0, primal + GIVEN_AWAY * (primal_size + np.where(size < np.inf, size, 0.0)), np.inf)
        gradient, sizes = _summed(self._shift_states, data.factors * prices[:, program.shifts.row])
        places = data.places[passed]
        answers.objective[places] = np.where(size < np.inf, dual, primal)[passed]
        answers.bounds[places] = np.column_stack([dual - GIVEN_AWAY * size, upper, intercept, size])[passed]
        answers.gradient[places] = np.where(np.abs(gradient) > ROUNDING * sizes, gradient, 0.0)[passed]
        answers.columns[places] = values[passed][:, report]
        answers.duals[places] = duals[passed, : answers.duals.shape[1]]
        return passed

    def _data(self, states: Floats, outcomes: Floats, places: Integers) -> _Data:
        entries, shifts = self._program.entries, self._program.shifts
        factors = shifts.value * outcomes[places][:, shifts.parameter]
        moved = np.column_stack([states[places if len(states) > 1 else places * 0], np.ones(len(places))])
        terms = factors * moved[:, shifts.column]
        shift = (self._shift_rows @ terms.T).T
        return _Data(places, entries.value * outcomes[places][:, entries.parameter], factors, terms, shift)

    def insist(self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers) -> bool:
        """Solve one LP cold in several ways, until an answer passes or two ways agree that there is no optimum."""
        data, verdicts, found = self._data(states, outcomes, order), [], []
        for parameters in COLD:
            self.forget()
            values, duals, verdict = self._run(data, parameters)
            if any(self._accept(data, values, duals, report, answers, dust)[0] for dust in (1.0, 0.0, 100.0)):
                return True
            if verdict != FAILED and verdict in verdicts:
                break
            verdicts.append(verdict)
            found.append((values, duals))
        self.forget()
        return any(self._accept(data, *each, report, answers, lenient=True)[0] for each in found)

    def solve(
        self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
    ) -> tuple[int, int]:
        """As the kernel's `solve_batch`."""
        for first in range(0, len(order), CHUNK):
            data = self._data(states, outcomes, order[first : first + CHUNK])
            values, duals, verdict = self._run(data, WARM)
            if len(
                failed := np.flatnonzero(~self._accept(data, values, duals, report, answers, 1.0, False, CANCELLING))
            ):
                return first + int(failed[0]), verdict if np.isnan(values[failed[0]]).any() else FAILED
        return len(order), OPTIMAL
