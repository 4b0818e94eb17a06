"""Dowson, Morton and Pagnoncelli, section 6: four ways to stock a shop whose demand follows one of two models."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cutbank
from examples.command import Tables, estimate, run

DISCOUNT = 0.9
MODELS = {"A": 0.2, "B": 0.8}  # the chance that demand is 2 rather than 1


def write_node(stage: cutbank.Stage, node: str) -> None:
    stock, buy = stage.state("stock", upper=10), stage.control("buy")
    selling = node.startswith("sell")
    stage.constraint(stock.outgoing == stock.incoming + buy - (stage.noise("demand") if selling else 0))
    stage.objective(2 * buy + stock.outgoing if selling else buy)


def shop(periods: int, models: dict[str, float], hidden: bool = False, risk: str | None = None) -> cutbank.Problem:
    """A period has the nodes `order t model` and `sell t model`. One model holds for ever; all are as likely."""
    edges: dict[str, dict[str, float]] = {}
    demand: dict[str, Any] = {}
    for model, high in models.items():
        for t in range(periods):
            edges[f"order {t} {model}"] = {f"sell {t} {model}": 1}
            edges[f"sell {t} {model}"] = {f"order {t + 1} {model}": DISCOUNT} if t + 1 < periods else {}
            demand[f"sell {t} {model}"] = {"demand": [1, 2], "probability": [1 - high, high]}
    groups = [[f"{step} {t} {model}" for model in models] for step in ("order", "sell") for t in range(periods)]
    return cutbank.policy_graph(
        write_node,
        edges,
        first={f"order 0 {model}": 1 / len(models) for model in models},
        hidden=groups if hidden else (),
        noise=demand.get,
        risk=risk,
        initial_state={"stock": 0},
    )


def study(data: Path, quick: bool) -> Tables:
    periods, replications = (5, 400) if quick else (50, 2000)
    problems = {
        "fully observable": shop(periods, MODELS),
        "partially observable": shop(periods, MODELS, hidden=True),
        "risk-neutral average": shop(periods, {"mean": 0.5}),
        # Within 0.3 of even chances is exactly the hull of the two models.
        "risk-averse average": shop(periods, {"mean": 0.5}, risk="total_variation(radius=0.3)"),
    }
    rng = np.random.default_rng(0)
    truths = rng.permutation(list(MODELS) * (replications // 2))
    demands = [1 + (rng.random(periods) < MODELS[truth]) for truth in truths]

    bounds, costs = {}, {}
    for name, problem in problems.items():
        policy, result = cutbank.train(problem, gap=1e-4, iterations=300, threads=1)
        bounds[name] = result.summary()
        models = ["mean"] * replications if "average" in name else truths
        paths = [
            [(f"{step} {t} {model}", {"demand": demand[t]}) for t in range(periods) for step in ("order", "sell")]
            for model, demand in zip(models, demands, strict=True)
        ]
        costs[name] = cutbank.simulate(policy, paths).totals
    yield "Training", pd.DataFrame(bounds).T[["lower_bound", "upper_bound", "certificate", "iterations"]]
    table = {
        name: estimate("mean", cost)
        | estimate("over partially observable", cost - costs["partially observable"])
        | {f"{percent}%": cost.quantile(percent / 100) for percent in (0, 25, 50, 75, 100)}
        for name, cost in costs.items()
    }
    yield "Discounted cost on the same demands", pd.DataFrame(table).T


if __name__ == "__main__":
    run(study, __doc__, needs_data=False)
