"""New Zealand's power system, from the input files of JADE to a project that decides 2008 week by week."""

import io
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from cutbank.trainer.calendar import period_range
from examples.hydro_project import arguments, show, write_project

BELOW_LIMIT, ABOVE_LIMIT = 500.0, 50.0
"""Dollars for each MWh that water outside a flow limit could have made, from the lake where it makes the most."""

WEEKS = period_range("2007-12-31", "2008-12-22", "week")
CONFIG = f"""name = "new-zealand"

[data]
frequency = "week"
start = "{WEEKS[0]}"

[model]
kind = "hydro_network"
stages = 52

[process]
kind = "lattice"
nodes = 5
seasons = "week"

[training]
bounds = "sampled"
gap = 0.02

[answers]
paths = 30
"""


def read(folder: Path, name: str, header: int | None = 0) -> pd.DataFrame:
    """In these files % starts a comment, and names ignore case."""
    lines = (line.partition("%")[0].lower() for line in (folder / f"{name}.csv").read_text().splitlines())
    text = "\n".join(",".join(map(str.strip, line.split(","))) for line in lines if line.strip(", "))
    return pd.read_csv(io.StringIO(text), header=header, na_values="na")


def read_series(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """A table whose series are named above its heading, and the row that stands between the two."""
    cells = read(folder, name, header=None)
    names = list(cells.iloc[0, 2:].dropna())
    values = cells.iloc[3:, : 2 + len(names)].set_axis(["year", "week", *names], axis=1).apply(pd.to_numeric)
    return values, cells.iloc[1, 2 : 2 + len(names)].set_axis(names)


def dated(table: pd.DataFrame) -> pd.DataFrame:
    """JADE's years have 52 weeks. Where the calendar has a 53rd, it is like the one before."""
    long_years = [year for year in table["year"].unique() if date(year, 12, 28).isocalendar().week == 53]
    extra = table[table["year"].isin(long_years) & (table["week"] == 52)].assign(week=53)
    table = pd.concat([table, extra]).sort_values(["year", "week"], kind="stable")
    weeks = [f"{year}-W{week:02d}" for year, week in zip(table["year"], table["week"], strict=True)]
    return table.drop(columns=["year", "week"]).set_axis(pd.Index(weeks, name="period")).reset_index()


def inflows(folder: Path) -> pd.DataFrame:
    """By each week's Monday."""
    table = dated(read_series(folder, "inflows")[0])
    return table.drop(columns="period").set_axis([date.fromisoformat(week).isoformat() for week in table["period"]])


def rivers(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    stations, arcs, lakes = (read(folder, name) for name in ("hydro_stations", "hydro_arcs", "reservoirs"))
    stations.columns = ["station", "from", "to", "node", "capacity", "specific_power", "max_spill"]
    arcs.columns = ["from", "to", "min_flow", "max_flow"]
    ways = pd.concat([stations, arcs]).fillna({"specific_power": 0.0})

    def power_below(place: str) -> float:
        own = ways[ways["from"] == place]
        return max((power + power_below(to) for power, to in zip(own.specific_power, own.to, strict=True)), default=0)

    power, gauged = max(map(power_below, lakes["reservoir"])), set(read_series(folder, "inflows")[0].columns)
    outages, limits = read(folder, "station_outages"), read(folder, "reservoir_limits")
    outage = ["outages" if name in outages else "" for name in stations["station"]]
    yield "stations", stations.assign(outage=outage, max_spill_cost=ABOVE_LIMIT * power)
    yield "waterways", arcs.assign(min_flow_cost=BELOW_LIMIT * power, max_flow_cost=ABOVE_LIMIT * power)
    names = list(lakes["reservoir"])
    yield "lakes", pd.DataFrame({"lake": names, "max_storage": "levels", "initial": lakes.ini_state, "inflow": names})
    names = sorted(set(ways["from"]) - set(names))
    yield "junctions", pd.DataFrame({"junction": names, "inflow": [name * (name in gauged) for name in names]})
    yield "levels", dated(limits.rename(columns=lambda name: name.removesuffix(" max_level")))
    yield "end_values", read(folder, "terminal_water_value").iloc[:, :2].set_axis(["up_to", "value"], axis=1)


def plants(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """A plant that is not yet built, or is closed, has all its capacity out."""
    thermal, outages = read(folder, "thermal_stations"), read(folder, "station_outages")
    prices, carbon = read_series(folder, "thermal_fuel_costs")
    week = 100 * outages["year"] + outages["week"]
    for plant in thermal.itertuples():
        first, last = 100 * plant.start_year + plant.start_week, 100 * plant.end_year + plant.end_week or np.inf
        outages[plant.generator] = np.where(week.between(first, last), outages.get(plant.generator, 0), plant.capacity)
    yield "outages", dated(outages)
    yield "fuel", dated(prices)
    yield (
        "thermal",
        thermal[["generator", "node", "capacity", "omcost", "heat_rate"]]
        .rename(columns={"generator": "plant", "omcost": "cost"})
        .assign(outage="outages", fuel_price="fuel." + thermal["fuel"], carbon_price="fuel.co2")
        .assign(emissions=thermal["heat_rate"] * thermal["fuel"].map(carbon).astype(float)),
    )


def grid(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    hours, demand, fixed = (read(folder, name) for name in ("hours_per_block", "demand", "fixed_stations"))
    blocks, outages = list(hours.columns[2:]), read(folder, "station_outages").set_index(["year", "week"])
    yield "blocks", pd.DataFrame({"block": blocks, "hours": "hours"})
    yield "hours", dated(hours)
    by_node = demand.melt(["node", "year", "week"], blocks, "block").pivot(
        index=["year", "week", "block"], columns="node"
    )
    by_node = by_node["value"].rename_axis(columns=None)
    other = 0 * by_node
    for plant in fixed.itertuples():
        out = (
            outages.get(plant.station, pd.Series()).reindex(by_node.index.droplevel("block")).fillna(0).to_numpy(float)
        )
        other[plant.node] += np.array([getattr(plant, block) for *_, block in by_node.index]) - out
    yield "nodes", pd.DataFrame({"node": by_node.columns, "demand": "demand", "other_supply": "small_plants"})
    yield "demand", dated(by_node.reset_index())
    yield "small_plants", dated(other.clip(lower=0).reset_index())
    shed = read(folder, "lost_load").eval("share = proportion * bound")
    yield "unserved", shed.groupby(["node", "cost"], as_index=False)["share"].sum().round(12)


def lines(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    table = read(folder, "transmission").rename(columns={"from_node": "from", "to_node": "to"})
    names, tranches = table["from"] + "_to_" + table["to"], table.iloc[:, 3:].to_numpy()
    yield "lines", table.iloc[:, :3].assign(line=names, outage="line_outages", loss=tranches[:, 1])
    yield "line_outages", dated(read(folder, "transmission_outages"))
    steps = [
        {"line": name, "above": above, "loss": loss}
        for name, row in zip(names, tranches, strict=True)
        for above, loss in zip(row[:-2:2], row[3::2], strict=True)
    ]
    if steps:
        yield "losses", pd.DataFrame(steps)


def tables(folder: Path) -> dict[str, pd.DataFrame]:
    return dict(table for part in (rivers, plants, grid, lines) for table in part(folder))


def write(data: Path, folder: Path) -> None:
    source = data / "hydro" / "new-zealand" / "test1"
    write_project(folder, CONFIG, tables(source), inflows(source))


if __name__ == "__main__":
    given = arguments(__doc__)
    write(given.data, given.folder)
    show(given.folder, WEEKS[: given.run])
