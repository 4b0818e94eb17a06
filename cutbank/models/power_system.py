"""A hydrothermal system, read from a folder of tables and checked cell by cell."""

from __future__ import annotations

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
    """The name as a table spells it, in whatever letter case, unless that leaves a choice."""
    alike = [each for each in names if each.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


class _Table:
    """Numbers by row label and column name, with errors that name the cell."""

    def __init__(self, path: Path, read_table: Callable[[Path], pd.DataFrame], holds: str) -> None:
        if not path.is_file():
            raise InputError(f"{path} is missing: it holds {holds}")
        frame = read_table(path)
        self.path = path
        self.rows = [str(label).strip() for label in frame.index]
        self.columns = [str(name).strip() for name in frame.columns]
        self._values = dict(zip(self.rows, frame.to_numpy().tolist(), strict=True))
        for row in self.rows:
            if not row or self.rows.count(row) > 1:
                raise InputError(f"{path}, row {row!r}: each row needs a label of its own in the first column")

    def number(self, row: str, column: str, least: float = 0.0, most: float = math.inf) -> float:
        row, column = _spelled(row, self.rows), _spelled(column, self.columns)
        if row not in self._values:
            raise InputError(f"{self.path}: there is no row {row!r}, only {listed(self.rows)}")
        if column not in self.columns:
            raise InputError(f"{self.path}: there is no column {column!r}, only {listed(self.columns)}")
        value = float(self._values[row][self.columns.index(column)])
        if not (math.isfinite(value) and least <= value <= most):
            wanted = (
                "finite" if least <= value <= most else f"at most {most:g}" if value > most else f"at least {least:g}"
            )
            raise InputError(f"{self.path}, row {row!r}, column {column!r}: {value:g} must be {wanted}")
        return value


def read_power_system(folder: Path, read_table: Callable[[Path], pd.DataFrame]) -> PowerSystem:
    """The system in `folder`. The regions are the columns of demand.csv."""
    if not folder.is_dir():
        raise InputError(f"[model] tables: {folder} is not a folder")

    def table(name: str, holds: str) -> _Table:
        return _Table(folder / f"{name}.csv", read_table, holds)

    demand = table("demand", "a column of demand for each region, and a row for each month")
    regions = demand.columns
    seasons, order = _seasons(demand)
    for path in sorted(folder.glob("thermal_*.csv")):
        if path.stem.removeprefix("thermal_") not in regions:
            raise InputError(f"{path}: demand.csv has no such region, only {listed(regions)}")

    plants = {}
    for region in regions:
        thermal = table(f"thermal_{region}", "LB, UB and OBJ of the region's plants (a row of zeros if it has none)")
        plants[region] = [
            Plant(
                row,
                least := thermal.number(row, "LB"),
                thermal.number(row, "UB", least),
                thermal.number(row, "OBJ", -math.inf),
            )
            for row in thermal.rows
        ]
    deficit = table("deficit", "the cost (OBJ) and the fraction of demand (DEPTH) of each tier of deficit")
    tiers = [Tier(row, deficit.number(row, "DEPTH", most=1), deficit.number(row, "OBJ")) for row in deficit.rows]
    reservoirs = _reservoirs(table("hydro", "UB and INITIAL of StoredEnergy_REGION and hydro_REGION"), regions)

    lines = []
    if len(regions) > 1 or (folder / "exchange.csv").exists():
        limits = table("exchange", "the most that can flow from each row's region to each column's")
        costs = table("exchange_cost", "the cost of each flow") if (folder / "exchange_cost.csv").exists() else None
        lines = _lines(limits, costs, regions)
    by_season = {region: [demand.number(row, region) for row in order] for region in regions}
    return PowerSystem(seasons, by_season, reservoirs, plants, tiers, lines)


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


def _reservoirs(hydro: _Table, regions: Sequence[str]) -> dict[str, Reservoir]:
    known = {f"{word}_{region}" for word in ("StoredEnergy", "hydro", "inflow") for region in regions}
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
    return reservoirs


def _lines(limits: _Table, costs: _Table | None, regions: Sequence[str]) -> list[Line]:
    for place in (*regions, *limits.rows, *limits.columns):
        if place not in limits.rows or place not in limits.columns:
            raise InputError(f"{limits.path}: {place!r} needs both a row and a column")
    return [
        Line(source, target, limit, costs.number(source, target) if costs else 0.0)
        for source in limits.rows
        for target in limits.columns
        if source != target and (limit := limits.number(source, target))
    ]
