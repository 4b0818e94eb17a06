"""The general solver: OR-Tools' GLOP, warm-started from solve to solve, with the kernel's check on each answer."""

from typing import NamedTuple

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp  # type: ignore[attr-defined]
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import (
    FAILED,
    INFEASIBLE,
    MOST_ROUNDING,
    ROUNDING,
    TOLERANCE,
    UNBOUNDED,
    Answers,
    NoOptimumError,
    Program,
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
    shift: Floats


def _adder(targets: Integers, count: int) -> sparse.csr_array:
    """The matrix that sums terms into their targets."""
    return sparse.csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def _optimal(
    value: Floats, lower: Floats, upper: Floats, reduced: Floats, primal: Floats, dual: Floats
) -> tuple[Flags, Floats]:
    """Whether every bound holds, with each variable that has a reduced cost on the bound it points to. NaN fails.

    Also the variables' terms in the dual objective.
    """
    room = TOLERANCE * (1.0 + np.abs(value)) + primal
    above, below = value - lower, upper - value
    inside = (above >= -room) & (below >= -room)
    signed = ((reduced <= dual) | (above <= room)) & ((reduced >= -dual) | (below <= room))
    return np.all(inside & signed, axis=1), reduced * np.where(
        above <= room, lower, np.where(below <= room, upper, 0.0)
    )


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

    def _accept(self, data: _Data, all_values: Floats, all_duals: Floats, report: Integers, answers: Answers) -> Flags:
        """Record the answers whose columns and duals prove each other optimal, and say which those are."""
        program, pool, rows = self._program, self._pool, len(self._program.row_lower)
        values, duals = all_values[:, : len(program.column_lower)], all_duals[:, :rows]
        prices = np.column_stack([-duals, np.ones(len(duals))])
        lines, bounds = pool.lines[:-1, : pool.size], pool.lines[-1, : pool.size]
        activity = (self._to_rows @ (data.entries * values[:, program.entries.column]).T).T
        reduced = (self._to_columns @ (data.entries * prices[:, program.entries.row]).T).T
        if self._has_cuts:
            pooled_value, pooled_reduced = values[:, program.cut_columns] @ lines, all_duals[:, rows:]
            reduced[:, program.cut_columns] -= pooled_reduced @ lines.T
        else:
            pooled_value, pooled_reduced = all_values[:, values.shape[1] :], -duals[:, program.point_rows] @ lines
            activity[:, program.point_rows] += pooled_value @ lines.T
        primal, dual = (
            np.minimum(ROUNDING * np.abs(each).max(axis=1, keepdims=True, initial=0.0), MOST_ROUNDING)
            for each in (all_values, all_duals)
        )
        lower, upper = program.row_lower - data.shift[:, :-1], program.row_upper - data.shift[:, :-1]
        checks = [
            _optimal(value, least, most, price, primal, TOLERANCE + dual)
            for value, least, most, price in (
                (values, program.column_lower, program.column_upper, reduced),
                (activity[:, :-1], lower, upper, duals),
                (pooled_value, bounds, np.full(pool.size, np.inf), pooled_reduced),
            )
        ]
        terms = np.hstack([terms for _, terms in checks])
        objective = terms.sum(axis=1)
        agreed = np.abs(activity[:, -1] - objective) <= TOLERANCE * (1.0 + np.abs(terms).sum(axis=1))
        passed: Flags = agreed & checks[0][0] & checks[1][0] & checks[2][0]
        pool.usage[: pool.size] += np.abs((pooled_reduced if self._has_cuts else pooled_value)[passed]).sum(axis=0)
        places = data.places[passed]
        answers.objective[places] = (objective + data.shift[:, -1])[passed]
        answers.gradient[places] = (self._shift_states @ (data.factors * prices[:, program.shifts.row]).T).T[passed]
        answers.columns[places], answers.duals[places] = (
            values[passed][:, report],
            duals[passed, : answers.duals.shape[1]],
        )
        return passed

    def _retry(self, data: _Data, warm_verdict: int, report: Integers, answers: Answers) -> None:
        """Solve one LP cold in several ways. Two must agree that it has no optimum, and why."""
        verdicts = [warm_verdict]
        for parameters in COLD:
            self.forget()
            values, duals, verdict = self._run(data, parameters)
            if self._accept(data, values, duals, report, answers)[0]:
                return
            if verdict != FAILED and verdict in verdicts:
                break
            verdicts.append(verdict)
        else:
            verdict = verdicts[1]
        self.forget()
        raise NoOptimumError(verdict, int(data.places[0]))

    def solve(self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers) -> None:
        """See `Resolver.solve`."""
        entries, shifts = self._program.entries, self._program.shifts
        while len(order):
            places = order[:CHUNK]
            factors = shifts.value * outcomes[places][:, shifts.parameter]
            moved = np.column_stack([states[places if len(states) > 1 else places * 0], np.ones(len(places))])
            shift = (self._shift_rows @ (factors * moved[:, shifts.column]).T).T
            data = _Data(places, entries.value * outcomes[places][:, entries.parameter], factors, shift)
            values, duals, verdict = self._run(data, WARM)
            tried = min(len(places), 1 + int((~np.isnan(values).any(axis=1)).sum()))
            for at in np.flatnonzero(~self._accept(data, values, duals, report, answers)[:tried]):
                one = _Data(*(part[[at]] for part in data))  # type: ignore[arg-type]
                self._retry(one, verdict if at == tried - 1 else FAILED, report, answers)
            order = order[tried:]
