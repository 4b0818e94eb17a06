"""The baseline of the topic `highs`: one LP for each stage, solved again from its last basis, and one cut a step."""

import json
import pickle
import sys
import time
from typing import Any

import highspy
import numpy as np


class Subproblem:
    """Only the rows that a state or an outcome moves are touched between solves."""

    def __init__(self, data: dict[str, Any], pricing: int) -> None:
        self.data, self.solver, matrix = data, highspy.Highs(), data["matrix"]
        options = {"output_flag": False, "threads": 1, "presolve": "off", "simplex_dual_edge_weight_strategy": pricing}
        for name, value in options.items():
            self.solver.setOptionValue(name, value)
        width = len(data["costs"]) + 1
        self.solver.addVars(width, np.append(data["columns"][0], 0.0), np.append(data["columns"][1], np.inf))
        self.solver.changeColsCost(width, np.arange(width), np.append(data["costs"], data["discount"]))
        self.solver.addRows(matrix.shape[0], *data["rows"], matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.moved = np.flatnonzero(data["by_state"].any(axis=1) | data["by_outcome"].any(axis=0)).astype(np.int32)
        self.by_state, self.by_outcome = data["by_state"][self.moved], data["by_outcome"][:, self.moved]
        self.ends = np.array(data["rows"])[:, self.moved]

    def solve(self, state: np.ndarray, outcome: int) -> float:
        ends = self.ends - (self.by_state @ state + self.by_outcome[outcome])
        self.solver.changeRowsBounds(len(self.moved), self.moved, *ends)
        for _ in range(2):
            self.solver.run()
            if self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return self.solver.getObjectiveValue() + self.data["constant"]
            self.solver.clearSolver()
        raise RuntimeError(f"HiGHS ended with {self.solver.getModelStatus()}")

    def decide(self, state: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        self.solve(state, generator.choice(len(self.by_outcome), p=self.data["chances"]))
        return np.array(self.solver.getSolution().col_value)[self.data["outgoing"]]

    def expected(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean optimum, and its slope."""
        value, duals, rows = 0.0, np.zeros(len(self.moved)), self.moved.tolist()
        for outcome in self.data["order"]:
            value += (chance := self.data["chances"][outcome]) * self.solve(state, outcome)
            found = self.solver.getSolution().row_dual
            duals += chance * np.array([found[row] for row in rows])
        return value, -duals @ self.by_state

    def add_cut(self, state: np.ndarray, value: float, slope: np.ndarray) -> None:
        columns = np.append(self.data["outgoing"], len(self.data["costs"]))
        self.solver.addRow(value - slope @ state, np.inf, len(columns), columns, np.append(-slope, 1.0))


def main(iterations: int, pricing: int) -> None:
    stages = pickle.load(sys.stdin.buffer)
    started, generator = time.perf_counter(), np.random.default_rng(0)
    subproblems = [Subproblem(stage, pricing) for stage in stages]
    for _ in range(iterations):
        visited = [stages[0]["start"]]
        for subproblem in subproblems[:-1]:
            visited.append(subproblem.decide(visited[-1], generator))
        for at in range(len(stages) - 1, 0, -1):
            subproblems[at - 1].add_cut(visited[at], *subproblems[at].expected(visited[at]))
    bound = subproblems[0].expected(stages[0]["start"])[0]
    print(json.dumps({"bound": bound, "seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
