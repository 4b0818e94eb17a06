"""A two-stage problem with one decision, and its optimum by a search that uses no LP."""

import numpy as np

from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.risk import parse_risk

NAMES = ("demand", "penalty")
DISCOUNT, HOLDING = 0.9, 0.5
TODAY = Noise(("price",), np.array([[1.0], [2.5]]), np.array([0.7, 0.3]))
CHANCES = {"slow": 0.65, "brisk": 0.35, "boom": 0.0}
TOMORROW = {
    "slow": Noise(NAMES, np.array([[1.0, 3], [2, 4], [4, 3]]), np.array([0.5, 0.3, 0.2])),
    "brisk": Noise(NAMES, np.array([[3.0, 5], [7, 4]]), np.array([0.6, 0.4])),
    "boom": Noise(NAMES, np.array([[6.0, 6], [9, 5]]), np.array([0.5, 0.5])),
}


def newsvendor(spec, across="risk", sense="min", limit=None):
    """Order at a random price, then pay for what is short or left. `limit` is (most, tail) for the shortage."""
    sign, order, sell = 1 if sense == "min" else -1, Stage(), Stage()
    stock = order.state("stock", upper=12).outgoing
    order.objective(sign * order.noise("price") * stock)
    if limit:
        order.limit_cvar(order.next_noise("demand") - stock, *limit)
    short, left = sell.control("short"), sell.control("left")
    sell.constraint(sell.incoming("stock") + short - left == sell.noise("demand"))
    sell.objective(sign * (sell.noise("penalty") * short + HOLDING * left))
    measure, successors = {across: parse_risk(spec)}, {name: DISCOUNT * chance for name, chance in CHANCES.items()}
    nodes = {name: Node(sell.compile(), noise) for name, noise in TOMORROW.items()}
    nodes["order"] = Node(order.compile(), TODAY, successors, **measure)
    return Problem(nodes, {"order": 1.0}, {}, sense, **({"risk": None} if "extra" in spec else measure))


def measure_of(spec, across, chances, noises):
    """A function from a cost, itself a function of the noise's columns, to the measure of that cost."""
    measure, names = parse_risk(spec), noises[0].names
    if across == "regime_risk":
        means = np.array([noise.probabilities @ noise.values for noise in noises])
        reweigh = measure.bind(np.array(chances), means, names)
    else:
        extra = measure.extra_outcomes(names)
        outcomes = np.vstack([noise.values for noise in noises] + ([] if extra is None else [extra]))
        nominal = np.concatenate([chance * noise.probabilities for chance, noise in zip(chances, noises, strict=True)])
        reweigh = measure.bind(np.pad(nominal, (0, len(outcomes) - len(nominal))), outcomes, names)

    def evaluate(cost):
        averaged = across == "regime_risk"
        values = np.array([n.probabilities @ cost(*n.values.T) for n in noises]) if averaged else cost(*outcomes.T)
        weights, penalty = reweigh(values)
        return weights @ values - penalty

    return evaluate


def least(convex, low, high):
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if convex(left) <= convex(right) else (left, high)
    return convex(low)


def nested_optimum(spec, across="risk", sense="min", limit=None):
    tomorrow = measure_of(spec, across, list(CHANCES.values()), list(TOMORROW.values()))
    smallest = 0.0
    if limit:
        most, tail = limit
        smallest = least(lambda t: t + tomorrow(lambda demand, _: np.maximum(demand - t, 0)) / tail, 0, 20) - most

    def future(stock):
        return tomorrow(lambda demand, penalty: np.maximum(penalty * (demand - stock), HOLDING * (stock - demand)))

    @np.vectorize
    def today(price):
        return least(lambda stock: price * stock + DISCOUNT * future(stock), smallest, 12)

    root = measure_of("expectation" if "extra" in spec else spec, across, [1.0], [TODAY])
    return root(today) * (1 if sense == "min" else -1)
