"""All the branches of a cost-to-go, at one state or many, in one call of the re-solver.

Python takes longer over a call than the re-solver does over a small LP. Whatever is not plain is left to
`StageSolver`, child by child.
"""

from collections.abc import Sequence

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import INTERCEPT, LOWER, OPTIMAL, UPPER, Answers, no_lines
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.subproblem import Solved, Subproblem

_NONE = no_lines()


class Fan:
    """`subproblems` has an LP for each child. `cost` is their unit of cost."""

    def __init__(self, cost_to_go: CostToGo, subproblems: Sequence[Subproblem], cost: float, *, upper: bool) -> None:
        self._subproblems, self._cost, self._bound = subproblems, cost, UPPER if upper else LOWER
        self._starts, children = cost_to_go.starts, cost_to_go.children
        self._counts: list[int] = np.diff(self._starts).tolist()
        own = [child.outcomes.parameters(child.node.stage.noise) for child in children]
        tours = [child.outcomes.tour(child.node.stage.noise) for child in children]
        self._outcomes = np.zeros((self._starts[-1], max(each.shape[1] for each in own)))
        for first, each in zip(self._starts.tolist(), own, strict=False):
            self._outcomes[first : first + len(each), : each.shape[1]] = each
        self._tour = np.concatenate(tours) + np.repeat(self._starts[:-1], self._counts)
        self._shares = np.repeat(self._starts[1:], 2)

    @staticmethod
    def suits(cost_to_go: CostToGo, subproblems: Sequence[Subproblem]) -> bool:
        every = list(range(len(cost_to_go.variables)))
        return all(
            each.plain(len(child.outcomes.values)) and child.incoming.tolist() == every
            for child, each in zip(cost_to_go.children, subproblems, strict=True)
        )

    def _order(self, states: int) -> Integers:
        """Child by child, and there through its outcomes and back again, from state to state."""
        rows = len(self._outcomes) * np.arange(states)[:, None]
        orders = (
            [rows + tour for tour in np.split(self._tour, self._starts[1:-1])]
            if len(self._tour) > len(self._counts)
            else []
        )
        for order in orders:
            order[1::2] = order[1::2, ::-1]
        return np.concatenate([order.ravel() for order in orders] or [(rows + self._tour).T.ravel()])

    def solve(self, states: Floats) -> tuple[Solved, list[int]]:
        """A row for each branch at each state, state after state; and the states at which some LP has no answer."""
        from cutbank.trainer.lp.kernel import solve_together

        count, branches, shares = len(states), len(self._outcomes), self._shares * len(states)
        found, failed = Answers.blank(count * branches, states.shape[1], 0, 0), list[int]()
        shares[::2] = addresses = [
            each.ready(count * lps) for each, lps in zip(self._subproblems, self._counts, strict=True)
        ]
        order, states = self._tour if count == 1 else self._order(count), np.ascontiguousarray(states, float)
        while all(addresses):
            done, status = solve_together(shares, states, self._outcomes, order, _NONE, found)
            if status == OPTIMAL:
                break
            failed.append(int(order[done]) // branches)
            left = (order // branches != failed[-1]) & (np.arange(len(order)) > done)
            order, shares[1::2] = order[left], np.append(0, left.cumsum())[shares[1::2]]
        else:
            failed = list(range(count))
        bounds, gradient = found.bounds * self._cost, found.gradient * self._cost
        values = bounds[:, self._bound], bounds[:, INTERCEPT]
        return Solved(*values, gradient, found.columns, found.duals, bounds[:, UPPER], {}), failed
