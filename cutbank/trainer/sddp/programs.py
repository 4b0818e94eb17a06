"""A stage and an approximation of its cost-to-go, written as one scaled LP.

The stage's columns and rows come first. Then, for each member of the node, one column holds the cost-to-go's value; its
cost is the belief in that member, which follows the noise among an outcome's parameters.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import Program, Terms
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.forms import Parts
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.sddp.scaling import Units

OBJECTIVE = -1
BOUND = -1
OFFSET = 2.0**12
"""A column that its bounds keep this many scaled units from zero is measured from the nearer one instead."""


@dataclass(frozen=True, eq=False)
class Feed:
    """A function whose cuts or points go into an LP's pool: a row of its table times `layout` is a pooled line."""

    address: str
    layout: Floats


class ProgramBuilder:
    """A scaled LP under construction."""

    def __init__(self, stage: StageLP, units: Units, cost: float, sign: float, centred: bool) -> None:
        self.stage, self.cost = stage, cost
        count = len(stage.columns)
        self.unit = units.variables[:count]
        nearest = np.clip(0.0, stage.column_lower, stage.column_upper)
        self.origin = np.where(centred & (np.abs(nearest) > OFFSET * self.unit), nearest, 0.0)
        self.origin[[limit.margin for limit in stage.risk_limits]] = 0.0
        self._columns = [(np.array([stage.column_lower, stage.column_upper]) - self.origin) / self.unit]
        self._rows = [np.array([stage.row_lower, stage.row_upper]) / units.rows]
        row = np.where(stage.term_row < len(stage.rows), stage.term_row, OBJECTIVE)
        value = stage.term_value / np.append(units.rows, sign * cost)[row]
        own, factor, noise = stage.term_factor < count, stage.term_factor, stage.term_noise
        self._entries = [Terms(row[own], factor[own], noise[own], value[own] * self.unit[factor[own]])]
        self._shifts = [Terms(row[~own], factor[~own] - count, noise[~own], value[~own])]
        if self.origin.any():
            moved = Terms(
                row[own], np.full(own.sum(), len(stage.incoming)), noise[own], value[own] * self.origin[factor[own]]
            )
            self._shifts.append(moved.where(moved.value != 0))
        self._links: list[tuple[str, int, list[list[np.ndarray]]]] = []

    def exposure(self, limit: RiskLimit) -> Floats:
        """The limit's exposure to the columns as they are measured here."""
        return np.column_stack([limit.exposure[:, :-1], limit.exposure @ np.append(self.origin, 1.0)])

    @staticmethod
    def _extend(blocks: list[Floats], count: int, lower: ArrayLike, upper: ArrayLike) -> Integers:
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.array([np.broadcast_to(lower, count), np.broadcast_to(upper, count)], float))
        return np.arange(first, first + count)

    def columns(self, count: int, lower: ArrayLike = -np.inf) -> Integers:
        return self._extend(self._columns, count, lower, np.inf)

    def rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Integers:
        return self._extend(self._rows, count, lower, upper)

    def enter(self, row: ArrayLike, column: ArrayLike, value: ArrayLike, parameter: ArrayLike = 0) -> None:
        self._entries.append(Terms(*np.broadcast_arrays(row, column, parameter, np.asarray(value, float))))

    def shift(self, row: Integers, value: Floats) -> None:
        self._shifts.append(Terms(row, np.full(len(row), len(self.stage.incoming)), np.zeros(len(row), int), value))

    def feed(self, address: str, width: int, *links: tuple[ArrayLike, ArrayLike, ArrayLike]) -> None:
        """Each link is (field of the table's row, line of this LP or BOUND, factor); they broadcast together."""
        self._links.append((address, width, [list(np.broadcast_arrays(*link)) for link in links]))

    def future_value(self, members: int, floor: ArrayLike = -np.inf) -> Integers:
        columns = self.columns(members, np.divide(floor, self.cost))
        self.enter(OBJECTIVE, columns, 1.0, 0 if members == 1 else 1 + len(self.stage.noise) + np.arange(members))
        return columns

    def finish(self, inner: bool) -> tuple[Program, list[Feed]]:
        columns, rows = np.hstack(self._columns), np.hstack(self._rows)
        lines = [line.ravel() for _, _, links in self._links for _, line, _ in links]
        touched = np.setdiff1d(np.concatenate([[BOUND], *lines]), [BOUND]).astype(np.int64)
        feeds = []
        for address, width, links in self._links:
            layout = np.zeros((width, len(touched) + 1))
            for field, line, factor in links:
                np.add.at(
                    layout, (field, np.where(line == BOUND, len(touched), np.searchsorted(touched, line))), factor
                )
            feeds.append(Feed(address, layout))

        def joined(parts: list[Terms]) -> Terms:
            row, column, parameter, value = Terms.joined(parts)
            return Terms(np.where(row == OBJECTIVE, rows.shape[1], row), column, parameter, value)

        pooled = {"point_rows" if inner else "cut_columns": touched}
        entries, shifts, states = joined(self._entries), joined(self._shifts), len(self.stage.incoming)
        return Program(columns[0], columns[1], rows[0], rows[1], entries, shifts, states, **pooled), feeds


def _feed_cuts(
    builder: ProgramBuilder, address: str, variables: Integers, value: Integers, are_costs: bool = False
) -> None:
    """`belief @ value - slope @ variables >= intercept`."""
    count = len(variables)
    unit, origin = (builder.cost, 0.0) if are_costs else (builder.unit[variables], builder.origin[variables])
    builder.feed(
        address,
        1 + 2 * count + len(value),
        ([0], BOUND, 1 / builder.cost),
        (1 + np.arange(count), BOUND, origin / builder.cost),
        (1 + np.arange(count), variables, -unit / builder.cost),
        (1 + 2 * count + np.arange(len(value)), value, 1.0),
    )


def _join_parts(builder: ProgramBuilder, parts: Parts, state: Integers, value: Integers, discount: float) -> None:
    each = builder.columns(len(parts.addresses))
    for address, column in zip(parts.addresses, each, strict=True):
        _feed_cuts(builder, address, state, np.array([column]))
    row = builder.rows(1, 0.0, np.inf)
    builder.enter(row, value, 1.0)
    if parts.dual is None:
        measure = builder.columns(1)
        builder.enter(row, measure, -discount)
        _feed_cuts(builder, parts.weights, each, measure, are_costs=True)
        return
    columns = np.concatenate([each, builder.columns(len(parts.dual.lower), parts.dual.lower)])
    builder.enter(row, columns, -discount * parts.dual.cost)
    matrix = parts.dual.matrix.tocoo()
    builder.enter(builder.rows(matrix.shape[0], 0.0, np.inf)[matrix.row], columns[matrix.col], matrix.data)


def add_outer(
    builder: ProgramBuilder,
    cost_to_go: CostToGo,
    floor: Floats,
    parts: Parts | None,
    limits: list[tuple[RiskLimit, TailRisk]],
) -> None:
    """The cost-to-go's value is above its cuts, and each margin is above its risk's cuts."""
    state = np.array([builder.stage.outgoing[name] for name in cost_to_go.variables], int)
    value = builder.future_value(cost_to_go.members, floor)
    _feed_cuts(builder, cost_to_go.address, state, value)
    if parts:
        _join_parts(builder, parts, state, value, cost_to_go.discount)
    for limit, risk in limits:
        count, scale = len(limit.noise), 1 / builder.unit[limit.margin]
        noise, column = np.nonzero(limit.exposure[:, :-1])
        builder.feed(
            risk.address,
            2 + 2 * count,
            (1 + noise, column, -scale * limit.exposure[noise, column] * builder.unit[column]),
            (1 + np.arange(count), BOUND, scale * builder.exposure(limit)[:, -1]),
            ([1 + 2 * count], limit.margin, 1.0),
        )


def add_feasibility(builder: ProgramBuilder, state: Integers, cuts: Floats) -> Integers:
    """A row for each `(intercept, slope)`, which keeps the cut at or below zero."""
    slopes, heights = cuts[:, 1:] * builder.unit[state], cuts @ np.append(1.0, builder.origin[state])
    length = np.abs(slopes).max(axis=1, initial=0.0)
    length = np.where(length > 0, 2.0 ** np.round(np.log2(np.where(length > 0, length, 1.0))), cuts[:, 0])
    rows, (cut, variable) = builder.rows(len(cuts), -np.inf, -heights / length), np.nonzero(slopes)
    builder.enter(rows[cut], state[variable], slopes[cut, variable] / length[cut])
    return rows


def add_inner(builder: ProgramBuilder, cost_to_go: CostToGo, limits: list[tuple[RiskLimit, TailRisk]]) -> None:
    """The outgoing state and its value are a mix of points plus steps along rays, as are an exposure and its risk."""
    state = np.array([builder.stage.outgoing[name] for name in cost_to_go.variables], int)
    mixed = np.concatenate([state, builder.future_value(cost_to_go.members)])
    rows = builder.rows(len(mixed), 0.0, 0.0)
    builder.enter(rows, mixed, 1.0)
    unit = np.append(builder.unit[state], [builder.cost] * cost_to_go.members)
    weight = ([len(mixed)], builder.rows(1, 1.0, 1.0), 1.0)
    origin = (len(mixed), rows[: len(state)], builder.origin[state] / builder.unit[state])
    builder.feed(cost_to_go.address, len(mixed) + 2, (np.arange(len(mixed)), rows, -1 / unit), weight, origin)
    for limit, risk in limits:
        count, scaled = len(limit.noise), builder.exposure(limit) * np.append(builder.unit, 1.0)
        largest = np.abs(scaled).max(axis=1)
        unit = np.append(2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1.0))), builder.unit[limit.margin])
        rows = np.append(builder.rows(count, 0.0, 0.0), builder.rows(1, 0.0, np.inf))
        noise, column = np.nonzero(scaled[:, :-1])
        builder.enter(rows[noise], column, scaled[noise, column] / unit[noise])
        builder.enter(rows[-1:], limit.margin, 1.0)
        noise = np.flatnonzero(scaled[:, -1])
        builder.shift(rows[noise], scaled[noise, -1] / unit[noise])
        builder.feed(risk.address, count + 3, (np.arange(count + 1), rows, -1 / unit))
