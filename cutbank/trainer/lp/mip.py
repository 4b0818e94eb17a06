"""One mixed-integer programme, solved by OR-Tools' SCIP. Its callers check the values by solving an LP with them."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import Program

MARGIN = 2e-8
"""The share of a scaled objective, and of one, that SCIP's bound gives away for its tolerances."""

FAINT, MANY = 1e-7, 16.0
"""SCIP may take a term below FAINT for zero, which matters in a column whose unit is more than MANY."""

_PARAMETERS = "limits/gap = 1e-9\nnumerics/feastol = 1e-8\nmisc/catchctrlc = FALSE\n"


class Explicit(NamedTuple):
    """The least `cost @ columns + constant`. `columns` and `rows` are bounds, (2, count)."""

    matrix: sparse.csr_array
    cost: Floats
    constant: float
    columns: Floats
    rows: Floats


class Whole(NamedTuple):
    """Columns for which `column * unit + origin` must be a whole number."""

    columns: Integers
    unit: Floats
    origin: Floats


class MipAnswer(NamedTuple):
    """The best numbers found, if any, and a lower bound, which is infinite if there are none to find.

    The numbers are whole, but for those of columns too fine for SCIP, which it is given as continuous.
    """

    numbers: Floats | None
    bound: float
    timed_out: bool


def explicit(program: Program, pool: Pool, state: Floats, outcome: Floats) -> Explicit:
    """The program at one state and outcome, with all its pooled lines."""
    row, factor, parameter, value = program.shifts
    shift = np.bincount(row, value * outcome[parameter] * np.append(state, 1.0)[factor], len(program.row_lower) + 1)
    full, lines = program.matrix(outcome), pool.lines[:, : pool.size]
    matrix, cost = full[:-1], full[[-1]].toarray()[0]
    columns = np.array([program.column_lower, program.column_upper])
    rows = np.array([program.row_lower, program.row_upper]) - shift[:-1]
    added, (place, line) = np.array([lines[-1], np.full(pool.size, np.inf)]), np.nonzero(lines[:-1])
    if len(program.cut_columns):
        cuts = sparse.csr_array((lines[place, line], (line, program.cut_columns[place])), (pool.size, len(cost)))
        return Explicit(
            sparse.csr_array(sparse.vstack([matrix, cuts])), cost, shift[-1], columns, np.hstack([rows, added])
        )
    points = sparse.csr_array((lines[place, line], (program.point_rows[place], line)), (rows.shape[1], pool.size))
    matrix, cost = sparse.csr_array(sparse.hstack([matrix, points])), np.append(cost, np.zeros(pool.size))
    return Explicit(matrix, cost, shift[-1], np.hstack([columns, added]), rows)


def _too_fine(lp: Explicit, whole: Whole) -> Flags:
    """Which columns have a term that counts in the column's unit, and that SCIP would lose in steps of one."""
    terms = sparse.coo_array(sparse.vstack([lp.matrix, sparse.csr_array(lp.cost[None])]).tocsc()[:, whole.columns])
    size, unit = np.abs(terms.data), whole.unit[terms.col]
    lost = (unit > MANY) & (size > FAINT / 1000) & (size < FAINT * unit)
    return np.isin(np.arange(len(whole.columns)), terms.col[lost])


def solve_mip(lp: Explicit, whole: Whole, nodes: int, seconds: float | None) -> MipAnswer:
    """The same problem gives the same answer, unless time runs out."""
    from ortools.linear_solver import linear_solver_pb2, pywraplp  # type: ignore[attr-defined]

    messages = linear_solver_pb2

    step, start = np.ones(len(lp.cost)), np.zeros(len(lp.cost))
    kept = ~_too_fine(lp, whole)
    integer = whole.columns[kept]
    step[integer], start[integer] = 1 / whole.unit[kept], -(whole.origin / whole.unit)[kept]
    matrix, rows = sparse.csr_array(lp.matrix @ sparse.diags_array(step)), lp.rows - lp.matrix @ start
    request = messages.MPModelRequest(solver_type=messages.MPModelRequest.SCIP_MIXED_INTEGER_PROGRAMMING)
    request.solver_specific_parameters = f"{_PARAMETERS}limits/totalnodes = {nodes}"
    if seconds is not None:
        request.solver_time_limit_seconds = seconds
    model = request.model
    for lower, upper, cost in zip(*((lp.columns - start) / step).tolist(), (lp.cost * step).tolist(), strict=True):
        model.variable.add(lower_bound=lower, upper_bound=upper, objective_coefficient=cost)
    for column in integer.tolist():
        model.variable[column].is_integer = True
    for row in np.flatnonzero(np.isfinite(rows).any(axis=0)).tolist():
        at = slice(matrix.indptr[row], matrix.indptr[row + 1])
        index, entry = matrix.indices[at].tolist(), matrix.data[at].tolist()
        model.constraint.add(lower_bound=rows[0, row], upper_bound=rows[1, row], var_index=index, coefficient=entry)
    response, started = messages.MPSolutionResponse(), time.perf_counter()
    pywraplp.Solver.SolveWithProto(request, response)
    late = seconds is not None and time.perf_counter() - started >= 0.95 * seconds
    if response.status not in (messages.MPSOLVER_OPTIMAL, messages.MPSOLVER_FEASIBLE):
        return MipAnswer(None, np.inf if response.status == messages.MPSOLVER_INFEASIBLE else -np.inf, late)
    bound = response.best_objective_bound
    bound += lp.constant + lp.cost @ start - MARGIN * (1.0 + abs(bound))
    values = np.array(response.variable_value)[whole.columns]
    numbers = np.where(kept, np.round(values) + 0.0, values * whole.unit + whole.origin)
    return MipAnswer(numbers, float(bound), late and response.status != messages.MPSOLVER_OPTIMAL)
