"""A hydrothermal system, read from a folder of tables and checked cell by cell."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cutbank.errors import InputError
from cutbank.models.options import SEASON_COUNTS, SEASONS_BY_COUNT, listed
from cutbank.trainer.calendar import Seasons, season_name

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Reservoir:
    capacity: float
    initial: float
    turbines: float


@dataclass(frozen=True)
class Plant:
    name: str
    least: float
    most: float
    cost: float


@dataclass(frozen=True)
class Tier:
    """Unserved demand: up to the fraction `depth` of it, at `cost` a unit."""

    name: str
    depth: float
    cost: float


@dataclass(frozen=True)
class Line:
    source: str
    target: str
    limit: float
    cost: float


@dataclass(frozen=True)
class PowerSystem:
    """`demand` gives for each region one number a season. A line's end that is no region only passes energy on."""

    seasons: Seasons
    demand: Mapping[str, Sequence[float]]
    reservoirs: Mapping[str, Reservoir]
    plants: Mapping[str, Sequence[Plant]]
    tiers: Sequence[Tier]
    lines: Sequence[Line]


def _spelled(name: str, names: Sequence[str]) -> str:
    """The name as it is among these, in whatever letter case, unless that leaves a choice."""
    alike = [each for each in names if each.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


class _Table:
    """Numbers by row label and column name, with errors that name the cell. Labels take the spelling of `names`."""

    def __init__(self, path: Path, frame: pd.DataFrame, names: Sequence[str]) -> None:
        self.path = path
        self.rows, self.columns = ([str(label).strip() for label in labels] for labels in (frame.index, frame.columns))
        for labels in (self.rows, self.columns):
            labels[:] = [label if (name := _spelled(label, names)) in labels else name for label in labels]
        self._values = dict(zip(self.rows, frame.to_numpy().tolist(), strict=True))
        for row in self.rows:
            if not row or self.rows.count(row) > 1:
                raise InputError(f"{path}, row {row!r}: each row needs a label of its own in the first column")

    def number(self, row: str, column: str, least: float = 0.0, most: float = math.inf) -> float:
        row, column = _spelled(row, self.rows), _spelled(column, self.columns)
        if row not in self._values:
            raise InputError(f"{self.path}: there is no row {row!r}, only {listed(self.rows)}")
        if column not in self.columns:
            raise InputError(
                f"{self.path}: there is no column {column!r}, only {listed(self.columns)} after the labels in the first"
            )
        value = float(self._values[row][self.columns.index(column)])
        if math.isnan(value):
            raise InputError(f"{self.path}, row {row!r}, column {column!r}: the number is missing. Write 0 for none")
        if not (math.isfinite(value) and least <= value <= most):
            wanted = (
                "finite" if least <= value <= most else f"at most {most:g}" if value > most else f"at least {least:g}"
            )
            raise InputError(f"{self.path}, row {row!r}, column {column!r}: {value:g} must be {wanted}")
        return value

    def report_unused(self, rows: Sequence[str], columns: Sequence[str]) -> None:
        """Note the rows and columns other than these, so that nobody counts on a limit that the model does not have."""
        for word, labels, used in (("row", self.rows, rows), ("column", self.columns, columns)):
            spelled = {_spelled(name, labels) for name in used}
            if unused := [label for label in labels if label not in spelled]:
                _log.info(
                    "%s: the model does not use the %s %s.", self.path, word + "s" * (len(unused) > 1), listed(unused)
                )


class _Folder:
    """The tables of a system, whose files may be named in any letter case."""

    def __init__(self, path: Path, read_table: Callable[[Path], pd.DataFrame]) -> None:
        if not path.is_dir():
            raise InputError(f"[model] tables: {path} is not a folder")
        self.path, self._read_table = path, read_table
        self.unread = sorted(file.name for file in path.iterdir() if file.is_file())

    def has(self, name: str) -> bool:
        return _spelled(f"{name}.csv", self.unread) in self.unread

    def table(self, name: str, holds: str, names: Sequence[str] = ()) -> _Table:
        path = self.path / _spelled(f"{name}.csv", self.unread)
        if not self.has(name):
            raise InputError(f"{path} is missing: it holds {holds}")
        self.unread.remove(path.name)
        return _Table(path, self._read_table(path), names)


def read_power_system(folder: Path, read_table: Callable[[Path], pd.DataFrame]) -> PowerSystem:
    """The system in `folder`. The regions are the columns of demand.csv. What is not used is noted on the logger."""
    tables = _Folder(folder, read_table)
    demand = tables.table("demand", "a column of demand for each region, and a row for each month")
    regions = demand.columns
    seasons, order = _seasons(demand)
    for name in tables.unread:
        if name.startswith("thermal_") and name.endswith(".csv") and _spelled(name[8:-4], regions) not in regions:
            raise InputError(f"{folder / name}: demand.csv has no such region, only {listed(regions)}")

    plants = {region: _plants(tables, region) for region in regions}
    deficit = tables.table("deficit", "the cost (OBJ) and the fraction of demand (DEPTH) of each tier of deficit")
    tiers = [Tier(row, deficit.number(row, "DEPTH", most=1), deficit.number(row, "OBJ")) for row in deficit.rows]
    deficit.report_unused(deficit.rows, ("DEPTH", "OBJ"))
    reservoirs = _reservoirs(tables, regions)
    lines = _lines(tables, regions) if len(regions) > 1 or tables.has("exchange") else []
    for name in tables.unread:
        if name.lower().startswith(("thermal", "exchange")):
            _log.info("%s: the model does not use this file.", folder / name)
    by_season = {region: [demand.number(row, region) for row in order] for region in regions}
    return PowerSystem(seasons, by_season, reservoirs, plants, tiers, lines)


def _plants(tables: _Folder, region: str) -> list[Plant]:
    thermal = tables.table(
        f"thermal_{region}",
        f"LB, UB and OBJ of the plants of {region!r}, a column of demand.csv (a row of zeros if it has none)",
    )
    plants = [
        Plant(
            row,
            least := thermal.number(row, "LB"),
            thermal.number(row, "UB", least),
            thermal.number(row, "OBJ", -math.inf),
        )
        for row in thermal.rows
    ]
    thermal.report_unused(thermal.rows, ("LB", "UB", "OBJ"))
    return plants


def _seasons(demand: _Table) -> tuple[Seasons, list[str]]:
    """What the rows stand for, and their labels in the calendar's order."""
    rows = demand.rows
    if len(rows) not in SEASONS_BY_COUNT:
        raise InputError(f"{demand.path} has {len(rows)} rows, and needs {SEASON_COUNTS}")
    seasons = SEASONS_BY_COUNT[len(rows)]
    if len(rows) == 1:
        return seasons, rows
    keys = [(row.lstrip("0") or "0") if row.isdecimal() else row[:3].lower() for row in rows]
    by_key = dict(zip(keys, rows, strict=True))
    names = [season_name(season, seasons)[:3].lower() for season in range(len(rows))]
    from_zero, from_one = ([str(first + season) for season in range(len(rows))] for first in (0, 1))
    for spelling in (from_zero, from_one, names):
        if len(by_key) == len(rows) and set(spelling) == by_key.keys():
            return seasons, [by_key[key] for key in spelling]
    raise InputError(
        f"{demand.path}: cannot tell which {seasons} each row is from {listed(rows)}. "
        "Number the rows from 0 or from 1, or use English names"
    )


def _reservoirs(tables: _Folder, regions: Sequence[str]) -> dict[str, Reservoir]:
    known = [f"{word}_{region}" for word in ("StoredEnergy", "hydro", "inflow") for region in regions]
    hydro = tables.table("hydro", "UB and INITIAL of StoredEnergy_REGION and hydro_REGION", known)
    for row in hydro.rows:
        if row not in known:
            raise InputError(
                f"{hydro.path}, row {row!r}: a label is StoredEnergy_REGION or hydro_REGION, "
                f"and the regions are {listed(regions)}"
            )
    reservoirs = {}
    for region in regions:
        stored, turbines = f"StoredEnergy_{region}", f"hydro_{region}"
        if stored in hydro.rows or turbines in hydro.rows:
            capacity = hydro.number(stored, "UB")
            initial = hydro.number(stored, "INITIAL", most=capacity)
            reservoirs[region] = Reservoir(capacity, initial, hydro.number(turbines, "UB"))
    if not reservoirs:
        raise InputError(f"{hydro.path}: no region has the rows StoredEnergy_REGION and hydro_REGION")
    hydro.report_unused([row for row in known if not row.startswith("inflow_")], ("UB", "INITIAL"))
    return reservoirs


def _lines(tables: _Folder, regions: Sequence[str]) -> list[Line]:
    limits = tables.table("exchange", "the most that can flow from each row's region to each column's", regions)
    limits.columns = [_spelled(column, limits.rows) for column in limits.columns]
    costs = tables.table("exchange_cost", "the cost of each flow") if tables.has("exchange_cost") else None
    if costs:
        costs.report_unused(limits.rows, limits.columns)
    for place in (*regions, *limits.rows, *limits.columns):
        if place not in limits.rows or place not in limits.columns:
            raise InputError(f"{limits.path}: {place!r} needs both a row and a column")
    return [
        Line(source, target, limit, costs.number(source, target) if costs else 0.0)
        for source in limits.rows
        for target in limits.columns
        if source != target and (limit := limits.number(source, target))
    ]
