"""Day-ahead commitments of a wind farm with storage (Park, Jia and Hanasusanto).

A day's row holds the wind that blew that day, and the prices published that day for the next. Each stage first meets
yesterday's commitments from the wind and the stores, then commits for tomorrow.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cutbank.models.options import Amount, Fraction, ModelOptions, OptionsTable, Surroundings
from cutbank.trainer.planning.model import Model, Step, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.arrays import Floats
    from cutbank.trainer.modelling.stage import Stage

HOURS = tuple(f"{hour:02d}" for hour in range(24))
PRICES = tuple(f"price_{hour}" for hour in HOURS)
WINDS = tuple(f"wind_{hour}" for hour in HOURS)

# Hours of `max_commitment` held, hourly leakage, and efficiency each way: from a slow large store to a quick small one.
_USUAL_STORES = ((1.0, 0.0, 0.8), (0.5, 0.001, 0.9), (0.25, 0.02, 0.97))


class Storage(OptionsTable):
    """`leakage` is the fraction of the content lost each hour."""

    capacity: Amount
    leakage: Annotated[Amount, Field(le=1)] = 0.0
    charge_efficiency: Fraction = 1.0
    discharge_efficiency: Fraction = 1.0
    initial: Amount = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial > self.capacity:
            raise ValueError(f"initial ({self.initial:g}) is above capacity ({self.capacity:g})")
        return self


class Options(ModelOptions):
    """`max_commitment` is the most energy sold for one hour. A shortfall costs `penalty` times its price."""

    default_stages: ClassVar[int] = 3

    max_commitment: Annotated[Amount, Field(gt=0)]
    penalty: Annotated[Amount, Field(ge=1)] = 2.0
    stores: tuple[Storage, ...] | None = None

    def process_defaults(self) -> dict[str, object]:
        # The work grows with the square of the outcomes a day.
        days = self.stages or self.default_stages
        return {"kind": "kernel", "length": days, "trajectories": 10, "samples": 10, "components": 6}

    def build(self, surroundings: Surroundings) -> Model:
        surroundings.require(PRICES + WINDS, "the wind model")
        return Wind(self)


class Wind(WrittenModel):
    """The states are tomorrow's 24 commitments, and each store's content at midnight."""

    sense = "max"
    closes = True
    reads = PRICES + WINDS
    remembers = PRICES

    def __init__(self, options: Options) -> None:
        usual = [
            Storage(
                capacity=hours * options.max_commitment,
                leakage=leakage,
                charge_efficiency=efficiency,
                discharge_efficiency=efficiency,
            )
            for hours, leakage, efficiency in _USUAL_STORES
        ]
        self.options = options
        self.stores = dict(enumerate(usual if options.stores is None else options.stores, 1))
        self.initial_state = {f"commit_{hour}": 0.0 for hour in HOURS}
        self.initial_state |= {f"stored_{number}": store.initial for number, store in self.stores.items()}

    def key(self, step: Step) -> bool:
        return step.last

    def write(self, stage: Stage, step: Step) -> None:
        most = 0.0 if step.last else self.options.max_commitment
        commit = {hour: stage.state(f"commit_{hour}", lower=0, upper=most) for hour in HOURS}
        shortfall = {hour: stage.control(f"shortfall_{hour}") for hour in HOURS}
        charge = {(n, hour): stage.control(f"_charge_{n}_{hour}") for n in self.stores for hour in HOURS}
        discharge = {(n, hour): stage.control(f"_discharge_{n}_{hour}") for n in self.stores for hour in HOURS}

        kept = []
        for number, store in self.stores.items():
            stored = stage.state(f"stored_{number}", lower=0, upper=store.capacity)
            kept.append(stored.outgoing)
            levels = [stage.control(f"_level_{number}_{hour}", upper=store.capacity) for hour in HOURS[:-1]]
            for hour, before, after in zip(HOURS, [stored.incoming, *levels], [*levels, stored.outgoing], strict=True):
                gained = store.charge_efficiency * charge[number, hour]
                drawn = discharge[number, hour] / store.discharge_efficiency
                stage.constraint(after == (1 - store.leakage) * before + gained - drawn, f"store_{number}_{hour}")

        for hour in HOURS:
            direct = stage.control(f"_direct_{hour}")
            used = direct + sum(charge[number, hour] for number in self.stores)
            delivered = direct + sum(discharge[number, hour] for number in self.stores)
            stage.constraint(used <= stage.noise(f"wind_{hour}"), f"output_{hour}")
            stage.constraint(delivered + shortfall[hour] == commit[hour].incoming, f"delivery_{hour}")

        charged = sum(stage.noise(f"previous[price_{hour}]") * shortfall[hour] for hour in HOURS)
        sold = sum(stage.noise(f"price_{hour}") * commit[hour].outgoing for hour in HOURS)
        stage.objective(sold - self.options.penalty * charged)
        stage.headline("shortfall", sum(shortfall.values()), "MWh", alarm=True)
        stage.headline("committed", sum(each.outgoing for each in commit.values()), "MWh")
        stage.headline("stored", sum(kept), "MWh")

    def adjust(self, names: tuple[str, ...], values: Floats) -> Floats:
        """A fitted law can draw a negative wind, and a negative price must not turn the penalty into a reward."""
        floored = [at for at, name in enumerate(names) if name in WINDS or name.startswith("previous[")]
        values = values.copy()
        values[:, floored] = values[:, floored].clip(min=0.0)
        return values
