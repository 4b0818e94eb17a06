"""Duque and Morton, section 6: ten reservoirs in series, planned on few inflow samples with a Wasserstein radius."""

import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import cutbank
from cutbank.models.cascade import Cascade, Options
from cutbank.trainer.planning.model import Step
from cutbank.trainer.settings import CutForm, Sampling
from examples.command import Floats, Tables, estimate, run

INFLOWS = ("inflow_1", "inflow_4", "inflow_7")
# An inflow is its month's ceiling less a log-normal amount, and at least zero.
CEILING = np.array([5, 5, 5, 15, 5, 5, 5, 5, 5, 10, 5, 5])
LOG_MEAN = np.array([0.6, 0.6, 0.6, 1.5, 0.6, 0.6, 0.6, 0.6, 0.6, 1.0, 0.6, 0.5])
LOG_DEVIATION = np.array([0.3, 0.3, 0.3, 0.5, 0.3, 0.3, 0.3, 0.3, 0.3, 0.5, 0.3, 0.4])
CORRELATION = 0.9
RADII = [0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]


def draw_inflows(seed: int, paths: int, months: int) -> Floats:
    """(paths, months, rivers) from January, whose inflow is known and is its median. More paths extend fewer."""
    root = np.linalg.cholesky(CORRELATION + (1 - CORRELATION) * np.eye(len(INFLOWS)))
    normal = np.random.default_rng(seed).standard_normal((paths, months, len(INFLOWS))) @ root.T
    normal[:, 0] = 0
    month = np.arange(months)[:, None] % 12
    inflows: Floats = np.maximum(CEILING[month] - np.exp(LOG_MEAN[month] + LOG_DEVIATION[month] * normal), 0)
    return inflows


def cascade(months: int, outcomes: int, radius: float) -> cutbank.Problem:
    """The built-in cascade, whose defaults are the paper's system."""
    model, samples = Cascade(Options(kind="cascade"), INFLOWS), draw_inflows(0, outcomes, months)
    return cutbank.linear_graph(
        lambda stage, t: model.write(stage, Step(f"2001-{t % 12 + 1:02d}", "month")),
        months,
        noise=lambda t: pd.DataFrame(samples[: outcomes if t else 1, t], columns=INFLOWS),
        risk=f"wasserstein(radius={radius})" if radius else None,
        initial_state=model.initial_state,
    )


def robustness(months: int, sizes: list[int], radii: list[float], iterations: int, paths: int) -> pd.DataFrame:
    """Every policy meets the same fresh inflows. The first radius is 0."""
    fresh = [[dict(zip(INFLOWS, row, strict=True)) for row in path] for path in draw_inflows(1, paths, months).tolist()]
    costs, table = {}, {}
    for outcomes, radius in product(sizes, radii):
        policy, result = cutbank.train(
            cascade(months, outcomes, radius), bounds="outer", sampling="dynamic", iterations=iterations, threads=1
        )
        costs[radius] = cost = cutbank.simulate(policy, fresh).totals
        table[outcomes, radius] = {
            "lower bound": result.lower_bound,
            **estimate("mean", cost),
            **estimate("over radius 0", cost - costs[0]),
            "10%": cost.quantile(0.1),
            "90%": cost.quantile(0.9),
        }
    return pd.DataFrame(table).T.rename_axis(["outcomes", "radius"])


def variants(months: int, outcomes: int, iterations: int) -> pd.DataFrame:
    """The lower bound that each cut form and way of sampling reaches in the same number of iterations, at radius 1."""
    problem, table = cascade(months, outcomes, radius=1), {}
    cutbank.train(problem, bounds="outer", iterations=1)  # so that loading compiled code is charged to no variant
    forms: tuple[CutForm, ...] = ("single", "multi", "dual")
    samplings: tuple[Sampling, ...] = ("nominal", "dynamic")
    for cuts, sampling in product(forms, samplings):
        started = time.process_time()
        _, result = cutbank.train(
            problem, bounds="outer", cuts=cuts, sampling=sampling, iterations=iterations, threads=1
        )
        table[cuts, sampling] = {
            "lower bound": result.lower_bound,
            "iterations": result.iterations,
            "LP solves": result.lp_solves,
            "CPU seconds": time.process_time() - started,
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis(["cuts", "sampling"])


def study(data: Path, quick: bool) -> Tables:
    if quick:
        yield "Cost out of sample", robustness(20, [3], [0, 10], iterations=20, paths=50)
        yield "Cut forms and sampling", variants(20, 3, iterations=5)
    else:
        yield "Cost out of sample", robustness(48, [5, 10, 40], RADII, iterations=400, paths=1000)
        yield "Cut forms and sampling", variants(48, 10, iterations=50)


if __name__ == "__main__":
    run(study, __doc__, needs_data=False)
