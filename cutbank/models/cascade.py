"""Reservoirs in series, with thermal power for the rest of the demand (Duque and Morton)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, field_validator, model_validator

from cutbank.errors import InputError
from cutbank.models.options import SEASON_COUNTS, SEASONS_BY_COUNT, Amount, ModelOptions, Surroundings, listed
from cutbank.trainer.planning.model import Model, Step, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage, Variable

Amounts = Annotated[tuple[Amount, ...], Field(min_length=1)]


class Options(ModelOptions):
    """The defaults are the paper's system. It gives no initial storage: 40 is a fifth of the way from empty to full.

    A storage key is one number for all reservoirs, or one for each from the top. `flows` and `powers` are the corners
    of every turbine's curve. Each thermal tier but the last has a size in `thermal_sizes`.
    """

    reservoirs: Annotated[int, Field(strict=True, ge=1, le=1000)] = 10
    min_storage: Amounts = (20.0,)
    max_storage: Amounts = (120.0,)
    initial_storage: Amounts = (40.0,)
    flows: Amounts = (10.0, 25.0, 50.0)
    powers: Amounts = (11.0, 26.0, 50.0)
    demand: Amounts = (117.0, 117.0, 117.0, 117.0, 117.0, 176.0, 293.0, 176.0, 117.0, 117.0, 117.0, 117.0)
    thermal_costs: Amounts = (1.0, 2.0, 8.0)
    thermal_sizes: tuple[Amount, ...] = (10.0, 10.0)

    @field_validator("min_storage", "max_storage", "initial_storage", "demand", "thermal_costs", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("min_storage", "max_storage", "initial_storage"):
            if len(getattr(self, name)) not in (1, self.reservoirs):
                raise ValueError(f"{name} needs one number, or one for each of the {self.reservoirs} reservoirs")
        for number in range(1, self.reservoirs + 1):
            least, initial, most = self.storage(number)
            if not least <= initial <= most:
                raise ValueError(
                    f"initial_storage of reservoir {number} ({initial:g}) is not between its min_storage ({least:g}) "
                    f"and max_storage ({most:g})"
                )
        if len(self.flows) != len(self.powers):
            raise ValueError("flows and powers are the corners of one curve, so they need the same length")
        if len(self.demand) not in SEASONS_BY_COUNT:
            raise ValueError(f"demand has {len(self.demand)} numbers, and needs {SEASON_COUNTS}")
        if len(self.thermal_sizes) != len(self.thermal_costs) - 1:
            raise ValueError("thermal_sizes needs one number less than thermal_costs: the last tier has no limit")
        if list(self.thermal_costs) != sorted(self.thermal_costs):
            raise ValueError("thermal_costs must not fall from one tier to the next")
        return self

    def storage(self, number: int) -> tuple[float, float, float]:
        """The least, initial and greatest storage of a reservoir, counted from 1."""
        keys = (self.min_storage, self.initial_storage, self.max_storage)
        least, initial, most = (values[(number - 1) % len(values)] for values in keys)
        return least, initial, most

    def process_defaults(self) -> dict[str, object]:
        return {"seasons": "month", "minimum": 0.0, "follow_level": False}

    def build(self, surroundings: Surroundings) -> Model:
        known = [f"inflow_{number}" for number in range(1, self.reservoirs + 1)]
        inflows = tuple(name for name in surroundings.columns if name.startswith("inflow_"))
        if not inflows or not set(inflows) <= set(known):
            raise InputError(
                f"the cascade reads inflows from columns named inflow_1 (the top reservoir) to {known[-1]}, one or "
                f"more of them, but the data have {listed(surroundings.columns)}. Use `rename` under [data]"
            )
        return Cascade(self, inflows)


class Cascade(WrittenModel):
    """The states are the reservoirs' storage. What one turbines or spills reaches the next in the same period."""

    def __init__(self, options: Options, inflows: tuple[str, ...]) -> None:
        self.options, self.reads = options, inflows
        self._demand_by = SEASONS_BY_COUNT[len(options.demand)]
        self.seasons = (self._demand_by,)
        self.initial_state = {f"stored_{n}": options.storage(n)[1] for n in range(1, options.reservoirs + 1)}

    def key(self, step: Step) -> float:
        return self.options.demand[step.season(self._demand_by)]

    def write(self, stage: Stage, step: Step) -> None:
        options = self.options
        generated, kept = [], []
        released: list[Variable] = []
        for number in range(1, options.reservoirs + 1):
            least, _, most = options.storage(number)
            stored = stage.state(f"stored_{number}", lower=least, upper=most)
            turbined, spill = stage.control(f"turbined_{number}"), stage.control(f"spill_{number}")
            uses = [stage.control(f"_use_{number}_{corner}", upper=1) for corner in range(len(options.flows))]
            flow = sum(flow * use for flow, use in zip(options.flows, uses, strict=True))
            stage.constraint(turbined == flow, f"turbine_{number}")
            stage.constraint(sum(uses) <= 1, f"curve_{number}")
            generated += [power * use for power, use in zip(options.powers, uses, strict=True)]

            inflow = stage.noise(f"inflow_{number}") if f"inflow_{number}" in self.reads else 0.0
            arriving = stored.incoming + inflow + sum(released)
            released = [turbined, spill]
            kept.append(stored.outgoing)
            stage.constraint(stored.outgoing == arriving - sum(released), f"water_{number}")

        sizes = (*options.thermal_sizes, math.inf)
        thermal = [stage.control(f"thermal_{tier}", upper=size) for tier, size in enumerate(sizes, 1)]
        hydro = stage.control("hydro")
        stage.constraint(hydro == sum(generated), "generation")
        stage.constraint(hydro + sum(thermal) == self.key(step), "demand")
        stage.objective(sum(cost * tier for cost, tier in zip(options.thermal_costs, thermal, strict=True)))
        for name, figure in (("stored", sum(kept)), ("hydro", hydro), ("thermal", sum(thermal)), ("price", "demand")):
            stage.headline(name, figure)
