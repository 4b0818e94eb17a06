"""The cuts and points of every function, as growing tables, with a log of what is new.

A cut is the row `(intercept, slope, state, belief)`, and so is a feasibility cut. A point is
`(state, value, weight, assumed slope)`, where the weight is 1 for a state and 0 for a ray.
"""

from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Cuts, Learned, Points, Signature


class Kind(IntEnum):
    CUTS = 0
    POINTS = 1
    FEASIBILITY = 2


class NewRows(NamedTuple):
    address: str
    kind: Kind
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
            before, self._rows = self.rows, np.zeros((end + end // 2 + 24, self._rows.shape[1]))
            self._rows[: self.size] = before
        self._rows[self.size : end] = rows
        self.size = end


def unpack(signature: Signature, cuts: Floats, points: Floats, feasibility: Floats) -> Learned:
    count = len(signature.variables)

    def as_cuts(rows: Floats) -> Cuts:
        return Cuts(rows[:, 0], rows[:, 1 : 1 + count], rows[:, 1 + count : 1 + 2 * count], rows[:, 1 + 2 * count :])

    return Learned(
        as_cuts(cuts),
        Points(points[:, :count], points[:, count:-2], points[:, -2] == 0, points[:, -1]),
        as_cuts(feasibility) if len(feasibility) else None,
    )


def pack(address: str, learned: Learned) -> list[NewRows]:
    points = learned.points
    rows = np.column_stack([points.state, points.value, ~points.ray, points.assumed_slope])
    return [NewRows(address, Kind.POINTS, rows)] + [
        NewRows(address, kind, np.column_stack([cuts.intercept, cuts.slope, cuts.state, cuts.belief]))
        for kind, cuts in ((Kind.CUTS, learned.cuts), (Kind.FEASIBILITY, learned.feasibility))
        if cuts is not None
    ]


class Approximation:
    """`assumed_slope` is the estimate that new points rest on, or 0 while all are proven."""

    def __init__(self, functions: Mapping[str, Signature], assumed_slope: float = 0.0) -> None:
        self.functions = dict(functions)
        self.assumed_slope = assumed_slope
        self.restricted = False  # whether there is any feasibility cut
        self._tables: dict[tuple[str, Kind], GrowingRows] = {}
        self._log: list[NewRows] = []

    def table(self, address: str, kind: Kind) -> GrowingRows:
        table = self._tables.get((address, kind))
        if table is None:
            count, members = len(self.functions[address].variables), self.functions[address].members
            table = GrowingRows(count + members + 2 if kind is Kind.POINTS else 1 + 2 * count + members)
            self._tables[address, kind] = table
        return table

    def absorb(self, entries: Iterable[NewRows]) -> None:
        """Take in rows that were learned elsewhere. Points that rest on another slope than ours are void."""
        for address, kind, rows in entries:
            if kind is Kind.POINTS and rows[:, -1].any():
                rows = rows[(rows[:, -1] == 0) | (rows[:, -1] == self.assumed_slope)]
            self.restricted |= kind is Kind.FEASIBILITY and len(rows) > 0
            self.table(address, kind).append(rows)

    def add(self, entry: NewRows) -> None:
        self.restricted |= entry.kind is Kind.FEASIBILITY
        self.table(entry.address, entry.kind).append(entry.rows)
        self._log.append(entry)

    def add_cut(
        self, address: str, intercept: float, slope: Floats, state: Floats, belief: Floats, kind: Kind = Kind.CUTS
    ) -> None:
        self.add(NewRows(address, kind, np.concatenate(((intercept,), slope, state, belief))[None]))

    def add_point(self, address: str, state: Floats, value: Floats, *, ray: bool, exact: bool = False) -> None:
        """An `exact` value rests on no other point, and so on no estimate."""
        marks = (0.0 if ray else 1.0, 0.0 if exact else self.assumed_slope)
        self.add(NewRows(address, Kind.POINTS, np.concatenate((state, value, marks))[None]))

    def add_each(self, addresses: Iterable[str], kind: Kind, rows: Floats) -> None:
        """Cuts or points, as (functions, rows, width)."""
        for address, own in zip(addresses, rows, strict=True):
            self.table(address, kind).append(own)
            self._log.append(NewRows(address, kind, own))

    def feasibility_cuts(self, address: str, belief: Floats) -> Floats:
        """The rows `(intercept, slope)` that apply at a belief. Of those with one slope, only the tightest."""
        rows, count = self.table(address, Kind.FEASIBILITY).rows, len(self.functions[address].variables)
        if len(rows):
            rows = rows[~rows[:, 1 + 2 * count :][:, belief == 0].any(axis=1)]
            rows = rows[np.argsort(-rows[:, 0], kind="stable")]
            rows = rows[np.unique(rows[:, 1 : 1 + count] + 0.0, axis=0, return_index=True)[1]] if count else rows[:1]
        return rows[:, : 1 + count]

    def forget(self, address: str) -> None:
        del self.functions[address]
        for kind in Kind:
            self._tables.pop((address, kind), None)

    def take_log(self) -> list[NewRows]:
        log, self._log = self._log, []
        return log

    def entries(self) -> list[NewRows]:
        return [NewRows(address, kind, table.rows) for (address, kind), table in self._tables.items() if table.size]

    def copy(self, assumed_slope: float | None = None) -> "Approximation":
        twin = Approximation(self.functions, self.assumed_slope if assumed_slope is None else assumed_slope)
        twin.absorb(self.entries())
        return twin

    def apart_in(self, addresses: Collection[str]) -> "Approximation":
        """A twin that shares the tables, except those of these functions, of which it has copies."""
        twin = Approximation(self.functions, self.assumed_slope)
        twin._tables = {key: table for key, table in self._tables.items() if key[0] not in addresses}
        twin.absorb(NewRows(at, kind, self.table(at, kind).rows) for at in addresses for kind in Kind)
        twin.restricted = self.restricted
        return twin

    def learned(self, address: str) -> Learned:
        return unpack(self.functions[address], *(self.table(address, kind).rows for kind in Kind))

    def gather(self, entries: Iterable[NewRows]) -> dict[str, Learned]:
        """Entries as one `Learned` for each function, in their order."""
        grouped: dict[str, list[list[Floats]]] = {}
        for address, kind, rows in entries:
            if address not in grouped:
                grouped[address] = [[self.table(address, each).rows[:0]] for each in Kind]
            grouped[address][kind].append(rows)
        return {
            address: unpack(self.functions[address], *map(np.concatenate, kinds)) for address, kinds in grouped.items()
        }

    @classmethod
    def of(cls, functions: Mapping[str, Signature], stored: Mapping[str, Learned]) -> "Approximation":
        """What was stored, without the points that a steeper estimate or a feasibility cut has voided since."""
        stored = {address: learned for address, learned in stored.items() if address in functions}
        slope = max((learned.points.assumed_slope.max(initial=0.0) for learned in stored.values()), default=0.0)
        approximation = cls(functions, 0.0 if any(each.feasibility for each in stored.values()) else float(slope))
        for address, learned in stored.items():
            approximation.absorb(pack(address, learned))
        return approximation
