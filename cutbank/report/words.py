"""Numbers and names as a reader of the report sees them."""

import json
import math
from collections.abc import Mapping, Sequence

_METRICS = {
    "q05": "5% quantile",
    "q25": "25% quantile",
    "q75": "75% quantile",
    "q95": "95% quantile",
    "cvar": "CVaR",
    "cvar_limit": "CVaR limit",
    "icvar": "ICVaR",
    "sharpe": "Sharpe ratio",
    "total_with_end": "With the end valued",
}
_RATIOS = ("icvar", "sharpe")


def amount(value: float | None, digits: int = 4) -> str:
    """So many significant digits, and all of the whole part up to a trillion."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"
    return text.replace("-", "\N{MINUS SIGN}")


def percent(share: float | None, decimals: int = 2) -> str:
    if share is None or not math.isfinite(share):
        return "\N{EN DASH}"
    return f"{round(share, decimals + 2) + 0.0:.{decimals}%}".replace("-", "\N{MINUS SIGN}")


def metric_name(metric: str) -> str:
    return _METRICS.get(metric, legible(metric[6:-1] if metric.startswith("alarm[") else metric).capitalize())


def metric_value(metrics: Mapping[str, float | None], metric: str) -> str:
    """A portfolio's figures are shares of wealth, but for its ratios."""
    value = metrics.get(metric)
    if metric in _RATIOS:
        return amount(value) if value is None else f"{round(value, 3) + 0.0:.3f}".replace("-", "\N{MINUS SIGN}")
    return percent(value) if "sharpe" in metrics else amount(value)


def strategy_name(strategy: str) -> str:
    if ".py:" in strategy:
        return legible(strategy)
    return "This policy" if strategy == "policy" else strategy.replace("_", " ").capitalize()


def setting(value: object) -> str:
    """A value of the configuration."""
    return "unset" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def legible(text: object) -> str:
    """Text without the control characters that a page or a picture cannot hold."""
    return "".join(each if each.isprintable() else " " for each in str(text))


def objective_word(sense: str, portfolio: bool = False) -> str:
    return "gain" if portfolio else "cost" if sense == "min" else "reward"


def regime_meaning(variables: Sequence[str], moved: Sequence[float], width: float, share: float) -> str:
    """`moved` is each variable's mean less the usual one, in deviations, and `width` the spread over the usual one."""
    parts = []
    for word, sign in (("high", 1), ("low", -1)):
        names = [legible(name) for name, by in zip(variables, moved, strict=True) if sign * by > 0.2]
        if len(names) == len(variables) > 1:
            parts.append(f"all variables {word}")
        elif names:
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            parts.append(f"{', '.join(names[:3])}{more} {word}")
    spread = "a wide spread" if width > 1.15 else "a narrow spread" if width < 0.87 else "the usual spread"
    return f"{'; '.join(parts) or 'usual levels'}, with {spread}. It holds {percent(share, 0)} of the time."
