"""Park, Jia and Hanasusanto, section 5.1: five ways to manage a portfolio of ten industries for eight weeks."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import cutbank
from cutbank.ingest import Recipe, prepare
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.processes.trajectories import from_trajectories

Floats = NDArray[np.float64]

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
