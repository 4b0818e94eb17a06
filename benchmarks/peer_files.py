"""The files that every Novomodelo case folder has. How to train is left to the caller's overrides."""

import json
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from cutbank.trainer.modelling.problem import Node

START, DAYS = date(2001, 1, 1), 30
"""Stages are this long for discounting. Water and costs go by the hours of their blocks."""

_UNUSED = (
    "diversion",
    "evaporation_violation",
    "filling_target_violation",
    "fpha_violation",
    "generation_violation_below",
    "outflow_violation_above",
    "outflow_violation_below",
    "storage_violation_below",
    "turbined_violation_below",
    "water_withdrawal_violation",
)


def entity(number: int, name: str, **fields: object) -> dict[str, object]:
    return {"id": number, "name": name, "operational_start_date": START.isoformat(), **fields}


def hydro(number: int, bus: int, storage: float, flow: float, productivity: float, least: float) -> dict[str, object]:
    limits = {"min_generation_mw": 0.0, "max_generation_mw": flow * productivity}
    limits |= {"min_turbined_m3s": 0.0, "max_turbined_m3s": flow}
    return entity(
        number,
        f"hydro{number}",
        reservoir={"min_storage_hm3": 0.0, "max_storage_hm3": storage},
        outflow={"min_outflow_m3s": least},
        generation={"model": "constant_productivity", **limits},
        unit_groups=[{"id": 0, "name": "all", "bus_id": bus, **limits}],
    )


def line(number: int, source: int, target: int, direct: float, reverse: float, cost: float) -> dict[str, object]:
    capacity = {"direct_mw": direct, "reverse_mw": reverse}
    return entity(
        number, f"line{number}", source_bus_id=source, target_bus_id=target, capacity=capacity, exchange_cost=cost
    )


def production_models(productivities: Sequence[float]) -> dict[str, object]:
    model = {"start_stage_id": 0, "model": "constant_productivity"}
    return {
        "production_models": [
            {
                "hydro_id": at,
                "selection_mode": "stage_ranges",
                "stage_ranges": [model | {"productivity_mw_per_m3s": productivity}],
            }
            for at, productivity in enumerate(productivities)
        ]
    }


def penalties(unused: float, deficit: float, excess: float, exchange: float, **water: float) -> dict[str, object]:
    """The peer requires prices for much that these problems do not have."""
    return {
        "bus": {"deficit_segments": [{"cost": deficit}], "excess_cost": excess},
        "hydro": {f"{name}_cost": unused for name in _UNUSED} | {"turbined_cost": 0.0} | water,
        "line": {"exchange_cost": exchange},
        "non_controllable_source": {"curtailment_cost": unused},
    }


def config(added_water: str) -> dict[str, object]:
    return {
        "training": {
            "selection": {"method": "sampled", "forward_passes": 1},
            "stopping_rules": [{"type": "iteration_limit", "limit": 2000}],
            "scenario_source": {"openings": {"source": "file"}},
        },
        "modeling": {"inflow_non_negativity": {"method": added_water}},
        "simulation": {"enabled": False},
    }


def stages(nodes: Sequence[Node], hours: Sequence[Sequence[float]]) -> dict[str, object]:
    (discount,) = nodes[0].successors.values()
    each_stage = [
        {
            "id": t,
            "start_date": (START + timedelta(DAYS * t)).isoformat(),
            "end_date": (START + timedelta(DAYS * (t + 1))).isoformat(),
            "blocks": [{"id": at, "name": f"block{at}", "hours": each} for at, each in enumerate(hours[t])],
            "num_openings": len(node.noise.values),
        }
        for t, node in enumerate(nodes)
    ]
    graph = {"type": "finite_horizon", "annual_discount_rate": discount ** (-365.25 / DAYS) - 1}
    return {"policy_graph": graph, "stages": each_stage}


def write_documents(folder: Path, documents: Mapping[str, object]) -> None:
    for name in ("system", "scenarios", "constraints"):
        (folder / name).mkdir(parents=True)
    for name, content in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(content))


def write_loads(folder: Path, loads: Sequence[Sequence[float]]) -> None:
    """A row for each stage, with each bus's."""
    write_table(
        folder / "scenarios/load_seasonal_stats.parquet",
        {"bus_id": "int32", "stage_id": "int32", "mean_mw": "double", "std_mw": "double"},
        [(bus, t, load, 0.0) for t, row in enumerate(loads) for bus, load in enumerate(row)],
    )


def write_inflows(folder: Path, nodes: Sequence[Node], names: Sequence[str]) -> None:
    """The peer takes an inflow as a mean plus a deviation times an opening, so each outcome is standardised."""
    moments, openings = [], []
    for t, node in enumerate(nodes):
        for plant, name in enumerate(names):
            inflows = node.noise.values[:, node.noise.names.index(name)]
            mean, deviation = inflows.mean(), inflows.std()
            moments.append((plant, t, mean, deviation))
            openings += [(t, at, plant, (inflow - mean) / (deviation or 1)) for at, inflow in enumerate(inflows)]
    columns = {"hydro_id": "int32", "stage_id": "int32", "mean_m3s": "double", "std_m3s": "double"}
    write_table(folder / "scenarios/inflow_seasonal_stats.parquet", columns, moments)
    columns = {"stage_id": "int32", "opening_index": "uint32", "entity_index": "uint32", "value": "double"}
    write_table(folder / "scenarios/noise_openings.parquet", columns, openings)


def write_table(path: Path, types: dict[str, str], rows: list[Any]) -> None:
    schema = pa.schema([(name, pa.type_for_alias(kind)) for name, kind in types.items()])
    columns = [list(column) for column in zip(*rows, strict=True)]
    pq.write_table(pa.table(columns, schema=schema), path, compression="zstd")
