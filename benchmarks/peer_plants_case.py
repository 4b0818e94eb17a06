"""Brazil's plants as a Novomodelo case folder, from the tables behind brazil-plants-12. Costs are in reais."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import peer_files as files
from benchmarks.figure import SHARED
from cutbank.trainer.modelling.problem import Problem
from examples.brazil_plants import ADDED_WATER, BELOW_OUTFLOW, UNSERVED

FREE = 1e-7
"""The peer refuses a price of zero for spill, transmission and surplus power."""


def write_case(problem: Problem, folder: Path) -> None:
    """The outcomes and the discount are the problem's."""
    hydro, thermal, demand, lines = (
        pd.read_csv(SHARED / "data/hydro/brazil-plants" / f"{name}.csv")
        for name in ("hydro", "thermal", "demand", "lines")
    )
    nodes, regions = list(problem.nodes.values()), list(demand.columns[3:])
    buses = {name: at for at, name in enumerate(dict.fromkeys([*regions, *lines["from"]]))}
    months = [rows for _, rows in demand.groupby("month")]
    loads = [[rows[name] @ rows.hours / rows.hours.sum() for name in regions] for rows in months]
    factors = [
        {"bus_id": bus, "stage_id": t, "block_factors": _factors(rows[name] / loads[t][bus])}
        for t, rows in enumerate(months)
        for bus, name in enumerate(regions)
    ]
    water = {"outflow_violation_below_cost": BELOW_OUTFLOW, "inflow_nonnegativity_cost": ADDED_WATER}
    storage = [{"hydro_id": at, "value_hm3": level} for at, level in enumerate(hydro.initial_hm3)]
    documents = {
        "config": files.config("penalty"),
        "stages": files.stages(nodes, [rows.hours.tolist() for rows in months]),
        "penalties": files.penalties(ADDED_WATER, UNSERVED, FREE, FREE, spillage_cost=FREE, **water),
        "initial_conditions": {"storage": storage, "filling_storage": []},
        "system/buses": {"buses": [files.entity(at, name) for name, at in buses.items()]},
        "system/lines": {"lines": _lines(lines, buses)},
        "system/hydros": {"hydros": _hydros(hydro, buses)},
        "system/thermals": {"thermals": _thermals(thermal, buses)},
        "system/hydro_production_models": files.production_models(hydro.mw_per_m3s.tolist()),
        "scenarios/load_factors": {"load_factors": factors},
    }
    files.write_documents(folder, documents)
    files.write_loads(folder, [row + [0.0] * (len(buses) - len(regions)) for row in loads])
    files.write_inflows(folder, nodes, hydro.plant.tolist())
    _write_thermal_months(thermal, folder)


def _factors(shares: "pd.Series[float]") -> list[dict[str, float]]:
    return [{"block_id": at, "factor": share} for at, share in enumerate(shares)]


def _rows(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples(index=False))


def _lines(lines: pd.DataFrame, buses: dict[str, int]) -> list[dict[str, object]]:
    most = {(buses[source], buses[target]): capacity for source, target, capacity in _rows(lines)}
    pairs = [(one, other) for one, other in most if one < other]
    return [files.line(at, *pair, most[pair], most[pair[::-1]], FREE) for at, pair in enumerate(pairs)]


def _hydros(hydro: pd.DataFrame, buses: dict[str, int]) -> list[dict[str, object]]:
    numbers = {name: at for at, name in enumerate(hydro.plant)}
    return [
        files.hydro(at, buses[row.region], row.storage_hm3, row.max_turbined_m3s, row.mw_per_m3s, row.min_outflow_m3s)
        | {"downstream_id": numbers.get(row.downstream)}
        for at, row in enumerate(_rows(hydro))
    ]


def _thermals(thermal: pd.DataFrame, buses: dict[str, int]) -> list[dict[str, object]]:
    plants = thermal.groupby("plant").agg({"region": "first", "max_mw": "max", "cost_per_mwh": "first"})
    return [
        files.entity(at, f"thermal{at}", bus_id=buses[region], cost_per_mwh=cost)
        | {"generation": {"min_mw": 0.0, "max_mw": most}}
        for at, (region, most, cost) in enumerate(_rows(plants))
    ]


def _write_thermal_months(thermal: pd.DataFrame, folder: Path) -> None:
    """A plant gives nothing in a month that has no row for it."""
    every = pd.MultiIndex.from_product([sorted(set(thermal.plant)), range(1, 13)])
    rows = _rows(thermal.set_index(["plant", "month"])[["min_mw", "max_mw", "cost_per_mwh"]].reindex(every).fillna(0))
    types = {"thermal_id": "int32", "stage_id": "int32"}
    types |= dict.fromkeys(("min_generation_mw", "max_generation_mw", "cost_per_mwh"), "double")
    files.write_table(
        folder / "constraints/thermal_bounds.parquet",
        types,
        [(*divmod(at, 12), min(least, most), most, cost) for at, (least, most, cost) in enumerate(rows)],
    )
