"""One stage with the cuts or the points of its cost-to-go, kept up to date and solved in the user's units."""

from dataclasses import replace
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import ROUNDING
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.graph import CostToGo
from cutbank.trainer.sddp.programs import ProgramBuilder, add_inner, add_outer

if TYPE_CHECKING:
    from cutbank.trainer.sddp.context import Context


IDLE_CALLS, WINDOW = 100, 0.5
"""Selection drops a line that sat out this many batches, or this many for each line in the pool if that is more."""

LARGEST_ENTRY = 64.0
"""Longer lines are scaled down. A weight that is negative within the tolerance then moves the bound as little."""

ANCHORS = 80
"""A function's oldest rows are its corners and rays. They keep every state covered, so selection keeps them."""


class Side(IntEnum):
    OUTER = 0
    INNER = 1
    RAYS = 2  # the inner approximation seen from far away, which prices a direction


class Solved(NamedTuple):
    """One row an outcome, as costs: the value, its gradient by the incoming state, and the columns asked for."""

    value: Floats
    gradient: Floats
    columns: Floats
    duals: Floats


def _floor(context: "Context", stage: StageLP, cost_to_go: CostToGo) -> Floats:
    """The cost-to-go's floor, if it has one and the stage keeps within its box."""
    if floor := context.floors.get(cost_to_go):
        lower, upper = stage.box(cost_to_go.variables)
        if (lower >= floor.box[0]).all() and (upper <= floor.box[1]).all():
            return floor.value
    return np.full(cost_to_go.members, -np.inf)


class Subproblem:
    """`all_columns` are the stage's, then the cost-to-go's value under each member; `value_columns` are the latter."""

    def __init__(
        self,
        context: "Context",
        approximation: Approximation,
        stage: StageLP,
        cost_to_go: CostToGo | None,
        side: Side,
        units: str,
    ) -> None:
        self.stage, self.side, self._cost = stage, side, context.scales.cost
        self.units = context.scales.units[units]
        self.limits = context.functions.limits(stage, cost_to_go)
        builder = ProgramBuilder(stage, self.units, self._cost, context.graph.sign)
        if cost_to_go and side is Side.OUTER:
            add_outer(
                builder,
                cost_to_go,
                _floor(context, stage, cost_to_go),
                context.functions.parts.get(cost_to_go),
                self.limits,
            )
        elif cost_to_go:
            add_inner(builder, cost_to_go, self.limits)
        program, feeds = builder.finish(side is not Side.OUTER)
        program = program.recession() if side is Side.RAYS else program
        self._resolver = Resolver(program, context.settings.solver)
        self._outcomes_alike = not (program.entries.parameter.any() or program.shifts.parameter.any())
        self._solver = context.settings.solver
        self._feeds = [(approximation.table(feed.address, side is not Side.OUTER), feed.layout) for feed in feeds]
        self._seen = [0] * len(feeds)
        self._calls = 0
        self._lowest: dict[tuple[bytes, float], int] = {}
        self._superseded: list[int] = []
        self._unit = np.append(builder.unit, [self._cost] * (cost_to_go.members if cost_to_go else 0))
        self.all_columns = np.arange(len(self._unit))
        self.value_columns = self.all_columns[len(stage.columns) :]
        self.state_columns = np.array(
            [stage.outgoing[name] for name in cost_to_go.variables] if cost_to_go else [], int
        )
        self._homogeneous = stage.homogeneous and (cost_to_go is None or cost_to_go.homogeneous)
        self.dropped = False

    @property
    def counts(self) -> tuple[int, int]:
        return self._resolver.solves, self._resolver.handovers

    def _sync(self) -> None:
        for at, (table, layout) in enumerate(self._feeds):
            if table.size == self._seen[at]:
                continue
            rows, numbers = table.rows[self._seen[at] :], np.arange(self._seen[at], table.size)
            self._seen[at] = table.size
            if self.side is Side.RAYS:
                rows, numbers = rows[rows[:, -2] == 0], numbers[rows[:, -2] == 0]
            lines = rows @ layout
            largest = np.abs(lines[:, :-1]).max(axis=1, keepdims=True)
            limit = np.minimum(largest, LARGEST_ENTRY)
            if self.side is not Side.OUTER:  # a ray's length is ours to choose
                limit = np.where(rows[:, -2:-1] == 0, np.maximum(limit, 1.0), limit)
            lines *= limit / np.maximum(largest, 1e-300)
            self._resolver.pool.add(lines, at, numbers)
            if self.side is Side.INNER and at == 0 and len(self.value_columns) == 1:
                self._supersede(table.rows, numbers)

    def _supersede(self, rows: Floats, numbers: Integers) -> None:
        """Of two points at one state only the lower counts. The others are dropped when there are enough of them."""
        for number in numbers.tolist():
            key = rows[number, :-3].tobytes(), rows[number, -2]
            known = self._lowest.setdefault(key, number)
            if known != number:
                lower, higher = (number, known) if rows[number, -3] <= rows[known, -3] else (known, number)
                self._lowest[key] = lower
                self._superseded.append(higher)
        pool = self._resolver.pool
        if len(self._superseded) > 16 + pool.size // 8:
            self._resolver.keep(~((pool.sources == 0) & np.isin(pool.numbers, self._superseded)))
            self._superseded = []

    def solve(
        self,
        states: Floats,
        outcomes: Floats,
        order: Integers,
        report: Integers,
        duals: bool = False,
        confirm: bool = True,
    ) -> Solved:
        """See `Resolver.solve`. A homogeneous LP is solved at a state of size one, whatever the user's wealth."""
        self._sync()
        cost: float | Floats = self._cost
        rows, unit = len(self.stage.rows) if duals else 0, self._unit[report]
        if self._homogeneous:
            size = np.abs(states).sum(axis=1, keepdims=True)
            size = 2.0 ** np.round(np.log2(np.where(size > 0, size, 1.0)))
            states, cost, unit = states / size, cost * size[:, 0], unit * size
        alike = self._outcomes_alike and len(states) == 1 and len(order) > 1
        order = order[:1] if alike else order
        found = self._resolver.solve(
            states, outcomes, order, report, duals=rows, confirm=confirm and self.side is not Side.RAYS
        )
        for array in found if alike else ():
            array[:] = array[order[0]]
        prices = found.duals * (self._cost / self.units.rows) if duals else found.duals
        return Solved(found.objective * cost, found.gradient * self._cost, found.columns * unit, prices)

    def tidy(self, columns: Floats) -> Floats:
        """The stage's own columns, with each that only rounding keeps off a bound put on it."""
        stage, unit = self.stage, self._unit[: len(self.stage.columns)]
        columns = columns[:, : len(unit)]
        dust = ROUNDING * unit * np.abs(columns / unit).max(axis=1, keepdims=True, initial=0.0)
        columns = np.where(columns < stage.column_lower + dust, stage.column_lower, columns)
        return np.where(columns > stage.column_upper - dust, stage.column_upper, columns) + 0.0

    def solve_within(self, radius: float, state: Floats, outcome: Floats) -> tuple[Floats, int]:
        """The stage's columns when none may pass `radius` scaled units, and the one that went furthest."""
        program, count = self._resolver.program, len(self.stage.columns)
        lower, upper = program.column_lower.copy(), program.column_upper.copy()
        radius *= max(1.0, np.abs(state / self.units.variables[count:]).max(initial=0.0))
        open_ended = np.isinf(lower[:count]) | np.isinf(upper[:count])
        lower[:count] = np.where(np.isinf(lower), np.minimum(upper, 0.0) - radius, lower)[:count]
        upper[:count] = np.where(np.isinf(upper), np.maximum(lower, 0.0) + radius, upper)[:count]
        boxed, pool = (
            Resolver(replace(program, column_lower=lower, column_upper=upper), self._solver),
            self._resolver.pool,
        )
        boxed.pool.add(pool.lines[:, : pool.size].T)
        columns = boxed.solve(state[None], outcome[None], np.arange(1), np.arange(count)).columns[0]
        named = np.array([not name.startswith("_") for name in self.stage.columns])
        return columns * self._unit[:count], int((np.abs(columns) * (open_ended & named)).argmax())

    def select(self) -> None:
        """Count a batch, and now and then drop the pooled lines that no answer has leant on."""
        pool = self._resolver.pool
        self._calls += 1
        if self._calls < max(IDLE_CALLS, WINDOW * pool.size):
            return
        kept = ~pool.idle() | (pool.numbers < ANCHORS)
        self._calls = 0
        if not kept.all():
            self._resolver.keep(kept)
            self.dropped = True

    def restore(self) -> None:
        """Bring back all that selection dropped."""
        fresh = Resolver(self._resolver.program, self._solver)
        fresh.solves, fresh.handovers = self.counts
        self._resolver, self._seen, self._calls, self.dropped = fresh, [0] * len(self._feeds), 0, False
        self._lowest, self._superseded = {}, []

    def used_points(self, most: int | None = None) -> tuple[Floats, Floats]:
        """The cost-to-go's points that answers have leant on most, with how much. That use is not reported again."""
        pool = self._resolver.pool
        usage = pool.usage[: pool.size] * (pool.sources == 0)
        lines = np.argsort(-usage, kind="stable")[: min(most or pool.size, np.count_nonzero(usage))]
        pool.forget_usage(lines)
        return self._feeds[0][0].rows[pool.numbers[lines]], usage[lines]
