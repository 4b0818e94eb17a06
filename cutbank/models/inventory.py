"""One product, ordered before its demand is seen (Dowson, Morton and Pagnoncelli)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from cutbank.models.options import Amount, ModelOptions, Surroundings
from cutbank.trainer.planning.model import Model, Step, Values, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.arrays import Floats
    from cutbank.trainer.modelling.stage import Expression, Stage, Variable


class Options(ModelOptions):
    """Costs are for one unit. `demand` names the data column: by default `demand`, or else the only one.

    Each order also costs `setup_cost`, and is of at least `minimum_order`. It meets demand `lead_time` periods later
    than it would without one. `capacity` limits the stock together with what is on order.
    """

    order_cost: Amount = 1.0
    shortage_cost: Amount = 2.0
    holding_cost: Amount = 1.0
    capacity: Amount | None = None
    initial_stock: Amount = 0.0
    demand: str | None = None
    setup_cost: Amount = 0.0
    minimum_order: Amount = 0.0
    maximum_order: Amount | None = None
    lead_time: Annotated[int, Field(strict=True, ge=0, le=100)] = 0

    @property
    def largest_order(self) -> float:
        return min(math.inf if limit is None else limit for limit in (self.maximum_order, self.capacity))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shortage_cost < self.order_cost:
            raise ValueError("shortage_cost is below order_cost, so it would never pay to order")
        if self.capacity is not None and self.initial_stock > self.capacity:
            raise ValueError(f"initial_stock ({self.initial_stock:g}) is above capacity ({self.capacity:g})")
        if (self.setup_cost or self.minimum_order) and self.largest_order == math.inf:
            raise ValueError("with a setup_cost or a minimum_order, give maximum_order or capacity too")
        if self.minimum_order > self.largest_order:
            raise ValueError(f"minimum_order ({self.minimum_order:g}) is above maximum_order or capacity")
        return self

    def process_defaults(self) -> dict[str, object]:
        return {"minimum": 0.0}

    def build(self, surroundings: Surroundings) -> Model:
        column = self.demand or (surroundings.columns[0] if len(surroundings.columns) == 1 else "demand")
        surroundings.require([column], "the inventory ([model] demand)")
        return Inventory(self, column)


class Inventory(WrittenModel):
    """`stock` meets the next period's demand, and `on_order[N]` joins it N periods later."""

    closes = True

    def __init__(self, options: Options, column: str) -> None:
        self.options, self.reads = options, (column,)
        self._pipeline = [f"on_order[{wait}]" for wait in range(1, options.lead_time + 1)]
        self.initial_state = {"stock": options.initial_stock} | dict.fromkeys(self._pipeline, 0.0)
        self._switched = bool(options.setup_cost or options.minimum_order)
        # Where ordering is dear or slow, calling more short than was asked for would be a way round it.
        self._hindered = self._switched or bool(self._pipeline) or options.maximum_order is not None

    def write(self, stage: Stage, step: Step) -> None:
        options = self.options
        stock = stage.state("stock", lower=0, upper=math.inf if options.capacity is None else options.capacity)
        left, settled = stock.incoming, 0.0
        if not step.first:  # today's demand has been met already
            shortage, left = stage.control("shortage"), stage.control("left")
        most = math.inf if options.maximum_order is None else options.maximum_order
        order = stage.control("order", upper=0.0 if step.last and not step.first else most)
        if not step.first:
            demand = stage.noise(self.reads[0])
            stage.constraint(left == stock.incoming + shortage - demand, "sales")
            if self._hindered:
                stage.constraint(shortage <= demand)
            # Shortage and holding are discounted like the order that caused them, which was a stage earlier.
            settled = (options.shortage_cost * shortage + options.holding_cost * left) / options.discount
        stage.constraint(stock.outgoing == left + self._arriving(stage, stock.outgoing, order), "restock")
        stage.objective(settled + options.order_cost * order)
        if self._switched and not step.last:
            placed = stage.control("placed", upper=1, integer=True)
            stage.constraint(order <= options.largest_order * placed)
            stage.constraint(order >= options.minimum_order * placed)
            stage.objective(options.setup_cost * placed)
        stage.headline("ordered", order)
        stage.headline("in stock", stock.outgoing)

    def _arriving(self, stage: Stage, stock: Variable, order: Variable) -> Expression:
        """Move the orders on by one period, and return what reaches the stock."""
        waiting = [stage.state(name, upper=self.options.largest_order) for name in self._pipeline]
        first, *later = [*(each.incoming for each in waiting), order]
        for each, source in zip(waiting, later, strict=True):
            stage.constraint(each.outgoing == source)
        if waiting and self.options.capacity is not None:
            stage.constraint(stock + sum(each.outgoing for each in waiting) <= self.options.capacity, "capacity")
        return first

    def adjust(self, names: tuple[str, ...], values: Floats) -> Floats:
        return values.clip(min=0.0) if self._hindered else values

    def carry(self, state: Values, observation: Values) -> tuple[Values, float]:
        balance = state["stock"] - observation[self.reads[0]]
        left, shortage = max(balance, 0.0), max(-balance, 0.0)
        return {**state, "stock": left}, self.options.shortage_cost * shortage + self.options.holding_cost * left
