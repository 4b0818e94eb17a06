"""Wu, Xu and Zheng, section 5: four log-normal assets, allocated under five attitudes to risk."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cutbank
from examples.command import Floats, Tables, estimate, run

ASSETS = range(4)
GROWTHS = [f"growth[{asset}]" for asset in ASSETS]
TRADING_COST = 0.003  # the paper gives none
OUTCOMES = {2: 100, 3: 50, 5: 20, 10: 10}  # a stage, by the number of stages
ATTITUDES = ("neutral", "strong", "mild", "average", "robust")


def draw_growth(rng: np.random.Generator, *shape: int) -> Floats:
    """Gross returns (*shape, assets). Only the first and third assets are correlated."""
    correlation = np.eye(len(ASSETS))
    correlation[0, 2] = correlation[2, 0] = 0.5
    return np.exp(0.6 + 0.3 * rng.standard_normal((*shape, len(ASSETS))) @ np.linalg.cholesky(correlation).T)


def write_stage(stage: cutbank.Stage, t: int) -> None:
    held = stage.states("held", ASSETS)
    wealth = sum(held[asset].outgoing for asset in ASSETS)
    stage.objective(wealth)
    if t == 0:
        stage.constraint(wealth == 1)
        return
    traded = stage.controls("traded", ASSETS)
    for asset, state in held.items():
        stage.constraint(traded[asset] >= state.outgoing - state.incoming)
        stage.constraint(traded[asset] >= state.incoming - state.outgoing)
    grown = sum(stage.noise(GROWTHS[asset]) * held[asset].incoming for asset in ASSETS)
    stage.constraint(grown - wealth - TRADING_COST * sum(traded.values()) == 0)


def measures(attitude: str, stages: int) -> list[Any]:
    """One for each stage. The names are the paper's, whose "strong" weighs the tail less than its "mild"."""
    rng, steps = np.random.default_rng(1), {"spectrum": "cvar", "steps": 10}
    if attitude == "average":
        average = steps | {"kind": "average_spectral", "preferences": rng.beta(2, 2, (10, 2))}
        return [average | {"samples": rng.beta(2, 2, (1000, 2))} for _ in range(stages)]
    if attitude == "robust":
        return [steps | {"kind": "robust_spectral", "preferences": rng.random((10 * t + 20, 2))} for t in range(stages)]
    fixed = {"neutral": "expectation", "mild": "cvar(tail=0.2, weight=0.5)", "strong": "cvar(tail=0.2, weight=0.2)"}
    return [fixed[attitude]] * stages


def allocation(stages: int, attitude: str, outcomes: int = 10) -> cutbank.Problem:
    """Maximise the sum of all stages' wealth, from 1. Every attitude meets the same outcomes."""
    growth = draw_growth(np.random.default_rng(0), stages, outcomes)
    return cutbank.linear_graph(
        write_stage,
        stages,
        sense="max",
        initial_state={},
        noise=lambda t: pd.DataFrame(growth[t], columns=GROWTHS) if t else None,
        risk=measures(attitude, stages),
    )


def study(data: Path, quick: bool) -> Tables:
    for stages, outcomes in ({3: 10} if quick else OUTCOMES).items():
        fresh = draw_growth(np.random.default_rng(2), 200 if quick else 5000, stages)
        paths = [[dict(zip(GROWTHS, row, strict=True)) for row in path] for path in fresh.tolist()]
        totals = {}
        table: dict[str, dict[str, object]] = {}
        for attitude in ATTITUDES:
            policy, result = cutbank.train(allocation(stages, attitude, outcomes), gap=1e-4, iterations=500, threads=1)
            totals[attitude] = total = cutbank.simulate(policy, paths).totals
            table[attitude] = {
                **{key: result.summary()[key] for key in ("lower_bound", "upper_bound", "certificate", "iterations")},
                **estimate("mean", total),
                **estimate("over neutral", total - totals["neutral"]),
                "deviation": total.std(),
                "worst 5%": total.nsmallest(len(total) // 20).mean(),
            }
        title = f"{stages} stages of {outcomes} outcomes: the bounds, and summed wealth on fresh draws"
        yield title, pd.DataFrame.from_dict(table, orient="index")


if __name__ == "__main__":
    run(study, __doc__, needs_data=False)
