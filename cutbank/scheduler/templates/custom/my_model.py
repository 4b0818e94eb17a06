"""A fuel tank: buy at a random price to meet a random demand."""

from cutbank import Stage


def build(stage: Stage, capacity: float, holding_cost: float) -> None:
    """Write one period. Its prices and demands are seen before it is decided.

    The arguments after `stage` are keys of [model]. Name `month`, `week`, `weekday`, `hour`, `period`, `last` or
    `columns` too, and Cutbank passes them.
    """
    level = stage.state("level", lower=0, upper=capacity)  # with finite bounds, the gap is proven
    buy = stage.control("buy")
    price, demand = stage.noise("price"), stage.noise("demand")  # columns of the data

    stage.constraint(level.outgoing == level.incoming + buy - demand, "balance")
    stage.objective(price * buy + holding_cost * level.outgoing)
