"""A stage in whole numbers, for a batch of outcomes: its relaxation, a short branch and bound, and then SCIP.

Most stages need only a few branches. The re-solver takes those of all outcomes in one call, each answer checked, in
less time than SCIP needs to set up one of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.mip import solve_mip
from cutbank.trainer.lp.program import FAILED, INFEASIBLE, TOLERANCE, UNBOUNDED
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.integers.rounding import Rounding
from cutbank.trainer.sddp.integers.variants import with_noise, with_ranges
from cutbank.trainer.sddp.scaling import Units
from cutbank.trainer.sddp.subproblem import Side, Solved, Subproblem

MOST_BRANCHES, MOST_ROUNDS = 300, 24
"""For one outcome, before SCIP takes over."""

MOST_NODES = 5000
"""Of SCIP's search. Unlike a time limit, this gives the same decision on any machine."""

TIME_SHARE, LEAST_SECONDS = 0.05, 1.0
"""Of the time limit, for SCIP's work on one batch. A decision gets ten times as much."""

LARGEST = 2.0**50
"""Stands in for a missing bound. Beyond it a float has next to no fraction."""


class Nodes(NamedTuple):
    """Ranges of the integer columns, each for one outcome. A `guess` is tried as a decision, and bounds nothing."""

    outcome: Integers
    least: Floats
    most: Floats
    bound: Floats
    guess: Flags

    def where(self, chosen: Flags) -> "Nodes":
        return Nodes._make(array[chosen] for array in self)

    @staticmethod
    def joined(parts: "list[Nodes]") -> "Nodes":
        return Nodes(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    @staticmethod
    def guesses(outcome: Integers, numbers: Floats) -> "Nodes":
        return Nodes(outcome, numbers, numbers, np.full(len(outcome), -np.inf), np.ones(len(outcome), bool))


@dataclass
class _Search:
    """One call's data and findings, by outcome. `floor` is the least bound of the nodes that were left."""

    states: Floats
    outcomes: Floats
    cold: bool
    duals: bool
    best: Solved
    floor: Floats


class IntegerSubproblem:
    """`timed_out` says that time ended the search for some decision, which another run might then not repeat."""

    def __init__(
        self,
        context: Context,
        approximation: Approximation,
        stage: StageLP,
        integer: Integers,
        cost_to_go: CostToGo | None,
        side: Side,
        units: Units,
        support: Flags | None = None,
    ) -> None:
        self.stage, self._integer, self._context, self._inner = stage, integer, context, side is Side.INNER
        ranged = Units(units.variables, np.concatenate([units.rows, *[units.variables[integer]] * 2]))
        self.lp = Subproblem(context, approximation, with_ranges(stage, integer), cost_to_go, side, ranged, support)
        self._round = Rounding(stage, integer, units.rows)
        self._range = np.clip(stage.whole_range(integer), -LARGEST, LARGEST)
        self._ends_are_whole = (
            stage.whole_range(integer) == [stage.column_lower[integer], stage.column_upper[integer]]
        ).all()
        self.timed_out = False

    def solve(
        self,
        states: Floats,
        outcomes: Floats,
        order: Integers,
        *,
        relaxed: Solved | None = None,
        cold: bool = False,
        duals: bool = False,
        halt: Callable[[], bool] | None = None,
    ) -> Solved:
        """All columns of the best decisions found. `value` bounds the optimum from below, and `ceiling` is their cost.

        Duals and gradients are those with the integers held, and make no cut. Without `halt`, which says when time is
        up, SCIP is not asked. `relaxed` has the relaxation's answers, if they are at hand.
        """
        count, duals_shape = len(outcomes), (len(outcomes), len(self.stage.rows) * duals)
        states, columns = np.broadcast_to(states, (count, states.shape[1])), np.zeros((count, len(self.lp.all_columns)))
        none = np.full(count, np.inf)
        best = Solved(np.zeros(count), -none, np.zeros(states.shape), columns, np.zeros(duals_shape), none.copy(), {})
        search = _Search(states, outcomes, cold, duals, best, none)
        least, most = (np.tile(end, (len(order), 1)) for end in self._range)
        nodes = Nodes(order, least, most, np.full(len(order), -np.inf), np.zeros(len(order), bool))
        if relaxed and self._ends_are_whole:  # otherwise it is of wider ranges than these nodes'
            found = Solved._make([*(array[order] for array in relaxed[:-1]), {}])
        else:
            found = self._relax(search, nodes)
        unbounded = order[[at for at, status in found.failed.items() if status == UNBOUNDED]]
        spent = np.zeros(count)
        for number in range(MOST_ROUNDS):
            nodes = self._branch(search, nodes, found)
            spent += np.bincount(nodes.outcome, minlength=count)
            left = ((spent[nodes.outcome] > MOST_BRANCHES) | (number == MOST_ROUNDS - 1)) & ~nodes.guess
            np.minimum.at(search.floor, nodes.outcome[left], nodes.bound[left])
            if not len((nodes := nodes.where(~left)).outcome):
                break
            found = self._relax(search, nodes)
        else:
            self._keep(search, nodes, found)
        unsettled = order[~self._beaten(search, order, search.floor[order]) & ~np.isin(order, unbounded)]
        if halt and len(unsettled):
            self._hand_over(search, unsettled, halt)
        best.value[order] = np.minimum(search.floor, best.ceiling)[order]
        for at in order[best.ceiling[order] == np.inf].tolist():
            best.failed[at] = INFEASIBLE if best.value[at] == np.inf else FAILED
        return best

    def _relax(self, search: _Search, nodes: Nodes) -> Solved:
        outcomes = with_noise(self.stage, search.outcomes[nodes.outcome], nodes.least, nodes.most)
        arguments = search.states[nodes.outcome], outcomes, np.arange(len(outcomes)), self.lp.all_columns
        return self.lp.solve(*arguments, upper=self._inner, duals=search.duals, cold=search.cold, patient=False)

    def _beaten(self, search: _Search, outcome: Integers, bound: Floats) -> Flags:
        """Whether nothing at this bound or above is better than the outcome's best decision."""
        best = search.best.ceiling[outcome]
        size = np.where(best < np.inf, np.abs(best), 0.0)
        return np.asarray(bound >= best - 0.1 * TOLERANCE * np.maximum(size, self._context.scales.cost))

    def _keep(self, search: _Search, nodes: Nodes, found: Solved) -> Flags:
        """Keep the answers that are whole and the best so far. Returns which are whole."""
        values, best = found.columns[:, self._integer], search.best
        fixed = (nodes.least == nodes.most).all(axis=1)
        whole: Flags = (fixed | (values == np.round(values)).all(axis=1)) & (found.ceiling < np.inf)
        whole[list(found.failed)] = False
        for at in np.flatnonzero(whole & ~self._beaten(search, nodes.outcome, found.ceiling)).tolist():
            if found.ceiling[at] < best.ceiling[outcome := nodes.outcome[at]]:
                best.ceiling[outcome], best.gradient[outcome] = found.ceiling[at], found.gradient[at]
                best.columns[outcome], best.duals[outcome] = found.columns[at], found.duals[at, : best.duals.shape[1]]
                best.columns[outcome, self._integer] = nodes.least[at] if fixed[at] else values[at]
        return whole

    def _branch(self, search: _Search, nodes: Nodes, found: Solved) -> Nodes:
        """The next nodes: two for each that is still open, and a guess near its answer."""
        nodes = nodes._replace(bound=np.maximum(found.value, nodes.bound))
        going_on = ~self._keep(search, nodes, found) & ~nodes.guess & ~self._beaten(search, nodes.outcome, nodes.bound)
        going_on[list(found.failed)] = False
        values = np.clip(found.columns[:, self._integer], nodes.least, nodes.most)
        fractions = np.abs(values - np.round(values))
        splitting = going_on & fractions.any(axis=1)
        left = ~splitting & ~nodes.guess
        np.minimum.at(search.floor, nodes.outcome[left], nodes.bound[left])
        if not going_on.any():
            return nodes.where(going_on)
        opened, below, above = nodes.where(going_on), nodes.where(splitting), nodes.where(splitting)
        near = self._round(found.columns[going_on], search.states[opened.outcome], search.outcomes[opened.outcome])
        at = np.arange(len(below.outcome)), fractions[splitting].argmax(axis=1)
        below.most[at], above.least[at] = np.floor(values[splitting][at]), np.ceil(values[splitting][at])
        return Nodes.joined([Nodes.guesses(opened.outcome, np.clip(near, opened.least, opened.most)), below, above])

    def _hand_over(self, search: _Search, unsettled: Integers, halt: Callable[[], bool]) -> None:
        """SCIP's bound counts only if no checked decision is below it."""
        limit, cost = self._context.settings.time_limit, self._context.scales.cost
        share = 10.0 if search.cold else 1 / len(unsettled)
        seconds = None if limit is None else share * max(TIME_SHARE * limit, LEAST_SECONDS)
        for at in unsettled.tolist():
            if halt() and not search.cold:
                return
            outcome = with_noise(self.stage, search.outcomes[[at]], self._range.reshape(1, -1))[0]
            lp, whole = self.lp.explicit(search.states[at], outcome, self._integer)
            lp.rows[:, len(self.stage.rows) : len(self.lp.stage.rows)] = [[-np.inf], [np.inf]]
            answer = solve_mip(lp, whole, MOST_NODES, seconds)
            self.timed_out |= answer.timed_out and search.cold
            if answer.numbers is not None:
                near = np.unique([way(answer.numbers) + 0.0 for way in (np.round, np.floor, np.ceil)], axis=0)
                guess = Nodes.guesses(np.full(len(near), at), np.clip(near, *self._range))
                self._keep(search, guess, self._relax(search, guess))
            vague = answer.bound == np.inf and search.floor[at] == -np.inf  # SCIP says so of an unbounded one too
            if cost * answer.bound <= search.best.ceiling[at] and not vague:
                search.floor[at] = max(search.floor[at], cost * answer.bound)
