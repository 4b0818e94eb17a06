"""An LP on HiGHS that grows by columns and rows, and is solved again from its last basis."""

import math
from collections import defaultdict

import numpy as np

# `linprog` keeps no basis and takes milliseconds a call, which is most of a problem's time.
from scipy.optimize._highspy._core import _Highs

INF = math.inf
OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}


class UnsolvedError(Exception):
    """The oracle has no answer that it trusts."""


class Program:
    def __init__(self):
        self._highs, self._width = _Highs(), 0
        for option in OPTIONS.items():
            self._highs.setOptionValue(*option)

    def column(self, lower=-INF, upper=INF):
        self._highs.addVar(lower, upper)
        self._width += 1
        return self._width - 1

    def bound(self, column, lower, upper):
        self._highs.changeColBounds(column, lower, upper)

    def row(self, entries, sense, side=0.0):
        """Compare a sum of (column, coefficient) entries, which may repeat, with `side`."""
        merged = defaultdict(float)
        for column, value in entries:
            merged[column] += value
        lower, upper = -INF if sense == "<=" else side, INF if sense == ">=" else side
        self._highs.addRow(lower, upper, len(merged), np.array([*merged], np.int32), np.array([*merged.values()]))

    def minimise(self, columns, costs):
        """The least cost and the solution. It is inf if infeasible and -inf if unbounded, with no solution."""
        self._highs.changeColsCost(len(columns), np.array(columns, np.int32), np.array(costs, float))
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus().name
            if status == "kOptimal":
                return self._highs.getObjectiveValue(), np.array(self._highs.getSolution().col_value)
            self._highs.clearSolver()  # any other answer is believed only from a cold start
        if status not in ("kInfeasible", "kUnbounded"):
            raise UnsolvedError(status)
        return INF if status == "kInfeasible" else -INF, None
