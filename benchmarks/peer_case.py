"""A Brazilian problem as a Novomodelo case folder.

Every stage lasts `HOURS`, and a unit of water makes a unit of power, so the peer's bound is ours times `HOURS`.
The peer's deficit tiers cannot follow the month's demand, so all but the dearest are plants with monthly limits.
It also always allows surplus power and a deficit at the transshipment bus, here at prices that gain it nothing.
"""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cutbank.trainer.modelling.problem import Node, Problem
from cutbank.trainer.modelling.stage_lp import StageLP

DAYS = 30
HOURS = 24 * DAYS
VOLUME = HOURS * 0.0036
"""Cubic hectometres in a flow of one cubic metre a second over a stage."""

REGIONS, BUSES, LAST_TIER = range(4), range(5), 3
START = date(2001, 1, 1)
PROHIBITIVE = 10_000.0
_VIOLATIONS = (
    "evaporation_violation",
    "filling_target_violation",
    "generation_violation_below",
    "outflow_violation_above",
    "outflow_violation_below",
    "storage_violation_below",
    "turbined_violation_below",
    "water_withdrawal_violation",
)


class _Month:
    """A stage's figures, by the names of its columns."""

    def __init__(self, stage: StageLP) -> None:
        matrix = stage.coefficients(np.zeros(len(stage.noise))).toarray()
        self.lower, self.upper, self.cost = (
            dict(zip(stage.columns, values.tolist(), strict=False))
            for values in (stage.column_lower, stage.column_upper, matrix[-1])
        )
        rows = [np.flatnonzero(matrix[:-1, stage.columns.index(f"deficit{region}_0")])[0] for region in REGIONS]
        self.demand = [*stage.row_lower[rows].tolist(), 0.0]


def write_case(problem: Problem, folder: Path) -> None:
    """Write one of the `brazil` problems. How to train is left to the caller's overrides."""
    nodes = list(problem.nodes.values())
    months = [_Month(node.stage) for node in nodes]
    first = months[0]
    tiers = [f"deficit{region}_{tier}" for region in REGIONS for tier in range(LAST_TIER)]
    plants = [*(name for name in first.cost if name.startswith("thermal")), *tiers]
    storage = [{"hydro_id": at, "value_hm3": VOLUME * problem.initial_state[f"stored{at}"]} for at in REGIONS]
    productivity = {"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": 1.0}
    documents = {
        "config": {
            "training": {
                "selection": {"method": "sampled", "forward_passes": 1},
                "stopping_rules": [{"type": "iteration_limit", "limit": 2000}],
                "scenario_source": {"openings": {"source": "file"}},
            },
            "modeling": {"inflow_non_negativity": {"method": "none"}},
            "simulation": {"enabled": False},
        },
        "stages": _stages(nodes),
        "penalties": _penalties(first),
        "initial_conditions": {"storage": storage, "filling_storage": []},
        "system/buses": {"buses": [_entity(bus, f"bus{bus}") for bus in BUSES]},
        "system/lines": {"lines": _lines(first)},
        "system/hydros": {"hydros": [_hydro(first, region) for region in REGIONS]},
        "system/thermals": {"thermals": [_plant(months, at, name) for at, name in enumerate(plants)]},
        "system/hydro_production_models": {
            "production_models": [
                {"hydro_id": region, "selection_mode": "stage_ranges", "stage_ranges": [productivity]}
                for region in REGIONS
            ]
        },
    }
    for name in ("system", "scenarios", "constraints"):
        (folder / name).mkdir(parents=True)
    for name, content in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    _write_table(
        folder / "constraints/thermal_bounds.parquet",
        {"thermal_id": "int32", "stage_id": "int32", "max_generation_mw": "double"},
        [(plants.index(name), t, month.upper[name]) for name in tiers for t, month in enumerate(months)],
    )
    _write_table(
        folder / "scenarios/load_seasonal_stats.parquet",
        {"bus_id": "int32", "stage_id": "int32", "mean_mw": "double", "std_mw": "double"},
        [(bus, t, month.demand[bus], 0.0) for bus in BUSES for t, month in enumerate(months)],
    )
    _write_inflows(nodes, folder / "scenarios")


def _write_inflows(nodes: list[Node], folder: Path) -> None:
    """The peer takes an inflow as a mean plus a deviation times an opening, so each outcome is standardised."""
    moments, openings = [], []
    for t, node in enumerate(nodes):
        for region in REGIONS:
            inflows = node.noise.values[:, node.noise.names.index(f"inflow{region}")]
            mean, deviation = inflows.mean(), inflows.std()
            moments.append((region, t, mean, deviation))
            openings += [(t, at, region, (inflow - mean) / (deviation or 1)) for at, inflow in enumerate(inflows)]
    columns = {"hydro_id": "int32", "stage_id": "int32", "mean_m3s": "double", "std_m3s": "double"}
    _write_table(folder / "inflow_seasonal_stats.parquet", columns, moments)
    columns = {"stage_id": "int32", "opening_index": "uint32", "entity_index": "uint32", "value": "double"}
    _write_table(folder / "noise_openings.parquet", columns, openings)


def _write_table(path: Path, types: dict[str, str], rows: list[Any]) -> None:
    schema = pa.schema([(name, pa.type_for_alias(kind)) for name, kind in types.items()])
    pq.write_table(
        pa.table([list(column) for column in zip(*rows, strict=True)], schema=schema), path, compression="zstd"
    )


def _entity(number: int, name: str, **fields: object) -> dict[str, object]:
    return {"id": number, "name": name, "operational_start_date": START.isoformat(), **fields}


def _stages(nodes: list[Node]) -> dict[str, object]:
    (discount,) = nodes[0].successors.values()
    stages = [
        {
            "id": t,
            "start_date": (START + timedelta(DAYS * t)).isoformat(),
            "end_date": (START + timedelta(DAYS * (t + 1))).isoformat(),
            "blocks": [{"id": 0, "name": "month", "hours": HOURS}],
            "num_openings": len(node.noise.values),
        }
        for t, node in enumerate(nodes)
    ]
    graph = {"type": "finite_horizon", "annual_discount_rate": discount ** (-365.25 / DAYS) - 1}
    return {"policy_graph": graph, "stages": stages}


def _penalties(month: _Month) -> dict[str, object]:
    """Only spill and the last deficit tier are priced by the problem. The peer requires the rest, and uses none."""
    hydro = {f"{name}_cost": PROHIBITIVE for name in (*_VIOLATIONS, "diversion", "fpha_violation")}
    return {
        "bus": {"deficit_segments": [{"cost": month.cost[f"deficit0_{LAST_TIER}"]}], "excess_cost": PROHIBITIVE},
        "hydro": {**hydro, "spillage_cost": month.cost["spill0"], "turbined_cost": 0.0},
        "line": {"exchange_cost": month.cost["flow0_1"]},
        "non_controllable_source": {"curtailment_cost": PROHIBITIVE},
    }


def _lines(month: _Month) -> list[dict[str, object]]:
    pairs = [
        (source, target) for source in BUSES for target in BUSES[source:] if f"flow{source}_{target}" in month.cost
    ]
    return [
        _entity(
            at,
            f"line{source}_{target}",
            source_bus_id=source,
            target_bus_id=target,
            capacity={
                "direct_mw": month.upper[f"flow{source}_{target}"],
                "reverse_mw": month.upper[f"flow{target}_{source}"],
            },
            exchange_cost=month.cost[f"flow{source}_{target}"],
        )
        for at, (source, target) in enumerate(pairs)
    ]


def _hydro(month: _Month, region: int) -> dict[str, object]:
    most = month.upper[f"hydro{region}"]
    limits = {"min_generation_mw": 0.0, "max_generation_mw": most, "min_turbined_m3s": 0.0, "max_turbined_m3s": most}
    return _entity(
        region,
        f"hydro{region}",
        reservoir={"min_storage_hm3": 0.0, "max_storage_hm3": VOLUME * month.upper[f"stored{region}"]},
        outflow={"min_outflow_m3s": 0.0},
        generation={"model": "constant_productivity", **limits},
        unit_groups=[{"id": 0, "name": "all", "bus_id": region, **limits}],
    )


def _plant(months: list[_Month], number: int, name: str) -> dict[str, object]:
    limits = {"min_mw": months[0].lower[name], "max_mw": max(month.upper[name] for month in months)}
    bus = int(name.partition("_")[0][-1])
    return _entity(number, name, bus_id=bus, cost_per_mwh=months[0].cost[name], generation=limits)
