"""How well a run of decisions, or a set of simulated paths, turned out."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cutbank.config.project import Config
from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.cycle.answers import headline_values
from cutbank.store.records import LoggedDecision, StoredSeries
from cutbank.trainer.arrays import Floats
from cutbank.trainer.planning.model import Model, Step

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


def of_decisions(config: Config, model: Model, series: StoredSeries, decisions: Sequence[LoggedDecision]) -> Metrics:
    """The metrics of consecutive decisions: of each period's realised objective or, for a portfolio, its return.

    `series` holds the observations of their periods.
    """
    counts: Metrics = {
        "periods": len(decisions),
        "open_gaps": sum(each.status not in ("converged", "rule") for each in decisions),
    }
    if not isinstance(config.model, Portfolio):
        objectives = np.array([each.objective for each in decisions], float)
        limits = of_limits(model, config.data.frequency, series, decisions)
        alarms = of_alarms(model, config.data.frequency, decisions)
        return {"total": float(objectives.sum())} | alarms | distribution(objectives, model.sense) | limits | counts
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


def of_alarms(model: Model, frequency: str, decisions: Sequence[LoggedDecision]) -> Metrics:
    """For each figure that should be zero, `alarm[NAME]`: its sum over the periods."""
    totals = defaultdict[str, float](float)
    for each in decisions:
        stage = model.stage(Step(each.period, frequency, first=True))
        values = headline_values(stage, each)
        for name in (headline.name for headline in stage.headlines if headline.alarm and headline.name in values):
            totals[f"alarm[{name}]"] += values[name]
    return dict(totals)


def of_limits(model: Model, frequency: str, series: StoredSeries, decisions: Sequence[LoggedDecision]) -> Metrics:
    """For each CVaR limit of a custom model, `excess[NAME]`: the realised CVaR of its loss less its limit.

    A limit is left out if it reads a hidden variable, which the log does not hold.
    """
    rows = dict(zip(series.periods, series.values.tolist(), strict=True))
    excesses: dict[str, list[float]] = defaultdict(list)
    tails = {}
    for today, tomorrow in pairwise(decisions):
        stage = model.stage(Step(today.period, frequency, first=True))
        seen, next_seen = (dict(zip(series.variables, rows[each.period], strict=True)) for each in (today, tomorrow))
        for limit in stage.risk_limits:
            # With the margin at zero, the limit's row is the part of the excess that was known today.
            columns = [0.0 if at == limit.margin else today.values.get(name) for at, name in enumerate(stage.columns)]
            terms = stage.coefficients(np.array([seen[name] for name in stage.noise])).toarray()
            weights = terms[row := stage.rows.index(limit.name)]
            exposed = np.array([next_seen[name] for name in limit.noise]) @ limit.exposure
            weights[: len(columns)] += exposed[:-1]
            point = np.array([*columns, *(today.incoming[name] for name in stage.incoming), 1.0], float)
            constant = exposed[-1] - stage.row_lower[row]
            excesses[limit.name].append(float(weights[weights != 0] @ point[weights != 0] + constant))
            tails[limit.name] = limit.tail
    known = {name: np.array(values) for name, values in excesses.items() if np.isfinite(values).all()}
    return {f"excess[{name}]": tail_mean(values, tails[name]) for name, values in known.items()}


def _traded(decision: LoggedDecision) -> float:
    return sum(value for name, value in decision.values.items() if name not in decision.outgoing)


def _share(amounts: Floats, wealth: Floats) -> Floats:
    shares: Floats = np.divide(amounts, wealth, out=np.zeros(len(wealth)), where=wealth > 0)
    return shares
