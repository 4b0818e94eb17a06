"""Regions with a reservoir of energy, thermal plants and tiers of deficit, joined by exchange lines."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cutbank.models.options import Amount, ModelOptions, Surroundings
from cutbank.models.power_system import PowerSystem, read_power_system
from cutbank.trainer.planning.model import Model, Step, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage, Variable


class Options(ModelOptions):
    """`tables` is the folder of the system's tables. `spill_cost` keeps water from being spilled for no reason.

    `unit` names the tables' unit of energy, for the headlines.
    """

    tables: str = "tables"
    spill_cost: Amount = 0.001
    unit: str = ""

    def process_defaults(self) -> dict[str, object]:
        return {"transform": "log", "seasons": "month", "minimum": 0.0, "follow_level": False}

    def build(self, surroundings: Surroundings) -> Model:
        system = read_power_system(surroundings.folder / self.tables, surroundings.read_table)
        model = Hydrothermal(system, self.spill_cost, self.unit)
        surroundings.require(model.reads, "the hydrothermal model")
        return model


class Hydrothermal(WrittenModel):
    """The states are the energy stored in each region. All quantities share one unit of energy per period."""

    def __init__(self, system: PowerSystem, spill_cost: float, unit: str = "") -> None:
        self.system, self.spill_cost, self.unit = system, spill_cost, unit
        self.seasons = (system.seasons,)
        self.reads = tuple(f"inflow_{region}" for region in system.reservoirs)
        self.initial_state = {f"stored_{region}": reservoir.initial for region, reservoir in system.reservoirs.items()}

    def key(self, step: Step) -> int:
        return step.season(self.system.seasons)

    def write(self, stage: Stage, step: Step) -> None:
        system, costs, supply = self.system, [], []
        totals: dict[str, list[Variable]] = {name: [] for name in ("load shed", "stored", "hydro", "thermal", "spill")}
        for region, reservoir in system.reservoirs.items():
            stored = stage.state(f"stored_{region}", lower=0, upper=reservoir.capacity)
            hydro = stage.control(f"hydro_{region}", upper=reservoir.turbines)
            spill = stage.control(f"spill_{region}")
            inflow = stage.noise(f"inflow_{region}")
            stage.constraint(stored.outgoing + hydro + spill == stored.incoming + inflow, f"water_{region}")
            costs.append(self.spill_cost * spill)
            supply.append((region, 1.0 * hydro))
            for name, part in (("stored", stored.outgoing), ("hydro", hydro), ("spill", spill)):
                totals[name].append(part)

        demand = {region: by_season[self.key(step)] for region, by_season in system.demand.items()}
        for region in demand:
            for plant in system.plants[region]:
                output = stage.control(f"thermal_{region}_{plant.name}", lower=plant.least, upper=plant.most)
                costs.append(plant.cost * output)
                supply.append((region, 1.0 * output))
                totals["thermal"].append(output)
            for tier in system.tiers:
                deficit = stage.control(f"deficit_{region}_{tier.name}", upper=tier.depth * demand[region])
                costs.append(tier.cost * deficit)
                supply.append((region, 1.0 * deficit))
                totals["load shed"].append(deficit)
        for line in system.lines:
            flow = stage.control(f"flow_{line.source}_{line.target}", upper=line.limit)
            costs.append(line.cost * flow)
            supply += [(line.source, -1.0 * flow), (line.target, 1.0 * flow)]

        for place in dict.fromkeys([*demand, *(place for place, _ in supply)]):
            supplied = sum(term for where, term in supply if where == place)
            stage.constraint(supplied == demand.get(place, 0.0), f"demand_{place}")
        stage.objective(sum(costs))
        for name, parts in totals.items():
            stage.headline(name, sum(parts), self.unit, alarm=name == "load shed")
        for region in (region for region in demand if any(system.demand[region])):
            stage.headline(f"price {region}", f"demand_{region}", self.unit and f"per {self.unit}")
