"""The Lagrangian dual of a stage's link to its incoming state, for a batch of outcomes, by cutting planes.

With the incoming state set free within its domain, and paid a price, the stage's least cost is the intercept of a cut
whose slope is that price. Any price gives a valid cut. The best one gives the highest cut at the trial state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import TOLERANCE, Program, Terms
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.integers.search import IntegerSubproblem

FLATNESS = 1e-5
"""The scaled cost of a step away from the first price, so that of the best cuts the flattest is found."""

FURTHEST = 1e7
CLOSE = 0.01
"""The search ends when what it could still gain is this share of what no price can."""


class Planes(NamedTuple):
    """By outcome, `intercept + slope @ state`."""

    intercept: Floats
    slope: Floats


class Master:
    """The LP that proposes the next prices. Its rows are all parameters, so it serves any outcome of any stage."""

    def __init__(self, context: Context, states: int) -> None:
        self.rounds = rounds = 16 + 3 * states
        # The columns are the steps up and down from the first price, and the height gained.
        row, state = np.divmod(np.arange(rounds * states), max(states, 1))
        each, steps, slopes = np.arange(rounds), np.arange(2 * states), 2 + rounds + np.arange(len(row))
        parts: list[tuple[ArrayLike, ...]] = [
            (row, state, slopes, -1.0),
            (row, states + state, slopes, 1.0),
            (each, 2 * states, 0, 1.0),
            (rounds, steps, 0, 1.0),
            (rounds + 1, steps, 0, FLATNESS),
            (rounds + 1, [2 * states], 0, -1.0),
        ]
        entries = Terms.joined([Terms(*np.broadcast_arrays(*part)) for part in parts])
        limits = np.arange(rounds + 1)
        shifts = Terms(limits, 0 * limits, np.append(2 + each, 1), np.full(rounds + 1, -1.0))
        columns = np.append(np.zeros(2 * states), -np.inf), np.full(2 * states + 1, np.inf)
        program = Program(*columns, np.full(rounds + 1, -np.inf), np.zeros(rounds + 1), entries, shifts, 0)
        self.resolver = Resolver(program, context.settings.solver)

    def propose(self, radius: Floats, heights: Floats, slopes: Floats, order: Integers) -> tuple[Floats, Floats]:
        """The steps within `radius` at which the least of the planes is highest, and that height; else -infinity."""
        count, _, states = slopes.shape
        parameters = np.column_stack([np.ones(count), radius, heights, slopes.reshape(count, -1)])
        found, failed = self.resolver.attempt(np.zeros((1, 0)), parameters, order, np.arange(2 * states + 1))
        found.columns[list(failed), -1] = -np.inf
        return found.columns[:, :states] - found.columns[:, states:-1], found.columns[:, -1]


class Dual:
    """Raises the `planes` of the outcomes in `order`, in place, toward their `targets` at the trial state."""

    def __init__(
        self,
        master: Master,
        priced: IntegerSubproblem,
        scale: tuple[float, Floats],
        outcomes: Floats,
        state: Floats,
        planes: Planes,
        targets: Floats,
        order: Integers,
    ) -> None:
        self._master, self._priced, (self._cost, self._unit) = master, priced, scale
        self._outcomes, self._state, self._planes, self._order = outcomes, state, planes, order
        self._first, self._base = planes.slope.copy(), self.heights()
        self._prices, self._round = planes.slope.copy(), 0
        self._room = np.zeros(len(outcomes))
        self._room[order] = (targets[order] - self._base[order]) / self._cost
        self._heights = np.tile(self._room[:, None], master.rounds)  # a plane not yet found is the target
        self._slopes = np.zeros((len(outcomes), master.rounds, len(state)))
        self._radius = np.full(len(outcomes), FURTHEST)

    def heights(self) -> Floats:
        return self._planes.intercept + self._planes.slope @ self._state

    def improve(self, halt: Callable[[], bool]) -> bool:
        """Try one price for each outcome, the first time its own slope. Says whether more tries could gain."""
        order, state, planes, prices = self._order, self._state, self._planes, self._prices
        own = len(self._priced.stage.noise) - len(state)
        outcomes = np.hstack([self._outcomes[:, : 1 + own], prices, self._outcomes[:, 1 + own :]])
        found = self._priced.solve(np.zeros((1, 0)), outcomes, order, halt=halt)
        higher = order[(found.value + prices @ state > self.heights())[order]]
        planes.intercept[higher], planes.slope[higher] = found.value[higher], prices[higher]
        decided, lost = (order[(found.ceiling[order] < np.inf) == kept] for kept in (True, False))
        count = len(self._priced.stage.columns)
        chosen, self._round = found.columns[decided, count - len(state) : count], self._round + 1
        cost = found.ceiling[decided] + (prices[decided] * chosen).sum(axis=1)
        height = cost + (self._first[decided] * (state - chosen)).sum(axis=1) - self._base[decided]
        self._heights[decided, self._round], self._slopes[decided, self._round] = (
            height / self._cost,
            (state - chosen) / self._unit,
        )
        self._radius[lost] = np.abs((prices - self._first)[lost] * self._unit / self._cost).sum(axis=1) / 2
        order = order[(self._radius[order] > 0) & (found.value[order] < np.inf)]
        steps, hoped = self._master.propose(self._radius, self._heights, self._slopes, order)
        gained = (self.heights() - self._base)[order] / self._cost
        rounding = 0.1 * TOLERANCE * np.maximum(np.abs(self._base[order]) / self._cost, 1.0)
        self._order = order[hoped[order] - gained > np.maximum(CLOSE * (self._room - hoped)[order], rounding)]
        self._prices = self._first + steps * self._cost / self._unit
        return self.open and not halt()

    @property
    def open(self) -> bool:
        return len(self._order) > 0 and self._round < self._master.rounds - 1
