"""The report's pictures of the fitted process beside the history."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cutbank.report import drawing
from cutbank.report.drawing import COLOURS, FAINT, INK, WIDE, label

if TYPE_CHECKING:
    from cutbank.report.contents import Contents

MOST_SEASONAL = 6
MOST_COMPARED = 12
_SIDES = ("History", "Process")


def seasonal(contents: "Contents", width: float = WIDE) -> Figure | None:
    """Each variable's mean by season, with one standard deviation to either side."""
    if contents.check is None or len(seasons := contents.check.seasons) < 2:
        return None
    found, along = contents.check.resemblance, np.arange(len(seasons))
    figure, all_axes = drawing.panels(width, found.names[:MOST_SEASONAL])
    handles: list[Artist] = []
    for at, axes in enumerate(all_axes):
        (past, real), (mean, spread) = (
            (each.mean[:, at], each.spread[:, at]) for each in (found.history, found.process)
        )
        axes.fill_between(along, past - real, past + real, color=FAINT, lw=0)
        handles = [axes.plot(along, past, color=INK, lw=2.2)[0], axes.plot(along, mean, color=COLOURS[1], lw=1.4)[0]]
        axes.plot(along, np.column_stack([mean - spread, mean + spread]), color=COLOURS[1], lw=0.9, ls="--")
        _season_axis(axes, seasons)
    drawing.legend(figure, handles, _SIDES)
    return figure


def _season_axis(axes: Axes, seasons: Sequence[str]) -> None:
    """Up to four short labels: "April" is Apr, and "week 14" is 14 on an axis named Week."""
    ticks = range(0, len(seasons), math.ceil(len(seasons) / 4))
    axes.set_xticks(ticks, [seasons[tick].rpartition(" ")[2][:3] for tick in ticks])
    drawing.name_axes(axes, x=seasons[0].rpartition(" ")[0].capitalize())


def memory(contents: "Contents", width: float = WIDE) -> Figure | None:
    """For each variable: its correlations, the spread of its totals, and what follows a very low period."""
    if contents.check is None:
        return None
    found = contents.check.resemblance
    past, drawn, names = found.history, found.process, found.names[:MOST_COMPARED]
    unit = np.where(past.totals > 0, past.totals, np.nan)
    shown = {
        "Lag-1 correlation": (past.lag_1, drawn.lag_1),
        "Correlation with others": (past.with_others, drawn.with_others),
        "Spread of totals": (past.totals / unit, drawn.totals / unit),
        "After a very low period": (past.after_low, drawn.after_low),
    }
    if not (shown := {title: pair for title, pair in shown.items() if np.isfinite(pair[0]).any()}):
        return None
    figure, all_axes = drawing.panels(width, list(shown), 0.7 + 0.22 * len(names))
    rows, handles = np.arange(len(names)), list[Artist]()
    for axes, (title, (real, own)) in zip(all_axes, shown.items(), strict=True):
        axes.hlines(rows, real[rows], own[rows], color=COLOURS[1], lw=1)
        handles = [axes.plot(real[rows], rows, "o", color=INK, ms=8, mfc="none")[0]]
        handles += axes.plot(own[rows], rows, "o", color=COLOURS[1], ms=4.5)
        axes.axvline(0, color=drawing.GREY, lw=0.8)
        axes.set_yticks(rows, [label(name, 14) for name in names])
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.xaxis.set_major_locator(drawing.round_ticks(5))
        axes.xaxis.set_major_formatter(drawing.percent_ticks() if "totals" in title else drawing.number_ticks())
    drawing.legend(figure, handles, _SIDES)
    return figure
