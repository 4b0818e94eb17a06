"""Lot sizing with set-up costs over 12 stages of 10 outcomes, against dynamic programming."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figure import Figure
from cutbank import Policy, Problem, Settings, Stage, linear_graph

SETUP, UNIT, HOLDING, SHORTAGE, CAPACITY, LARGEST = 100.0, 2.0, 1.0, 15.0, 120, 100


def demands(t: int) -> np.ndarray:
    """Whole numbers, so that whole stocks are all that dynamic programming needs."""
    return np.round((25 + 10 * np.sin(t * np.pi / 6)) * np.linspace(0.4, 1.6, 10))


def lot_sizing(stages: int) -> Problem:
    def write(stage: Stage, t: int) -> None:
        stock, made = stage.state("stock", upper=CAPACITY), stage.control("made")
        running, lost = (
            stage.control("running", upper=1, integer=True),
            stage.control("lost", upper=stage.noise("demand")),
        )
        stage.constraint(made <= LARGEST * running)
        stage.constraint(stock.outgoing == stock.incoming + made + lost - stage.noise("demand"))
        stage.objective(SETUP * running + UNIT * made + HOLDING * stock.outgoing + SHORTAGE * lost)

    return linear_graph(write, stages, initial_state={"stock": 0}, noise=lambda t: {"demand": demands(t)})


def optimum(stages: int) -> float:
    levels, value = np.arange(CAPACITY + 1), np.zeros(CAPACITY + 1)
    for t in reversed(range(stages)):
        demand = demands(t)[:, None, None]
        needed = levels - levels[:, None] + demand  # (outcome, incoming, outgoing)
        made = needed.clip(max=LARGEST)
        making = np.where(needed - made <= demand, SETUP + UNIT * made + SHORTAGE * (needed - made), np.inf)
        idle = np.where(needed <= demand, SHORTAGE * needed, np.inf)
        costs = np.where(needed >= 0, np.minimum(making, idle), np.inf) + HOLDING * levels + value
        value = costs.min(axis=2).mean(axis=0)
    return float(value[0])


def exact_cost(policy: Policy) -> float:
    """By following the chance of every stock that the policy can reach."""
    stocks, chances, total = np.zeros(1), np.ones(1), 0.0
    for t, node in enumerate(policy.problem.nodes):
        found = policy.decide_many(node, np.repeat(stocks, 10)[:, None], np.tile(demands(t), len(stocks))[:, None])
        chances = np.repeat(chances, 10) / 10
        total += chances @ found.objective
        stocks, place = np.unique(found.columns[:, 0].round(7), return_inverse=True)
        chances = np.bincount(place, chances)
    return float(total)


def measure(quick: bool) -> Iterator[Figure]:
    stages = 4 if quick else 12
    policy, best = Policy(lot_sizing(stages), Settings(gap=0.01, time_limit=30)), optimum(stages)
    result = policy.train()
    yield Figure("training, with the last test", result.seconds, "s", "at most 30")
    yield Figure("iterations", result.iterations, "")
    yield Figure("the policy's exact cost, above the optimum", 100 * (exact_cost(policy) / best - 1), "%", "at most 2")
    yield Figure("the lower bound, below the optimum", 100 * (1 - result.lower_bound / best), "%")
    yield Figure("the upper limit, above the optimum", 100 * (result.upper_bound / best - 1), "%")
