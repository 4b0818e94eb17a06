"""Park, Jia and Hanasusanto, section 5.1: five ways to manage a portfolio of ten industries for eight weeks."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cutbank
from cutbank.ingest import Recipe, prepare
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.processes.trajectories import from_trajectories
from examples.command import Floats, Tables, estimate, run

Holdings = dict[str, float]
Trader = Callable[[Floats, Holdings], Holdings]
"""From the returns seen so far (weeks, assets) and last week's holdings to the holdings after this week's trades."""

WEEKS, TRAINING, TESTING = 8, 50, 70
TRADING_COST = 0.003  # the paper gives none
INTEREST = 0.00055  # a week: the rate that the paper's Sharpe ratios imply
TANGENTS = np.exp(np.linspace(-0.5, 0.5, 41)).tolist()  # the wealths at which the utility touches the logarithm


def read_trajectories(data: Path) -> Floats:
    """Simple returns (trajectories, WEEKS, assets), in consecutive blocks from December 2003."""
    recipe = Recipe(frequency="week", percent=True, resample="compound", since="2003-12")
    weekly = prepare([data / "french" / "10_Industry_Portfolios_Daily_trimmed.csv"], recipe).frame.to_numpy()
    count = min(len(weekly) // WEEKS, TRAINING + TESTING)
    return weekly[: count * WEEKS].reshape(count, WEEKS, -1)


def asset_names(returns: Floats) -> list[str]:
    return [f"asset{number}" for number in range(returns.shape[-1])]


def write_week(stage: cutbank.Stage, assets: list[str], last: bool) -> None:
    """The week's returns arrive. Then trade, or in the last week enjoy the utility of the wealth."""
    if last:
        wealth = stage.control("wealth")
        risky = sum((1 + stage.noise(asset)) * stage.incoming(asset) for asset in assets)
        stage.constraint(wealth == (1 + INTEREST) * stage.incoming("cash") + risky)
        utility = stage.control("utility", lower=-np.inf)
        for point in TANGENTS:
            stage.constraint(utility <= float(np.log(point)) + wealth / point - 1)
        stage.objective(utility)
        return
    cash, buy, sell = stage.state("cash"), stage.controls("buy", assets), stage.controls("sell", assets)
    for asset in assets:
        held = stage.state(asset)
        stage.constraint(held.outgoing == (1 + stage.noise(asset)) * held.incoming + buy[asset] - sell[asset])
    paid = (1 + TRADING_COST) * sum(buy.values()) - (1 - TRADING_COST) * sum(sell.values())
    stage.constraint(cash.outgoing == (1 + INTEREST) * cash.incoming - paid)


def all_in_cash(assets: list[str]) -> dict[str, float]:
    return {"cash": 1 / (1 + INTEREST)} | dict.fromkeys(assets, 0.0)  # worth 1 at the first trade


def kernel_problem(training: Floats, radius: float, today: Floats | None = None) -> cutbank.Problem:
    """A node `week/trajectory` for each of `training`'s weeks, with kernel transitions that are ambiguous by `radius`.

    The first week's returns are `today`'s (assets,). Without them they are any trajectory's, with equal chances.
    """
    assets, weeks = asset_names(training), training.shape[1]
    kernel = from_trajectories(training, assets, ProcessSpec(kind="kernel"))
    rows = [training[:, 0] if today is None else today[None], *training.transpose(1, 0, 2)[1:]]
    return cutbank.markov_graph(
        lambda stage, week, _: write_week(stage, assets, last=week == weeks - 1),
        weeks,
        first=np.full(len(rows[0]), 1 / len(rows[0])),
        transitions=lambda week: kernel.weights(week, rows[week]),
        noise=lambda week, trajectory: dict(zip(assets, rows[week][trajectory].tolist(), strict=True)),
        risk=f"polyhedral_chi2(radius={radius})" if radius else None,
        root_risk="expectation",
        initial_state=all_in_cash(assets),
        sense="max",
    )


def convergence_problem(data: Path, radius: float = 0.1) -> cutbank.Problem:
    """The problem of the paper's figure 2: the training trajectories, seen from the first week after them."""
    trajectories = read_trajectories(data)
    return kernel_problem(trajectories[:TRAINING], radius, today=trajectories[TRAINING, 0])


def named(values: Floats) -> dict[str, float]:
    return dict(zip(asset_names(values), values.tolist(), strict=True))


def kernel_trader(training: Floats, radius: float, settings: dict[str, Any]) -> Trader:
    """DDR-SDDP, or DD-SDDP at radius 0. Each decision weighs the trajectories by the returns just seen."""
    policy, _ = cutbank.train(kernel_problem(training, radius), **settings)
    kernel = from_trajectories(training, asset_names(training), ProcessSpec(kind="kernel"))

    def trade(seen: Floats, held: Holdings) -> Holdings:
        week = len(seen) - 1
        weights = {f"{week + 1}/{path}": weight for path, weight in enumerate(kernel.weights(week, seen[-1])[0])}
        return policy.decide(f"{week}/0", held, named(seen[-1]), successors=weights).state

    return trade


def independent_trader(training: Floats, settings: dict[str, Any]) -> Trader:
    assets, weeks = asset_names(training), training.shape[1]
    problem = cutbank.linear_graph(
        lambda stage, week: write_week(stage, assets, last=week == weeks - 1),
        weeks,
        noise=lambda week: pd.DataFrame(training[:, week], columns=assets),
        initial_state=all_in_cash(assets),
        sense="max",
    )
    policy, _ = cutbank.train(problem, **settings)
    return lambda seen, held: policy.decide(str(len(seen) - 1), held, named(seen[-1])).state


def regime_trader(training: Floats, radius: float, settings: dict[str, Any]) -> Trader:
    """HMM-SDDP: three regimes fitted to the trajectories end to end, and decisions for the likeliest one."""
    assets, weeks = asset_names(training), training.shape[1]
    history = History(tuple(assets), "week", "2003-12-01", training.reshape(-1, len(assets)))
    process = load_process(fit_process(history, ProcessSpec(regimes=3, samples=50, transform="returns", restarts=6)))
    (regimes,) = process.tables()
    problem = cutbank.markov_graph(
        lambda stage, week, _: write_week(stage, assets, last=week == weeks - 1),
        weeks,
        first=[1 / 3] * 3,
        transitions=regimes.transition,
        noise=lambda _, regime: regimes.noises[regime],
        regime_risk=f"total_variation(radius={min(radius, 1)})",
        root_risk="expectation",
        initial_state=all_in_cash(assets),
        sense="max",
    )
    policy, _ = cutbank.train(problem, **settings)

    def trade(seen: Floats, held: Holdings) -> Holdings:
        belief = process.update(None, history.last, named(seen[0]))
        for returns in seen[1:]:
            belief = process.update(belief, history.last, named(returns))
        return policy.decide(f"{len(seen) - 1}/{belief.argmax()}", held, named(seen[-1])).state

    return trade


def equal_trader(seen: Floats, held: Holdings) -> Holdings:
    """The same amount in each industry, after paying for the trades."""
    risky = (1 + seen[-1]) * [held[asset] for asset in asset_names(seen)]
    wealth, each = (1 + INTEREST) * held["cash"] + risky.sum(), 0.0
    for _ in range(8):  # each round shrinks the error by the trading cost
        each = (wealth - TRADING_COST * np.abs(each - risky).sum()) / len(risky)
    return {"cash": 0.0} | named(np.full(len(risky), each))


def final_wealth(trader: Trader, trajectories: Floats) -> Floats:
    wealths = []
    for returns in trajectories:
        held = all_in_cash(asset_names(returns))
        for week in range(1, len(returns)):
            held = trader(returns[:week], held)
        risky = sum(held[asset] * growth for asset, growth in named(1 + returns[-1]).items())
        wealths.append((1 + INTEREST) * held["cash"] + risky)
    return np.array(wealths)


def validated_utility(learn: Callable[[Floats], Trader], training: Floats, folds: int) -> float:
    """The mean log wealth of each fold's trajectories, under the trader learned from the other folds."""
    parts = np.array_split(np.arange(len(training)), folds)
    wealths = [final_wealth(learn(np.delete(training, part, axis=0)), training[part]) for part in parts]
    return float(np.log(np.concatenate(wealths)).mean())


def performance(wealth: Floats, baseline: Floats, weeks: int) -> dict[str, float]:
    return {
        **estimate("utility", np.log(wealth)),
        "mean return": wealth.mean() - 1,
        "deviation": wealth.std(ddof=1),
        "Sharpe ratio": (wealth.mean() - (1 + INTEREST) ** (weeks - 1)) / max(wealth.std(ddof=1), 1e-9),
        **estimate("over Independent", np.log(wealth / baseline)),
    }


def study(data: Path, quick: bool) -> Tables:
    trajectories = read_trajectories(data)[:, :3, :2] if quick else read_trajectories(data)
    training, testing = trajectories[:TRAINING], trajectories[TRAINING:]
    if quick:
        training, testing = training[:40], testing[:10]
    settings: dict[str, Any] = {"gap": 0.03, "iterations": 5 if quick else 100, "threads": 1}
    count, weeks, assets = training.shape
    radii = np.geomspace(1e-3, 10, 2 if quick else 5) / count ** (2 / (assets + 4))

    robust = {"DDR-SDDP": kernel_trader, "HMM-SDDP": regime_trader}
    scores = pd.DataFrame(index=pd.Index(radii, name="radius"), columns=list(robust), dtype=float)
    for name, learn in robust.items():
        for radius in radii:
            scores.loc[radius, name] = validated_utility(
                partial(learn, radius=radius, settings=settings), training, folds=2 if quick else 5
            )
    yield "Cross-validated utility", scores

    chosen = scores.round(9).idxmax()  # a tie goes to the smallest radius
    traders = {name: learn(training, float(chosen[name]), settings) for name, learn in robust.items()}
    traders["DD-SDDP"] = kernel_trader(training, 0, settings)
    traders |= {"Independent": independent_trader(training, settings), "Equal": equal_trader}
    wealth = {name: final_wealth(trader, testing) for name, trader in traders.items()}
    table = pd.DataFrame({name: performance(wealth[name], wealth["Independent"], weeks) for name in wealth}).T
    yield "Out of sample", table.assign(radius=chosen)

    bounds = {}
    for name, radius in (("DDR-SDDP", float(chosen["DDR-SDDP"])), ("DD-SDDP", 0)):
        _, result = cutbank.train(kernel_problem(training, radius, testing[0, 0]), gap=0.03, iterations=800, threads=1)
        bounds[name] = result.summary()
    yield "Convergence", pd.DataFrame(bounds).T[["lower_bound", "upper_bound", "gap", "certificate", "iterations"]]


if __name__ == "__main__":
    run(study, __doc__)
