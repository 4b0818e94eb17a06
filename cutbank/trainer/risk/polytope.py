"""Maximising one cost after another over a fixed polytope: the LP inside a measure with moment conditions."""

from typing import Any

import numpy as np
from scipy import sparse

from cutbank.errors import SolverError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.risk.compiled import compiled

LARGEST_TABLEAU = 400_000
ACCURACY = 1e-12
SMALLEST_PIVOT = 1e-9
ROUNDING = 1e-17


class Polytope:
    """The points `x >= 0` with `matrix @ x == target`. They are bounded, and all entries are of order one at most.

    Every call starts from the same vertex, so an answer does not depend on the calls before it. A compiled simplex
    answers where the tableau is small, and OR-Tools where it is not or where that answer fails its check.
    """

    def __init__(self, matrix: sparse.csr_array, vertex: Floats) -> None:
        self.matrix = matrix
        self.target: Floats = matrix @ vertex
        self._start: tuple[Floats, Floats, Integers] | None = None
        if matrix.shape[0] * matrix.shape[1] <= LARGEST_TABLEAU:
            dense = matrix.toarray()
            self._start = (dense, *_tableau(dense, self.target, vertex))

    def maximise(self, cost: Floats) -> Floats:
        """A point with the greatest `cost @ x`. The cost's entries are of order one at most."""
        if self._start is not None:
            matrix, tableau, basis = self._start
            point, error = compiled(_climb)(matrix, self.target, tableau, basis, cost)
            if error <= ACCURACY:
                return np.asarray(point)
        for tolerance in (1e-13, 1e-11, 1e-9):
            solved = _solve(self.matrix, self.target, cost, tolerance)
            if solved is not None:
                return solved
        raise SolverError("no solver found the worst-case weights under a risk measure's moment conditions")


def polytope(matrix: sparse.csr_array, target: Floats) -> Polytope | None:
    """The polytope, or None if it is empty. A target that is out of reach only by rounding is moved into reach."""
    for tolerance in (1e-13, 1e-9):
        vertex = _solve(matrix, target, np.zeros(matrix.shape[1]), tolerance)
        if vertex is not None:
            return Polytope(matrix, vertex)
    return None


def _solve(matrix: sparse.csr_array, target: Floats, cost: Floats, tolerance: float) -> Floats | None:
    from ortools.linear_solver.python import model_builder_helper as glop

    model: Any = glop.ModelBuilderHelper()  # its stubs fit no NumPy array
    size, loss = len(cost), np.where(np.abs(cost) < ROUNDING, 0.0, -cost)  # GLOP refuses an LP with costs near 1e-30
    model.fill_model_from_sparse_data(np.zeros(size), np.full(size, np.inf), loss, target, target, matrix)
    solver = glop.ModelSolverHelper("glop")
    solver.set_solver_specific_parameters(
        f"use_preprocessing: false use_scaling: false max_number_of_iterations: {1000 + 10 * size} "
        f"primal_feasibility_tolerance: {tolerance} dual_feasibility_tolerance: {tolerance}"
    )
    solver.solve(model)
    if solver.status() != glop.SolveStatus.OPTIMAL:
        return None
    point: Floats = np.maximum(solver.variable_values(), 0.0)
    return point if np.abs(matrix @ point - target).max() <= 10 * tolerance else None


def _tableau(matrix: Floats, target: Floats, vertex: Floats) -> tuple[Floats, Integers]:
    """`inverse(basis) @ (matrix, identity, target)` at a vertex, and each row's basic column. Redundant rows go."""
    rows, size = matrix.shape
    tableau = np.hstack((matrix, np.eye(rows), target[:, None]))
    basis = np.full(rows, -1)
    for candidates in (np.flatnonzero(vertex), np.arange(size)):
        while len(candidates) and len(free := np.flatnonzero(basis < 0)):
            entries = np.abs(tableau[np.ix_(free, candidates)])
            if entries.max() < SMALLEST_PIVOT:
                break
            at_row, at_column = np.unravel_index(entries.argmax(), entries.shape)
            row, column = free[at_row], candidates[at_column]
            pivot_row = tableau[row] / tableau[row, column]
            tableau -= np.outer(tableau[:, column], pivot_row)
            tableau[row], basis[row] = pivot_row, column
    return tableau[basis >= 0], basis[basis >= 0]


def _climb(matrix: Floats, target: Floats, start: Floats, start_basis: Integers, cost: Floats) -> tuple[Floats, float]:
    """The primal simplex on a dense tableau. Returns the point, and how far it is from being proven optimal."""
    (rows, size), (height, width) = matrix.shape, start.shape
    tableau, basis, reduced = start.copy(), start_basis.copy(), np.zeros(width)
    for column in range(size):
        reduced[column] = cost[column]
    for row in range(height):
        for column in range(width):
            reduced[column] -= cost[basis[row]] * tableau[row, column]

    for _ in range(50 * height + 100):
        entering, steepest = -1, ACCURACY / 10
        for column in range(size):
            if reduced[column] > steepest:
                entering, steepest = column, reduced[column]
        if entering < 0:
            break
        # Of the rows that nearly tie in the ratio test, the one with the largest pivot leaves.
        step, leaving, pivot = np.inf, -1, SMALLEST_PIVOT
        for row in range(height):
            if tableau[row, entering] > SMALLEST_PIVOT:
                step = min(step, (max(tableau[row, -1], 0.0) + 1e-15) / tableau[row, entering])
        for row in range(height):
            if tableau[row, entering] > pivot and tableau[row, -1] <= step * tableau[row, entering]:
                leaving, pivot = row, tableau[row, entering]
        if leaving < 0:
            break
        basis[leaving] = entering
        pivot_row = tableau[leaving].copy()
        for column in range(width):
            pivot_row[column] /= pivot
            tableau[leaving, column] = pivot_row[column]
            reduced[column] -= steepest * pivot_row[column]
        for row in range(height):
            factor, changed = tableau[row, entering], tableau[row]
            if row != leaving and factor != 0:
                for column in range(width):
                    changed[column] -= factor * pivot_row[column]

    # The check reads the original matrix, so rounding in the tableau cannot hide a wrong answer.
    point, profit, error, gap = np.zeros(size), cost.copy(), 0.0, 0.0
    for row in range(height):
        point[basis[row]] = max(tableau[row, -1], 0.0)
    for row in range(rows):
        price, residual = -reduced[size + row], target[row]
        for column in range(size):
            profit[column] -= price * matrix[row, column]
        for column in basis:
            residual -= matrix[row, column] * point[column]
        error = max(error, abs(residual))
    for column in range(size):
        error = max(error, profit[column])
        gap -= profit[column] * point[column]
    return point, error + abs(gap)
