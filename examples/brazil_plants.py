"""Brazil's 152 hydro and 132 thermal plants, as a project that decides the months of 2016 on the system of 2018."""

from pathlib import Path

import pandas as pd

from cutbank.trainer.calendar import period_range
from examples.hydro_project import arguments, show, write_project

UNSERVED, BELOW_OUTFLOW, ADDED_WATER = 4596.31, 2900.0, 30000.0
"""In reais: for a MWh, and the other two for a m3/s and hour."""

MONTHS = period_range("2016-01", "2016-12", "month")
CONFIG = f"""name = "brazil-plants"

[data]
frequency = "month"
start = "{MONTHS[0]}"

[model]
kind = "hydro_network"
stages = 12
discount = 0.9906
added_water_cost = {ADDED_WATER}

[process]
kind = "autoregressive"
order = 1
seasons = "month"
samples = 20

[training]
bounds = "sampled"
gap = 0.05
"""


def tables(folder: Path) -> dict[str, pd.DataFrame]:
    """Every plant has a lake, since even one that stores nothing may move its water between a month's blocks."""
    hydro, thermal, demand, lines = (
        pd.read_csv(folder / f"{name}.csv") for name in ("hydro", "thermal", "demand", "lines")
    )
    regions, plants = list(demand.columns[3:]), thermal.drop_duplicates("plant")
    nodes = list(dict.fromkeys([*regions, *lines["from"]]))
    by_month = {
        title: thermal.pivot(index="month", columns="plant", values=column).fillna(0).reset_index()
        for title, column in (("least", "min_mw"), ("most", "max_mw"), ("costs", "cost_per_mwh"))
    }
    lakes = {"lake": hydro.plant, "max_storage": hydro.storage_hm3, "initial": hydro.initial_hm3, "inflow": hydro.plant}
    stations = {"station": hydro.plant, "from": hydro.plant, "to": hydro.downstream.fillna("sea"), "node": hydro.region}
    return by_month | {
        "blocks": pd.DataFrame({"block": demand.block.unique(), "hours": "hours"}),
        "hours": demand[["month", "block", "hours"]],
        "nodes": pd.DataFrame({"node": nodes, "demand": ["demand" * (node in regions) for node in nodes]}),
        "demand": demand.drop(columns="hours"),
        "lakes": pd.DataFrame(lakes | {"min_outflow": hydro.min_outflow_m3s, "min_outflow_cost": BELOW_OUTFLOW}),
        "stations": pd.DataFrame(stations | {"specific_power": hydro.mw_per_m3s, "max_flow": hydro.max_turbined_m3s}),
        "thermal": pd.DataFrame(
            {"plant": plants.plant, "node": plants.region, "capacity": "most", "min_output": "least", "cost": "costs"}
        ),
        "lines": lines.rename(columns={"max_mw": "capacity"}),
        "unserved": pd.DataFrame({"tier": ["all"], "cost": UNSERVED}),
    }


def write(data: Path, folder: Path) -> None:
    source = data / "hydro" / "brazil-plants"
    write_project(folder, CONFIG, tables(source), pd.read_csv(source / "inflows.csv", index_col=0))


if __name__ == "__main__":
    given = arguments(__doc__)
    write(given.data, given.folder)
    show(given.folder, MONTHS[: given.run])
