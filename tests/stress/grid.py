"""The future values of a cycle with one state, by dynamic programming over its whole values.

Each stage is a flow with whole data, so a future value that is linear between whole states stays so under the
expectation. Another measure may bend it there. That is measured halfway, and such a case is not solved.
"""

import numpy as np

from tests.stress.forks import START
from tests.stress.program import INF, Program, UnsolvedError
from tests.stress.tree import add_period


class Grid:
    def __init__(self, forks):
        self._forks = forks
        self._levels = range(1 + max(period.bounds["x"][1] for period in forks.case.periods.values()))
        beliefs, self._moves = [START], {}
        for belief in beliefs:
            for branch in forks[belief].branches:
                if branch not in self._moves:
                    self._moves[branch] = self._move_costs(branch)
                if branch.belief not in beliefs:
                    beliefs.append(branch.belief)
        self._values = {belief: np.zeros(len(self._levels)) for belief in beliefs}
        self._exclude_dead_ends()
        self._improve()
        # A convex function lies under its chord by at most twice what it does halfway.
        discount = max(forks[belief].discount for belief in beliefs[1:])
        if 2 * max(map(self._bend, beliefs)) / (1 - discount) > 5e-8:
            raise UnsolvedError("a future value bends between whole states")

    def future(self, belief, state):
        """The discounted value of what follows."""
        level, values = state["x"], self._values[belief]
        if abs(level - round(level)) < 1e-7:
            return values[round(level)]
        return (1 - level % 1) * values[int(level)] + level % 1 * values[int(level) + 1]

    def _move_costs(self, branch):
        """The stage's least cost, by incoming and outgoing level."""
        program, period = Program(), self._forks.case.periods[branch.node]
        before, total = program.column(), program.column()
        after = add_period(program, period, branch.observation, {"x": before}, total)["x"]
        costs, (lower, upper) = np.full((len(self._levels),) * 2, INF), period.bounds["x"]
        for start in self._levels:
            program.bound(before, start, start)
            for end in range(lower, upper + 1):
                program.bound(after, end, end)
                costs[start, end] = program.minimise([total], [1])[0]
        return costs

    def _costs(self, belief):
        """The best cost by level and branch."""
        branches = self._forks[belief].branches
        return np.array([(self._moves[branch] + self._values[branch.belief]).min(axis=1) for branch in branches]).T

    def _exclude_dead_ends(self):
        for _ in range(len(self._values) * len(self._levels)):
            for belief, values in self._values.items():
                values[np.isinf(self._costs(belief)).any(axis=1)] = INF

    def _improve(self):
        """Hold the worst weights while the values settle, until new weights change nothing."""
        alive = {belief: np.isfinite(values) for belief, values in self._values.items() if np.isfinite(values).any()}
        for _ in range(50):
            worst = {
                belief: [*map(np.array, zip(*map(self._forks[belief].worst, self._costs(belief)[at]), strict=True))]
                for belief, at in alive.items()
            }
            if self._sweep(alive, worst) < 1e-9:
                return
            while self._sweep(alive, worst) > 1e-10:
                pass
        raise UnsolvedError("the values on the grid do not settle")

    def _sweep(self, alive, worst):
        change = 0.0
        for belief, at in reversed(alive.items()):
            weights, penalties = worst[belief]
            values = self._forks[belief].discount * ((weights * self._costs(belief)[at]).sum(axis=1) - penalties)
            change = max(change, np.abs(values - self._values[belief][at]).max())
            self._values[belief][at] = values
        return change

    def _bend(self, belief):
        costs, values, fork = self._costs(belief), self._values[belief], self._forks[belief]
        cells = [slice(level, level + 2) for level in self._levels[:-1] if np.isfinite(values[level : level + 2]).all()]
        return max([0.0, *(values[at].mean() - fork.discount * fork.measure(costs[at].mean(axis=0)) for at in cells)])
