"""A four-region Brazilian problem as a Novomodelo case folder.

Every stage lasts `HOURS`, and a unit of water makes a unit of power, so the peer's bound is ours times `HOURS`.
The peer's deficit tiers cannot follow the month's demand, so all but the dearest are plants with monthly limits.
It also always allows surplus power and a deficit at the transshipment bus, here at prices that gain it nothing.
"""

from pathlib import Path

import numpy as np

from benchmarks import peer_files as files
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.modelling.stage_lp import StageLP

HOURS = 24 * files.DAYS
VOLUME = HOURS * 0.0036
"""Cubic hectometres in a flow of one cubic metre a second over a stage."""

REGIONS, BUSES, LAST_TIER = range(4), range(5), 3
PROHIBITIVE = 10_000.0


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
    """Write one of the `brazil` problems."""
    nodes = list(problem.nodes.values())
    months = [_Month(node.stage) for node in nodes]
    cost, upper = months[0].cost, months[0].upper
    tiers = [f"deficit{region}_{tier}" for region in REGIONS for tier in range(LAST_TIER)]
    plants = [*(name for name in cost if name.startswith("thermal")), *tiers]
    storage = [{"hydro_id": at, "value_hm3": VOLUME * problem.initial_state[f"stored{at}"]} for at in REGIONS]
    pairs = [(one, other) for one in BUSES for other in BUSES[one:] if f"flow{one}_{other}" in cost]
    lines = [
        files.line(at, one, other, upper[f"flow{one}_{other}"], upper[f"flow{other}_{one}"], cost[f"flow{one}_{other}"])
        for at, (one, other) in enumerate(pairs)
    ]
    hydros = [files.hydro(at, at, VOLUME * upper[f"stored{at}"], upper[f"hydro{at}"], 1.0, 0.0) for at in REGIONS]
    documents = {
        "config": files.config("none"),
        "stages": files.stages(nodes, [[HOURS]] * len(nodes)),
        "penalties": files.penalties(
            PROHIBITIVE, cost[f"deficit0_{LAST_TIER}"], PROHIBITIVE, cost["flow0_1"], spillage_cost=cost["spill0"]
        ),
        "initial_conditions": {"storage": storage, "filling_storage": []},
        "system/buses": {"buses": [files.entity(bus, f"bus{bus}") for bus in BUSES]},
        "system/lines": {"lines": lines},
        "system/hydros": {"hydros": hydros},
        "system/thermals": {"thermals": [_plant(months, at, name) for at, name in enumerate(plants)]},
        "system/hydro_production_models": files.production_models([1.0] * len(REGIONS)),
    }
    files.write_documents(folder, documents)
    files.write_table(
        folder / "constraints/thermal_bounds.parquet",
        {"thermal_id": "int32", "stage_id": "int32", "max_generation_mw": "double"},
        [(plants.index(name), t, month.upper[name]) for name in tiers for t, month in enumerate(months)],
    )
    files.write_loads(folder, [month.demand for month in months])
    files.write_inflows(folder, nodes, [f"inflow{region}" for region in REGIONS])


def _plant(months: list[_Month], number: int, name: str) -> dict[str, object]:
    limits = {"min_mw": months[0].lower[name], "max_mw": max(month.upper[name] for month in months)}
    bus = int(name.partition("_")[0][-1])
    return files.entity(number, name, bus_id=bus, cost_per_mwh=months[0].cost[name], generation=limits)
