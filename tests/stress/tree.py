"""The exact future value, as one LP over the scenario tree, with each measure met by cutting planes.

A stage that reads no state has one copy, which closes any cycle through it. Other cycles are followed until the
discount has made the rest negligible.
"""

import numpy as np

from tests.stress.program import INF, Program, UnsolvedError

NEGLIGIBLE = 1e-11
VIOLATION = 3e-9
BOX = 1e4


def add_period(program, period, observation, incoming, total, others=()):
    """Add a decision whose cost, plus the `others` entries, is the column `total`. Returns its columns by name."""
    columns = {name: program.column(*bounds) for name, bounds in period.bounds.items()}
    columns |= {f"{name}.in": incoming[name] for name in period.incoming}
    for terms, sense in period.rows:
        _add_row(program, terms, observation, columns, sense)
    _add_row(program, period.cost, observation, columns, "==", [(total, -1), *others])
    return columns


def _add_row(program, terms, observation, columns, sense, others=()):
    entries = [(columns[term.variable], term.factor(observation)) for term in terms if term.variable]
    program.row([*entries, *others], sense, -sum(term.factor(observation) for term in terms if not term.variable))


class Tree:
    def __init__(self, forks):
        self._forks, self._program = forks, Program()
        self._measures, self._shared, self._decisions = [], {}, []
        self.visits, self.solution = [], None

    def future(self, belief, state, leeway=0.0):
        """The discounted value of what follows, from the best state within `leeway` of this one."""
        fork = self._forks[belief]
        if not fork.branches:
            return 0.0
        return fork.discount * self._solve(self._follow(fork, self._given(state, leeway), 1.0))

    def value(self, branch, state):
        """The cost from one branch on."""
        return self._solve(self._enter(branch, self._given(state), 1.0))

    def worst_tail(self, fork, losses, tail):
        """The greatest CVaR of the losses that the fork's weights allow."""
        total = self._program.column()
        self._add_limit(fork, [([], loss) for loss in losses], tail, [(total, -1)])
        return self._solve(total)

    def reach(self):
        """The size of the largest variable in the solution."""
        return max(abs(self.solution[column]) for column, _ in self._decisions)

    def _given(self, state, leeway=0.0):
        return {name: self._program.column(value - leeway, value + leeway) for name, value in state.items()}

    def _follow(self, fork, state, discount):
        return self._add_measure(fork, [self._enter(branch, state, discount) for branch in fork.branches])

    def _enter(self, branch, state, discount):
        period, fork, program = self._forks.case.periods[branch.node], self._forks[branch.belief], self._program
        if branch in self._shared:
            return self._shared[branch]
        total, future = program.column(), program.column()
        if not period.incoming:
            self._shared[branch] = total
        columns = add_period(program, period, branch.observation, state, total, [(future, fork.discount)])
        self._decisions += [(columns[name], bounds) for name, bounds in period.bounds.items()]
        self.visits.append((branch, columns))
        if discount * fork.discount > NEGLIGIBLE:
            after = self._follow(fork, {name: columns[name] for name in period.states}, discount * fork.discount)
            program.row([(future, 1), (after, -1)], "==")
        else:
            program.bound(future, 0, 0)
        if period.limit:
            terms, tail = period.limit
            losses = [
                (
                    [(columns[term.variable], term.factor(following.observation)) for term in terms if term.variable],
                    sum(term.factor(following.observation) for term in terms if not term.variable),
                )
                for following in fork.branches
            ]
            self._add_limit(fork, losses, tail)
        return total

    def _add_limit(self, fork, losses, tail, others=()):
        """CVaR is the least of a threshold plus the mean excess over it, divided by the tail."""
        program = self._program
        threshold, excesses = program.column(), [program.column(0, INF) for _ in losses]
        for (entries, constant), excess in zip(losses, excesses, strict=True):
            program.row([*entries, (threshold, -1), (excess, -1)], "<=", -constant)
        program.row([(threshold, 1), (self._add_measure(fork, excesses), 1 / tail), *others], "<=")

    def _add_measure(self, fork, costs):
        measure = (fork, costs, self._program.column())
        self._measures.append(measure)
        self._cut(measure, *fork.worst(np.zeros(len(costs))))
        return measure[2]

    def _cut(self, measure, weights, penalty):
        self._program.row([*zip(measure[1], weights, strict=True), (measure[2], -1)], "<=", penalty)

    def _converge(self, column):
        for _ in range(400):
            value, self.solution = self._program.minimise([column], [1])
            if self.solution is None:
                return value
            settled = True
            for measure in self._measures:
                costs = self.solution[measure[1]]
                weights, penalty = measure[0].worst(costs)
                if weights @ costs - penalty > self.solution[measure[2]] + VIOLATION:
                    self._cut(measure, weights, penalty)
                    settled = False
            if settled:
                return value
        raise UnsolvedError("the cutting planes do not settle")

    def _solve(self, column):
        """Too few planes may leave the LP unbounded. It truly is if a wider box round the decisions always pays."""
        if (value := self._converge(column)) > -INF:
            return value
        values = []
        for box in (BOX, 2 * BOX):
            for decision, (lower, upper) in self._decisions:
                self._program.bound(decision, max(lower, -box), min(upper, box))
            values.append(self._converge(column))
        if not np.isfinite(values).all() or 1e-8 < values[0] - values[1] < 1:
            raise UnsolvedError("the box does not tell whether the problem is bounded")
        return -INF if values[0] - values[1] >= 1 else values[0]
