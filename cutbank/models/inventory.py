"""One product, ordered before its demand is seen (Dowson, Morton and Pagnoncelli)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from cutbank.models.options import Amount, ModelOptions, Surroundings
from cutbank.trainer.planning.model import Model, Step, Values

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage


class Options(ModelOptions):
    """Costs are for one unit. `demand` names the data column: by default `demand`, or else the only one."""

    order_cost: Amount = 1.0
    shortage_cost: Amount = 2.0
    holding_cost: Amount = 1.0
    capacity: Amount | None = None
    initial_stock: Amount = 0.0
    demand: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shortage_cost < self.order_cost:
            raise ValueError("shortage_cost is below order_cost, so it would never pay to order")
        if self.capacity is not None and self.initial_stock > self.capacity:
            raise ValueError(f"initial_stock ({self.initial_stock:g}) is above capacity ({self.capacity:g})")
        return self

    def process_defaults(self) -> dict[str, object]:
        return {"minimum": 0.0}

    def build(self, surroundings: Surroundings) -> Model:
        column = self.demand or (surroundings.columns[0] if len(surroundings.columns) == 1 else "demand")
        surroundings.require([column], "the inventory ([model] demand)")
        return Inventory(self, column)


class Inventory(Model):
    """The state is the stock after ordering, which meets the next period's demand."""

    closes = True

    def __init__(self, options: Options, column: str) -> None:
        self.options, self.reads = options, (column,)
        self.initial_state = {"stock": options.initial_stock}

    def write(self, stage: Stage, step: Step) -> None:
        options = self.options
        stock = stage.state("stock", lower=0, upper=math.inf if options.capacity is None else options.capacity)
        if step.first:  # today's demand has been met already
            order = stage.control("order")
            stage.constraint(stock.outgoing == stock.incoming + order, "restock")
            stage.objective(options.order_cost * order)
            return

        shortage, left = stage.control("shortage"), stage.control("left")
        order = stage.control("order", upper=0.0 if step.last else math.inf)
        stage.constraint(left == stock.incoming + shortage - stage.noise(self.reads[0]), "sales")
        stage.constraint(stock.outgoing == left + order, "restock")
        # Shortage and holding are discounted like the order that caused them, which was a stage earlier.
        settled = (options.shortage_cost * shortage + options.holding_cost * left) / options.discount
        stage.objective(settled + options.order_cost * order)

    def carry(self, state: Values, observation: Values) -> tuple[Values, float]:
        balance = state["stock"] - observation[self.reads[0]]
        left, shortage = max(balance, 0.0), max(-balance, 0.0)
        return {"stock": left}, self.options.shortage_cost * shortage + self.options.holding_cost * left
