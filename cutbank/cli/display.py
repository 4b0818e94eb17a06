"""Decisions as a person reads them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cutbank.cli.output import certificate, number, percent, say, say_table

if TYPE_CHECKING:
    from cutbank.scheduler.cycle.decided import Decided
    from cutbank.trainer.records import Result

_MOST_COLUMNS = 12
_FEW_COLUMNS = 6
_NEGLIGIBLE = 1e-9


def say_decided(decided: "Decided") -> None:
    """The bounds, the model's headlines if it has any, the values that are not zero, and any implausible data."""
    regime = f"regime {_regime(decided.belief)}  " if len(decided.belief) > 1 else ""
    say(f"{decided.period}  {regime}{bounds_line(decided)}")
    if decided.headlines:
        say(f"  {headline_line(decided.headlines)}")
    values = [f"{name}={number(value)}" for name, value in _tidy(decided.decision).items() if value]
    more = [f"and {len(values) - _MOST_COLUMNS} more"] if len(values) > _MOST_COLUMNS else []
    say("  " + ("  ".join(values[:_MOST_COLUMNS] + more) or "every value is 0"))
    if names := decided.implausible:
        others = f" and {len(names) - _FEW_COLUMNS} more" if len(names) > _FEW_COLUMNS else ""
        say(f"  implausible data: {', '.join(names[:_FEW_COLUMNS])}{others}")


def headline_line(headlines: Sequence[Mapping[str, Any]]) -> str:
    figures = (
        f"{'ALARM: ' * each['alarm']}{each['name']} {number(each['value'])} {each['unit']}" for each in headlines
    )
    return ", ".join(each.rstrip() for each in figures)


def bounds_line(result: "Decided | Result") -> str:
    """The bounds, the gap and the work that it took."""
    gap = percent(result.gap) + (
        f" ({certificate(result.certificate, result.confidence, result.relaxed)})" if result.certificate else ""
    )
    work = (
        f"{counted(result.iterations, 'iteration')} in {result.seconds:.1f} s" if result.iterations else "no training"
    )
    limit = "" if result.status == "converged" else f"  {result.status}"
    return f"bounds {number(result.lower_bound)} to {number(result.upper_bound)}  gap {gap}  {work}{limit}"


def say_in_full(result: "Decided | Result") -> None:
    """The bounds, and a row for each value. Values for each hour of the day stand side by side."""
    if headlines := getattr(result, "headlines", None):
        say(headline_line(headlines))
    say(bounds_line(result))
    values = _tidy(result.decision or {})
    if hourly := [name[:-3] for name in values if name.endswith("_22") and f"{name[:-3]}_00" in values]:
        say()
        rows = [(f"{hour:02}", *(values.pop(f"{name}_{hour:02}", None) for name in hourly)) for hour in range(24)]
        say_table(("hour", *hourly), rows)
    if values:
        say()
        say_table(("variable", "value"), values.items())


def say_decisions(decisions: Sequence["Decided"]) -> int:
    """A row for each period. Of a large decision it shows headlines or states. Returns the variables left out."""
    names = _names(each.decision for each in decisions)
    shown = names if len(names) <= _FEW_COLUMNS else (_names(each.state for each in decisions) or names)[:_MOST_COLUMNS]
    leading = [{each["name"]: each["value"] for each in decided.headlines} for decided in decisions]
    alarms = [", ".join(each["name"] for each in decided.headlines if each["alarm"]) for decided in decisions]
    heads = [name for name in _names(leading[::-1]) if name not in names][:_MOST_COLUMNS]
    shown = shown if len(heads) + len(shown) <= _MOST_COLUMNS - 2 else shown * (not heads)
    tidied = [_tidy(each.decision) for each in decisions]
    columns: list[tuple[str, Sequence[object]]] = [("period", [each.period for each in decisions])]
    columns += [("ALARM", alarms)] if any(alarms) else []
    columns += [(name, _aligned([values.get(name) for values in leading])) for name in heads]
    if any(len(each.belief) > 1 for each in decisions):
        columns.append(("regime", [_regime(each.belief) for each in decisions]))
    columns += [(name, _aligned([values.get(name) for values in tidied])) for name in shown]
    columns.append(("gap", [percent(each.gap) for each in decisions]))
    columns.append(
        ("certificate", [certificate(each.certificate, each.confidence, each.relaxed) for each in decisions])
    )
    if any(each.status != "converged" for each in decisions):
        columns.append(("status", [each.status for each in decisions]))
    say_table([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))
    return len(names) - len(shown)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _names(rows: Iterable[Mapping[str, float]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _regime(belief: Sequence[float]) -> str:
    return f"{belief.index(max(belief))} ({max(belief):.0%})" if belief else ""


def _tidy(values: Mapping[str, float]) -> dict[str, float]:
    """The values without a solver's rounding dust."""
    dust = _NEGLIGIBLE * max(map(abs, values.values()), default=0.0)
    return {name: value if abs(value) > dust else 0.0 for name, value in values.items()}


def _aligned(values: Sequence[float | None]) -> list[str]:
    """One number of decimals for a column: enough for four digits of its largest value."""
    largest = max((abs(value) for value in values if value is not None), default=0.0)
    decimals = max(0, 3 - int(f"{largest:e}".partition("e")[2])) if largest else 0
    return ["" if value is None else f"{value:.{decimals}f}" if value else "0" for value in values]
