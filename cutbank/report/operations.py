"""The pictures in a model's own terms: stores, inflows, prices, water values, and a day's schedule."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cutbank.report import drawing, words
from cutbank.report.contents import RECENT, Contents
from cutbank.report.drawing import COLOURS, FAINT, GREY, INK, WIDE

MOST_PANELS = 6
_HOURLY = re.compile(r"(.+)_([01]\d|2[0-3])")


def _by_hour(values: Mapping[str, float]) -> dict[str, list[float]]:
    """The variables that come as 24 hours, such as `sell_00` to `sell_23`."""
    days = defaultdict[str, dict[str, float]](dict)
    for name, value in values.items():
        if found := _HOURLY.fullmatch(name):
            days[found[1]][found[2]] = value
    return {name: [day[hour] for hour in sorted(day)] for name, day in days.items() if len(day) == 24}


def _stores(contents: Contents) -> list[str]:
    """The largest states that are no hour of a schedule."""
    if not contents.decisions or contents.portfolio:
        return []
    left, limits = contents.decisions[-1].outgoing, contents.decisions[-1].details.get("limits", {})
    hourly = _by_hour(left)
    names = [name for name in left if name.rpartition("_")[0] not in hourly]
    largest = sorted(names, key=lambda name: -(limits.get(name, [0, 0])[1] or abs(left[name])))[:MOST_PANELS]
    return [name for name in names if name in largest]


def _past_and_outlook(
    contents: Contents, width: float, names: Sequence[str], titles: Sequence[str], kind: str
) -> tuple[Figure, list[Axes], dict[str, Artist]]:
    past, handles = contents.decisions[-RECENT:], dict[str, Artist]()
    coming = list(dict.fromkeys(row.target_period for row in contents.expected))
    figure, all_axes = drawing.panels(width, titles, columns=2)
    for name, axes in zip(names, all_axes, strict=True):
        values = [getattr(each, kind).get(name, np.nan) for each in past]
        [handles["Decided"]] = axes.plot(values, color=INK, lw=1.6, marker="o", ms=3)
        if rows := [row for row in contents.expected if row.variable == name]:
            steps = len(past) - 1 + np.array([0, *(coming.index(row.target_period) + 1 for row in rows)])
            low, median, high = np.array([[values[-1]] * 3, *([row.q05, row.median, row.q95] for row in rows)]).T
            [handles["The plan's median"]] = axes.plot(steps, median, color=COLOURS[0], lw=1.6)
            handles["Nine paths in ten"] = axes.fill_between(steps, low, high, color=COLOURS[0], alpha=0.18, lw=0)
        periods = [each.period for each in past] + coming * bool(rows)
        drawing.time_axis(axes, periods, width if drawing.is_narrow(width) or len(names) == 1 else width / 2)
    return figure, all_axes, handles


def storage(contents: Contents, width: float = WIDE) -> Figure | None:
    """Each store as it was decided and as the plan expects it, between its limits."""
    if not (names := _stores(contents)):
        return None
    figure, all_axes, handles = _past_and_outlook(contents, width, names, names, "outgoing")
    for name, axes in zip(names, all_axes, strict=True):
        bottom, top = axes.get_ylim()
        for limit in contents.decisions[-1].details.get("limits", {}).get(name, ()):
            if limit is not None and abs(limit) <= 100 * max(abs(bottom), abs(top), 1.0):
                handles["Limits"] = axes.axhline(limit, color=COLOURS[5], lw=1, ls="--")
    drawing.legend(figure, list(handles.values()), list(handles))
    return figure


def prices(contents: Contents, width: float = WIDE) -> Figure | None:
    """The headline prices, as they were and as the plan expects them."""
    marks = contents.decisions[-1].details.get("headlines", {}) if contents.decisions else {}
    if not (names := [name for name, (_, _, price) in marks.items() if price][:MOST_PANELS]):
        return None
    titles = [f"{name}, {marks[name][0]}" if marks[name][0] else name for name in names]
    figure, _, handles = _past_and_outlook(contents, width, names, titles, "headlines")
    drawing.legend(figure, list(handles.values()), list(handles))
    return figure


def inflows(contents: Contents, width: float = WIDE) -> Figure | None:
    """The latest observations of the largest series, against the range of their season in the history."""
    if (found := contents.observed) is None or contents.portfolio or _by_hour(dict.fromkeys(found.names, 0.0)):
        return None
    shown = sorted(np.argsort(-np.abs(found.usual[1]).mean(axis=0), kind="stable")[:MOST_PANELS])
    figure, all_axes = drawing.panels(width, [found.names[at] for at in shown], columns=2)
    for at, axes in zip(shown, all_axes, strict=True):
        low, median, high = found.usual[:, :, at]
        handles = [
            axes.plot(found.values[:, at], color=INK, lw=1.6, marker="o", ms=3, zorder=3)[0],
            axes.plot(median, color=GREY, lw=1, ls="--")[0],
            axes.fill_between(np.arange(len(low)), low, high, color=FAINT, lw=0),
        ]
        drawing.time_axis(axes, found.periods, width if drawing.is_narrow(width) or len(shown) == 1 else width / 2)
    drawing.legend(figure, handles, ["Observed", "Usual", "Eight times in ten"])
    return figure


def water_values(contents: Contents, width: float = WIDE) -> Figure | None:
    """What one more unit left in each store is worth to later periods. A hollow dot is where the bounds are loose."""
    if not (names := [name for name in _stores(contents) if any(row.variable == name for row in contents.curves)]):
        return None
    sign, today = -1.0 if contents.sense == "min" else 1.0, contents.decisions[-1]
    allowed = 2 * max(today.gap or 0.0, contents.settings.get("training", {}).get("gap", 0.01))
    figure, all_axes = drawing.panels(width, names, columns=2)
    handles: dict[str, Artist] = {}
    for name, axes in zip(names, all_axes, strict=True):
        level, lower, upper, slope = np.array([row[1:] for row in contents.curves if row.variable == name], float).T
        tight = upper - lower <= allowed * np.fmax(np.abs(lower), np.abs(upper)) + 1e-12
        axes.plot(level, sign * slope + 0.0, color=COLOURS[0], lw=1.6)
        loose = "Bounds still loose" if np.isfinite(upper - lower).any() else "By the cuts alone"
        for title, chosen, face in (("Bounds close", tight, COLOURS[0]), (loose, ~tight, "white")):
            if chosen.any():
                [handles[title]] = axes.plot(
                    level[chosen], sign * slope[chosen], "o", ms=4.5, color=COLOURS[0], mfc=face
                )
        handles["Decided"] = axes.axvline(today.outgoing[name], color=INK, lw=1, ls="--")
        axes.axhline(0, color=GREY, lw=0.8)
        axes.xaxis.set_major_locator(drawing.round_ticks(5))
        axes.xaxis.set_major_formatter(drawing.number_ticks())
        drawing.name_axes(axes, "Left in store")
    drawing.legend(figure, list(handles.values()), list(handles))
    return figure


def schedule(contents: Contents, width: float = WIDE) -> Figure | None:
    """The decision's 24 hours, under the prices that it was made on."""
    found, today = contents.observed, contents.decisions[-1:]
    if found is None or not today or not (decided := _by_hour(today[0].values)):
        return None
    seen = _by_hour(dict(zip(found.names, found.values[-1].tolist(), strict=True)))
    series = {name: values for name, values in seen.items() if name == "price"}
    series |= {name: values for name, values in decided.items() if not set(values) <= {0.0, 1.0}} or decided
    titles = [words.legible(name).replace("_", " ").capitalize() for name in series][:4]
    figure, all_axes = drawing.panels(width, titles, 1.2, columns=1)
    for (name, values), axes in zip(series.items(), all_axes, strict=False):
        axes.stairs(
            values,
            np.arange(25),
            baseline=None if name in seen else 0,
            fill=name not in seen,
            lw=1.6,
            color=COLOURS[name in seen],
        )
        axes.set(xticks=range(0, 25, 3), xlim=(0, 24))
    drawing.name_axes(all_axes[-1], "Hour")
    return figure
