"""How well a run of decisions, or a set of simulated paths, turned out."""

from collections.abc import Sequence

import numpy as np

from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.config import Config
from cutbank.store.records import LoggedDecision
from cutbank.trainer.arrays import Floats

Metrics = dict[str, float | None]

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
USUAL_TAIL = 0.1
# A return this small is a solver's rounding, and a ratio of two such would be noise.
_DUST = 1e-12


def tail_mean(losses: Floats, tail: float) -> float:
    """The mean of the largest `tail` of equally likely losses. The one on the edge counts in part."""
    weights = np.clip(tail * len(losses) - np.arange(len(losses)), 0.0, 1.0)
    return float(weights @ np.sort(losses)[::-1] / weights.sum())


def distribution(values: Floats, sense: str, tail: float = USUAL_TAIL) -> Metrics:
    """Mean, sample deviation, quantiles, and `cvar`: the mean of the worst `tail`, all in the values' own sense."""
    if not len(values):
        return dict.fromkeys(("mean", "deviation", *QUANTILES, "cvar")) | {"tail": tail}
    sign = 1.0 if sense == "min" else -1.0
    return {
        "mean": float(values.mean()),
        "deviation": float(values.std(ddof=1)) if len(values) > 1 else None,
        **{name: float(np.quantile(values, level)) for name, level in QUANTILES.items()},
        "cvar": sign * tail_mean(sign * values, tail) + 0.0,
        "tail": tail,
    }


def of_returns(returns: Floats, tail: float) -> Metrics:
    """The same for a portfolio, with its ratios. Here `cvar` is a loss, like its limit: positive is bad."""
    returns = np.where(np.abs(returns) > _DUST, returns, 0.0)
    metrics = distribution(returns, "max", tail)
    mean, deviation, worst = metrics["mean"], metrics["deviation"], metrics["cvar"]
    if mean is None or worst is None:
        return metrics | {"icvar": None, "sharpe": None}
    return metrics | {
        "cvar": -worst + 0.0,
        "icvar": mean / (mean - worst) if mean - worst > _DUST else None,
        "sharpe": mean / deviation if deviation is not None and deviation > _DUST else None,
    }


def of_decisions(config: Config, sense: str, decisions: Sequence[LoggedDecision]) -> Metrics:
    """The metrics of consecutive decisions: of each period's realised objective or, for a portfolio, its return."""
    counts: Metrics = {
        "periods": len(decisions),
        "open_gaps": sum(each.status not in ("converged", "rule") for each in decisions),
    }
    if not isinstance(config.model, Portfolio):
        objectives = np.array([each.objective for each in decisions], float)
        return {"total": float(objectives.sum())} | distribution(objectives, sense) | counts
    # Wealth before trading, so that a period's return bears the costs of the trades that earned it.
    wealth = np.array([sum(each.incoming.values()) for each in decisions])
    traded = np.array([_traded(each) for each in decisions[:-1]])
    return {
        "total": float(wealth[-1] / wealth[0] - 1),
        **of_returns(_share(np.diff(wealth), wealth[:-1]), config.model.tail),
        "cvar_limit": config.model.loss_limit if config.model.loss_limit < 1 else None,
        "drawdown": float((1 - wealth / np.maximum.accumulate(wealth)).max()),
        "turnover": float(_share(traded, wealth[:-1]).mean()) if len(traded) else None,
        **counts,
    }


def _traded(decision: LoggedDecision) -> float:
    return sum(value for name, value in decision.values.items() if name not in decision.outgoing)


def _share(amounts: Floats, wealth: Floats) -> Floats:
    shares: Floats = np.divide(amounts, wealth, out=np.zeros(len(wealth)), where=wealth > 0)
    return shares
