"""The cuts and points of every function, as growing tables, with a log of what is new.

A cut is the row `(intercept, slope, state, belief)`. A point is `(state, value, weight, assumed slope)`, where the
weight is 1 for a state and 0 for a ray.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Cuts, Learned, Points, Signature


class NewRows(NamedTuple):
    address: str
    are_points: bool
    rows: Floats


class GrowingRows:
    """Rows that are only ever appended to."""

    def __init__(self, width: int) -> None:
        self._rows = np.zeros((0, width))
        self.size = 0

    @property
    def rows(self) -> Floats:
        return self._rows[: self.size]

    def append(self, rows: Floats) -> None:
        end = self.size + len(rows)
        if end > len(self._rows):
            self._rows = np.concatenate([self.rows, np.zeros((end + end // 2 + 8 - self.size, self._rows.shape[1]))])
        self._rows[self.size : end] = rows
        self.size = end


def unpack(signature: Signature, cuts: Floats, points: Floats) -> Learned:
    count = len(signature.variables)
    return Learned(
        Cuts(cuts[:, 0], cuts[:, 1 : 1 + count], cuts[:, 1 + count : 1 + 2 * count], cuts[:, 1 + 2 * count :]),
        Points(points[:, :count], points[:, count:-2], points[:, -2] == 0, points[:, -1]),
    )


def pack(learned: Learned) -> tuple[Floats, Floats]:
    cuts, points = learned.cuts, learned.points
    return (
        np.column_stack([cuts.intercept, cuts.slope, cuts.state, cuts.belief]),
        np.column_stack([points.state, points.value, ~points.ray, points.assumed_slope]),
    )


class Approximation:
    """`assumed_slope` is the estimate that new points rest on, or 0 while all are proven."""

    def __init__(self, functions: Mapping[str, Signature], assumed_slope: float = 0.0) -> None:
        self.functions = dict(functions)
        self.assumed_slope = assumed_slope
        self._tables: dict[tuple[str, bool], GrowingRows] = {}
        self._log: list[NewRows] = []

    def table(self, address: str, are_points: bool) -> GrowingRows:
        table = self._tables.get((address, are_points))
        if table is None:
            count, members = len(self.functions[address].variables), self.functions[address].members
            table = GrowingRows(count + members + 2 if are_points else 1 + 2 * count + members)
            self._tables[address, are_points] = table
        return table

    def absorb(self, entries: Iterable[NewRows]) -> None:
        """Take in rows that were learned elsewhere. Points that rest on another slope than ours are void."""
        for address, are_points, rows in entries:
            if are_points and rows[:, -1].any():
                rows = rows[(rows[:, -1] == 0) | (rows[:, -1] == self.assumed_slope)]
            self.table(address, are_points).append(rows)

    def add(self, entry: NewRows) -> None:
        self.table(entry.address, entry.are_points).append(entry.rows)
        self._log.append(entry)

    def add_cut(self, address: str, intercept: float, slope: Floats, state: Floats, belief: Floats) -> None:
        self.add(NewRows(address, False, np.concatenate(((intercept,), slope, state, belief))[None]))

    def add_point(self, address: str, state: Floats, value: Floats, *, ray: bool, exact: bool = False) -> None:
        """An `exact` value rests on no other point, and so on no estimate."""
        marks = (0.0 if ray else 1.0, 0.0 if exact else self.assumed_slope)
        self.add(NewRows(address, True, np.concatenate((state, value, marks))[None]))

    def take_log(self) -> list[NewRows]:
        log, self._log = self._log, []
        return log

    def entries(self) -> list[NewRows]:
        return [NewRows(address, are_points, table.rows) for (address, are_points), table in self._tables.items()]

    def copy(self, assumed_slope: float | None = None) -> "Approximation":
        approximation = Approximation(self.functions, self.assumed_slope if assumed_slope is None else assumed_slope)
        approximation.absorb(self.entries())
        return approximation

    def learned(self, address: str) -> Learned:
        return unpack(self.functions[address], self.table(address, False).rows, self.table(address, True).rows)

    def gather(self, entries: Iterable[NewRows]) -> dict[str, Learned]:
        """Entries as one `Learned` for each function, in their order."""
        grouped: dict[str, tuple[list[Floats], list[Floats]]] = {}
        for address, are_points, rows in entries:
            if address not in grouped:
                grouped[address] = ([self.table(address, False).rows[:0]], [self.table(address, True).rows[:0]])
            grouped[address][are_points].append(rows)
        return {
            address: unpack(self.functions[address], np.concatenate(cuts), np.concatenate(points))
            for address, (cuts, points) in grouped.items()
        }

    @classmethod
    def of(cls, functions: Mapping[str, Signature], stored: Mapping[str, Learned]) -> "Approximation":
        """What was stored, without the points that a later and steeper estimate has voided."""
        stored = {address: learned for address, learned in stored.items() if address in functions}
        slope = max((learned.points.assumed_slope.max(initial=0.0) for learned in stored.values()), default=0.0)
        approximation = cls(functions, float(slope))
        for address, learned in stored.items():
            cuts, points = pack(learned)
            approximation.absorb([NewRows(address, False, cuts), NewRows(address, True, points)])
        return approximation
