"""A battery or a pumped store that commits a day of hourly trades, once that day's prices are published."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cutbank.models.options import Amount, Fraction, ModelOptions, Number, Surroundings
from cutbank.models.wind import HOURS, PRICES
from cutbank.trainer.planning.model import Model, Step, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage

Size = Annotated[Amount, Field(gt=0)]


class Options(ModelOptions):
    """Power is in MW at the grid, and energy in MWh in the store.

    `wear_cost` is for each MWh sold, and `end_value` for each MWh in store when the horizon ends.
    """

    default_stages: ClassVar[int] = 7

    capacity: Size
    power: Size
    charge_power: Size | None = None
    charge_efficiency: Fraction = 1.0
    discharge_efficiency: Fraction = 1.0
    wear_cost: Amount = 0.0
    leakage: Annotated[Amount, Field(lt=1)] = 0.0
    min_level: Amount = 0.0
    initial: Amount | None = None
    end_value: Number = 0.0

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        if self.min_level >= self.capacity:
            raise ValueError(f"min_level ({self.min_level:g}) must be below capacity ({self.capacity:g})")
        if self.initial is not None and not self.min_level <= self.initial <= self.capacity:
            raise ValueError(f"initial ({self.initial:g}) must lie from {self.min_level:g} to {self.capacity:g}")
        return self

    def process_defaults(self) -> dict[str, object]:
        return {"kind": "lattice", "nodes": 8, "seasons": "weekday"}

    def training_defaults(self) -> dict[str, object]:
        return {"integers": "today"}

    def build(self, surroundings: Surroundings) -> Model:
        surroundings.require(PRICES, "the storage model")
        return Storage(self)


class Storage(WrittenModel):
    """The state is the energy in store when the day of the trades ends."""

    sense = "max"
    reads = PRICES

    def __init__(self, options: Options) -> None:
        self.options = options
        self.initial_state = {"stored": options.min_level if options.initial is None else options.initial}

    def key(self, step: Step) -> bool:
        return step.last and self.options.end_value != 0

    def write(self, stage: Stage, step: Step) -> None:
        store = self.options
        stored = stage.state("stored", lower=store.min_level, upper=store.capacity)
        most_in, most_out = store.charge_power or store.power, store.power
        charge = {hour: stage.control(f"charge_{hour}", upper=most_in) for hour in HOURS}
        discharge = {hour: stage.control(f"discharge_{hour}", upper=most_out) for hour in HOURS}
        levels = [stage.control(f"level_{hour}", lower=store.min_level, upper=store.capacity) for hour in HOURS[:-1]]
        for hour, before, after in zip(HOURS, [stored.incoming, *levels], [*levels, stored.outgoing], strict=True):
            gained = store.charge_efficiency * charge[hour] - discharge[hour] / store.discharge_efficiency
            stage.constraint(after == (1 - store.leakage) * before + gained, f"energy_{hour}")
            # At a negative price, doing both at once would earn by wasting energy.
            charging = stage.control(f"_charging_{hour}", upper=1, integer=True)
            stage.constraint(charge[hour] <= most_in * charging)
            stage.constraint(discharge[hour] <= most_out * (1 - charging))
        bought, sold = sum(charge.values()), sum(discharge.values())
        traded = sum(stage.noise(f"price_{hour}") * (discharge[hour] - charge[hour]) for hour in HOURS)
        stage.objective(traded - store.wear_cost * sold + self.key(step) * store.end_value * stored.outgoing)
        for name, figure in (("bought", bought), ("sold", sold), ("stored", stored.outgoing)):
            stage.headline(name, figure, "MWh")
