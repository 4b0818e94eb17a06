"""The truth about a case, by methods that share no code with Cutbank."""

import math
from collections import deque

import numpy as np

from tests.stress.forks import START, Forks
from tests.stress.grid import Grid
from tests.stress.program import UnsolvedError
from tests.stress.tree import Tree

TOLERANCE = 1e-7
MOST_VISITS = 120


class BadDecisionError(Exception):
    """A decision breaks a constraint, or leads where no policy is feasible."""


class Oracle:
    """`optimum` is inf if no policy is feasible, and -inf if the case is unbounded."""

    def __init__(self, case):
        self.case, self.forks, self._known = case, Forks(case), {}
        self._grid, self._tree = Grid(self.forks) if case.grid else None, Tree(self.forks)
        self.optimum = (self._grid or self._tree).future(START, case.initial)
        self.solved = math.isfinite(self.optimum)
        self.reach = self._tree.reach() if self.solved and not case.grid else 0.0
        prices = [abs(term.coefficient) for period in case.periods.values() for term in period.cost]
        self.tolerance = TOLERANCE * max(1, *prices, abs(self.optimum) if self.solved else 0)

    def future(self, belief, state, leeway=0.0):
        """The value of what follows. `leeway` forgives a state's rounding."""
        if self._grid:
            return self._grid.future(belief, state)
        key = belief, _rounded(state), leeway
        if key not in self._known:
            self._known[key] = Tree(self.forks).future(belief, state, leeway)
        return self._known[key]

    def future_after(self, belief, state):
        """The value of what follows a decision, which must be feasible."""
        if max(map(abs, state.values()), default=0) > 1e6:
            raise UnsolvedError("the state is too far out for HiGHS's absolute tolerances")
        value = self.future(belief, state)
        if value == math.inf:
            value = self.future(belief, state, TOLERANCE)
        if value == math.inf:
            raise BadDecisionError(f"no policy is feasible after {belief[0][0]} leaves {state}")
        return value

    def partly_unbounded(self):
        """Whether some branch is unbounded, which a measure can hide by giving it no weight."""
        for branch, columns in dict(self._tree.visits).items():
            state = {
                name: self._tree.solution[columns[f"{name}.in"]] for name in self.case.periods[branch.node].incoming
            }
            if Tree(self.forks).value(branch, state) == -math.inf:
                return True
        return False

    def stage_cost(self, branch, state, decision):
        """The cost of a decision, once it is found feasible."""
        period, fork, observation = self.case.periods[branch.node], self.forks[branch.belief], branch.observation
        values, place = decision | {f"{name}.in": state[name] for name in period.incoming}, f"at {branch}, from {state}"
        for name, (lower, upper) in period.bounds.items():
            if not lower - TOLERANCE * (1 + abs(lower)) <= values[name] <= upper + TOLERANCE * (1 + abs(upper)):
                raise BadDecisionError(f"{name} = {values[name]:.10g} is out of bounds {place}")
        for at, (row, sense) in enumerate(period.rows):
            terms = [term.at(values, observation) for term in row]
            excess = {"<=": sum(terms), ">=": -sum(terms), "==": abs(sum(terms))}[sense]
            if excess > TOLERANCE * (1 + sum(map(abs, terms))):
                raise BadDecisionError(f"row {at} is broken by {excess:.3g} {place}")
        if period.limit:
            loss, tail = period.limit
            terms = np.array([[term.at(values, after.observation) for term in loss] for after in fork.branches])
            size = 1 + np.abs(terms).sum(axis=1).max()
            if (excess := Tree(self.forks).worst_tail(fork, terms.sum(axis=1) / size, tail)) > TOLERANCE:
                raise BadDecisionError(f"the risk limit is broken by {excess * size:.3g} {place}")
        return sum(term.at(values, observation) for term in period.cost)

    def policy_cost(self, decide):
        """The nested cost of `decide(branch, state)`, which gives a decision and any cost beyond the case's own.

        It is exact once every state leads to states already met. Past MOST_VISITS the optimal future stands in for
        the policy's, which can only lower the cost.
        """
        number, pending, costs, links = {}, deque([(0, START, self.case.initial)]), [0.0], []
        while pending:
            at, belief, state = pending.popleft()
            if len(costs) > MOST_VISITS:
                costs[at] += self.future_after(belief, state)
                continue
            fork, children = self.forks[belief], []
            for branch in fork.branches:
                period = self.case.periods[branch.node]
                key = branch, _rounded({name: state[name] for name in period.incoming})
                if key not in number:
                    decision, surcharge = decide(branch, state)
                    number[key] = len(costs)
                    costs.append(self.stage_cost(branch, state, decision) + surcharge)
                    if self.forks[branch.belief].branches:
                        pending.append((number[key], branch.belief, {name: decision[name] for name in period.states}))
                children.append(number[key])
            links.append((at, fork, children))
        return _nested_cost(np.array(costs), links)


def _nested_cost(costs, links):
    """Policy iteration for the adversary who picks the weights. Its values rise to the answer."""
    values = costs
    for _ in range(100):
        system, side = np.eye(len(costs)), costs.copy()
        for at, fork, children in links:
            weights, penalty = fork.worst(values[children])
            np.subtract.at(system[at], children, fork.discount * weights)
            side[at] -= fork.discount * penalty
        values, before = np.linalg.solve(system, side), values
        if np.allclose(values, before, rtol=1e-11, atol=1e-10):
            return float(values[0])
    raise UnsolvedError("the policy's cost does not settle")


def _rounded(state):
    return tuple((name, round(value, 11)) for name, value in sorted(state.items()))
