"""The report's pictures. Each takes `Contents` and a width in inches, and gives a Figure, or None if it has no data."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cutbank.report import drawing, words
from cutbank.report.contents import Contents
from cutbank.report.drawing import COLOURS, FAINT, GREY, INK, TYPE, WIDE, label
from cutbank.report.likeness import memory, seasonal
from cutbank.report.operations import inflows, prices, schedule, storage, water_values
from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.slices import bounds_at

__all__ = [
    "backtest",
    "beliefs",
    "convergence",
    "decisions",
    "fan",
    "frontier",
    "inflows",
    "memory",
    "prices",
    "regimes",
    "schedule",
    "seasonal",
    "storage",
    "value_slice",
    "water_values",
]

MOST_PANELS = 6
MOST_VARIABLES = 12
_SLICE_POINTS = 41


def beliefs(contents: Contents, width: float = WIDE) -> Figure | None:
    """Each regime's probability in each period, as its decision had it."""
    if contents.regimes is None or contents.regimes.kind != "hmm" or (count := len(contents.regimes.mean)) < 2:
        return None
    held = {
        each.period: each.belief.probabilities
        for each in contents.decisions
        if each.belief and len(each.belief.probabilities) == count
    }
    names = [f"Regime {regime}" for regime in range(count)]
    return _shares(width, list(held), np.array(list(held.values())), names, _colours(count), "Probability")


def regimes(contents: Contents, width: float = WIDE) -> Figure | None:
    """Each variable's mean in each regime, with one standard deviation to either side."""
    found = contents.regimes
    if found is None or found.kind not in ("hmm", "independent"):
        return None
    count, names = len(found.mean), found.variables[: MOST_VARIABLES if contents.portfolio else MOST_PANELS]
    colours, handles = _colours(count), list[Artist]()
    if contents.portfolio:  # returns share one scale
        figure, axes = drawing.single(width, 0.7 + len(names) * (0.2 + 0.11 * count))
        for regime in range(count):
            rows = np.arange(len(names)) + 0.65 * ((regime + 0.5) / count - 0.5)
            mean, std = found.mean[regime, : len(names)], found.std[regime, : len(names)]
            handles.append(axes.errorbar(mean, rows, xerr=std, fmt="o", ms=5, color=colours[regime])[0])
        axes.set_yticks(range(len(names)), [label(name, 14 if drawing.is_narrow(width) else 24) for name in names])
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.grid(axis="x", color=FAINT)
        axes.axvline(0, color=GREY, lw=0.8)
        axes.xaxis.set_major_locator(drawing.round_ticks(5))
        axes.xaxis.set_major_formatter(drawing.percent_ticks())
        drawing.name_axes(axes, "Return in a period")
    else:
        figure, all_axes = drawing.panels(width, names, 1.5)
        for column, axes in enumerate(all_axes):
            handles = [
                axes.errorbar(at, found.mean[at, column], found.std[at, column], fmt="o", color=colours[at])[0]
                for at in range(count)
            ]
            axes.set(xticks=[], xlim=(-0.7, count - 0.3))
    if count > 1:
        drawing.legend(figure, handles, [f"Regime {regime}" for regime in range(count)])
    return figure


def decisions(contents: Contents, width: float = WIDE, variables: Sequence[str] | None = None) -> Figure | None:
    """The logged decisions: a portfolio's weights, or a panel for each of `variables` or of those that move most."""
    if not contents.decisions:
        return None
    periods, today = [each.period for each in contents.decisions], contents.decisions[-1]
    if contents.portfolio and variables is None:
        names = list(dict.fromkeys(name for each in contents.decisions for name in each.outgoing))
        held = np.array([[each.outgoing.get(name, 0.0) for name in names] for each in contents.decisions])
        held /= np.maximum(held.sum(axis=1, keepdims=True), 1e-300)
        # Cash is the first state, and stays first.
        kept = [0, *sorted(np.argsort(-held[:, 1:].sum(axis=0), kind="stable")[: len(COLOURS)] + 1)]
        shares, shown = held[:, kept], [names[at] for at in kept]
        colours = ["#c5ccd4", *COLOURS[: len(kept) - 1]]
        if len(kept) < len(names):
            shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
            shown, colours = [*shown, f"{len(names) - len(kept)} others"], [*colours, GREY]
        return _shares(width, periods, shares, shown, colours, "Share of wealth")
    series = {
        name: np.array([each.values.get(name, np.nan) for each in contents.decisions])
        for name in variables or today.values
    }
    if variables is None and len(series) > 4 * MOST_PANELS and today.headlines:  # then no few variables tell the story
        figures = (each.headlines for each in contents.decisions)
        series = dict(
            zip(
                today.headlines, np.array([[*map(each.get, today.headlines)] for each in figures], float).T, strict=True
            )
        )
    if not (names := list(variables or _liveliest(series, first=list(today.outgoing)))):
        return None
    figure, all_axes = drawing.panels(width, names, columns=2)
    for name, axes in zip(names, all_axes, strict=True):
        axes.plot(series[name], color=COLOURS[0], lw=1.6, marker="o", ms=3.5 if len(periods) <= 40 else 0)
        drawing.time_axis(axes, periods, width if drawing.is_narrow(width) or len(names) == 1 else width / 2)
    return figure


def convergence(contents: Contents, width: float = WIDE) -> Figure | None:
    """The two bounds after each iteration of one training, and the gap between them."""
    if not contents.iterations:
        return None
    rows = [(each.number, each.lower_bound, each.upper_bound, each.gap) for each in contents.iterations]
    numbers, lower, upper, gaps = np.array(rows, float).T
    shown = bool((gaps > 0).any())
    figure, all_axes = drawing.panels(width, ["Bounds", "Gap"][: 1 + shown], 2.0)
    axes, size = all_axes[0], 3.5 if len(numbers) <= 40 else 0
    axes.fill_between(numbers, lower, upper, color=FAINT, lw=0)
    handles = [
        axes.plot(numbers, bound, color=colour, marker="o", ms=size)[0]
        for bound, colour in ((upper, COLOURS[1]), (lower, COLOURS[0]))
    ]
    # The first bounds can be so far apart that the rest would look like one line.
    late = np.concatenate([lower[len(lower) // 5 :], upper[len(upper) // 5 :]])
    if np.isfinite(late).any() and (spread := np.nanmax(late) - np.nanmin(late)) > 1e-6 * np.nanmax(np.abs(late)):
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, np.nanmin(late) - 2 * spread), min(top, np.nanmax(late) + 2 * spread))
    if shown:
        all_axes[1].semilogy(numbers, np.where(gaps > 0, gaps, np.nan), color=INK, marker="o", ms=size)
        decades = np.log10(gaps[gaps > 0])
        low, high = int(np.floor(decades.min() - 1e-9)), int(np.ceil(decades.max() + 1e-9))
        ticks = 10.0 ** np.arange(high, low - 1, -1 - (high - low) // 6)
        all_axes[1].set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
        all_axes[1].minorticks_off()
    for each in all_axes:
        each.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        drawing.name_axes(each, "Iteration")
    _name_drawn(figure, handles, ["Upper bound", "Lower bound"])
    return figure


def fan(contents: Contents, width: float = WIDE, variables: Sequence[str] | None = None) -> Figure | None:
    """The spread of each state over the simulated paths of `contents.outlook`."""
    if contents.outlook is None:
        return None
    states = dict(contents.outlook.states)
    first = []
    if contents.portfolio:
        first = ["all wealth" if "all wealth" not in states else "all wealth, summed"]
        states = {first[0]: np.sum(list(states.values()), axis=0)} | states
    if not (names := list(variables or _liveliest(states, first))):
        return None
    figure, all_axes = drawing.panels(width, names, columns=3)
    for name, axes in zip(names, all_axes, strict=True):
        steps = np.flatnonzero(np.isfinite(states[name]).all(axis=0))
        low, lower, median, upper, high = np.quantile(states[name][:, steps], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        handles = [
            axes.plot(steps, median, color=COLOURS[0], lw=1.8, marker="o", ms=3 if len(steps) < 4 else 0)[0],
            axes.fill_between(steps, lower, upper, color=COLOURS[0], alpha=0.32, lw=0),
            axes.fill_between(steps, low, high, color=COLOURS[0], alpha=0.14, lw=0),
        ]
        inches = width if drawing.is_narrow(width) else width / min(3, len(names))
        drawing.time_axis(axes, contents.outlook.periods[: steps.max(initial=0) + 1], inches)
    drawing.legend(figure, handles, ["Median", "Half of paths", "Nine in ten"])
    return figure


def value_slice(contents: Contents, width: float = WIDE, variable: str | None = None) -> Figure | None:
    """The bounds on what follows today's decision, as one state moves and the others stay as they were decided.

    In a portfolio the asset is bought with cash, or else with the largest other holding, so that wealth stays the same.
    """
    if (future := contents.future) is None:
        return None
    own = contents.decisions[-1].outgoing
    left = {**contents.decisions[-1].details.get("lags", {}), **own}
    names, today = future.variables, np.array([left[name] for name in future.variables])
    seen = np.vstack([future.learned.cuts.state, today])
    direction, against = np.zeros(len(names)), None
    if contents.portfolio:
        at = names.index(variable) if variable else 1 + int(today[1:].argmax())
        others = np.where(np.arange(len(names)) == at, -np.inf, today)
        against = int(others.argmax())
        low, high, direction[against] = 0.0, today[at] + today[against], -1.0
    else:
        moves = np.ptp(seen, axis=0) * [name in own for name in names]  # lags are not decided
        effect = moves * np.ptp(future.learned.cuts.slope, axis=0)
        at = names.index(variable) if variable else int((effect if effect.any() else moves).argmax())
        low, high = seen[:, at].min(), seen[:, at].max()
    if not high > low:
        return None
    direction[at] = 1.0
    along = np.union1d(np.linspace(low, high, _SLICE_POINTS), today[at])
    states = today + np.outer(along - today[at], direction)
    states[:, at] = along
    # Rounding must not make a holding negative, where nothing is known.
    lower, upper = bounds_at(future.learned, states.clip(min=0.0) if contents.portfolio else states, future.belief)
    lower, upper = (lower, upper) if contents.sense == "min" else (-upper, -lower)
    lower, upper = (np.where(np.isfinite(bound), bound, np.nan) for bound in (lower, upper))
    figure, axes = drawing.single(width)
    axes.fill_between(along, lower, upper, color=FAINT, lw=0)
    handles = [
        axes.plot(along, upper, color=COLOURS[1], lw=2.4)[0],
        axes.plot(along, lower, color=COLOURS[0], lw=1.6)[0],
        axes.axvline(today[at], color=INK, lw=1, ls="--"),
    ]
    axes.xaxis.set_major_locator(drawing.round_ticks(4 if drawing.is_narrow(width) else 8))
    axes.xaxis.set_major_formatter(drawing.number_ticks())
    moved = label(names[at]) if against is None else f"{label(names[at], 12)}, in place of {label(names[against], 12)}"
    drawing.name_axes(axes, moved, f"Future {words.objective_word(contents.sense, contents.portfolio)}")
    _name_drawn(figure, handles, ["Upper bound", "Lower bound", "Decided"])
    return figure


def _name_drawn(figure: Figure, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    """Without inner points one of the bounds has no line, and so no place in the legend."""
    drawn = [at for at, line in enumerate(lines) if np.isfinite(line.get_ydata()).any()]
    drawing.legend(figure, [lines[at] for at in drawn], [names[at] for at in drawn])


def backtest(contents: Contents, width: float = WIDE) -> Figure | None:
    """The latest backtest: each strategy's wealth, or its objective so far less the policy's."""
    if (found := contents.backtest) is None:
        return None
    own = found.strategies["policy"]
    wealth, word = "sharpe" in own.metrics, words.objective_word(found.sense)
    # Sums that differ by a few percent would lie on one another.
    relative = not wealth and len(found.strategies) > 1
    figure, axes = drawing.single(width, 3.1)
    handles = []
    for (name, each), colour, dashes in zip(found.strategies.items(), cycle(COLOURS), cycle(("-", "--", "-.", ":"))):
        course = each.course - np.interp(np.arange(len(each.course)), np.arange(len(own.course)), own.course) * relative
        bold = name == "policy"
        handles += axes.plot(course, color=colour, ls=dashes, lw=2.6 if bold else 1.5, zorder=2 + bold)
    drawing.time_axis(axes, own.periods, width)
    beyond = f"{word.capitalize()} so far" + (", less this policy's" if relative else "")
    drawing.name_axes(axes, y="Wealth, from 1" if wealth else beyond)
    drawing.legend(figure, handles, [words.strategy_name(name) for name in found.strategies])
    return figure


def frontier(contents: Contents, width: float = WIDE) -> Figure | None:
    """The latest tuning: each point's mean against its CVaR, numbered as in the grid."""
    if (found := contents.tuning) is None:
        return None
    risk, mean = np.array([[each.metrics["cvar"], each.metrics["mean"]] for each in found.points], float).T
    returns, word = "sharpe" in found.best.metrics, words.objective_word(found.sense)
    best = next(at for at, each in enumerate(found.points) if each.parameters == found.best.parameters)
    sign = 1.0 if found.sense == "min" else -1.0
    costs = np.column_stack([risk if returns else sign * risk, sign * mean])
    edge = [at for at in np.argsort(risk) if not ((costs <= costs[at]).all(1) & (costs < costs[at]).any(1)).any()]
    figure, axes = drawing.single(width, 3.1)
    handles = [
        axes.plot(risk[best], mean[best], "o", ms=13, mfc="none", mec=COLOURS[5], mew=2)[0],
        axes.plot(risk[edge], mean[edge], "-o", color=COLOURS[0], lw=1.2, ms=6, zorder=3)[0],
        axes.plot(risk, mean, "o", color="#9aa5b1", ms=6)[0],
    ]
    axes.margins(0.12)
    spots = np.column_stack([risk / (np.ptp(risk) or 1) * width, mean / (np.ptp(mean) or 1) * 2.5])
    named: list[int] = []
    for at in dict.fromkeys([best, *edge, *range(len(risk))]):
        if all(np.hypot(*(spots[at] - spots[other])) > 0.3 for other in named):
            named.append(at)
            axes.annotate(str(at + 1), (risk[at], mean[at]), (7, 7), textcoords="offset points", size=TYPE, color=INK)
    axes.xaxis.set_major_locator(drawing.round_ticks(4 if drawing.is_narrow(width) else 8))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(drawing.percent_ticks() if returns else drawing.number_ticks())
    worst = f"Mean {'loss' if returns else word} in the worst {found.best.metrics['tail'] or 0:.0%} (CVaR)"
    drawing.name_axes(axes, worst, f"Mean {'return' if returns else word}")
    drawing.legend(figure, handles, ["Chosen", "Frontier", "Beaten"])
    return figure


def _colours(count: int) -> list[str]:
    return [COLOURS[at % len(COLOURS)] for at in range(count)]


def _shares(
    width: float, periods: Sequence[str], shares: Floats, names: Sequence[str], colours: Sequence[str], what: str
) -> Figure:
    """Shares (periods, names) that sum to one, stacked."""
    figure, axes = drawing.single(width, 2.5)
    edges, stepped = np.arange(len(periods) + 1) - 0.5, np.vstack([shares, shares[-1:]]).T
    handles = axes.stackplot(edges, stepped, colors=colours, step="post", lw=0)
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(drawing.percent_ticks())
    drawing.time_axis(axes, periods, width)
    drawing.name_axes(axes, y=what)
    drawing.legend(figure, handles, names)
    return figure


def _liveliest(series: Mapping[str, Floats], first: Sequence[str] = ()) -> list[str]:
    """The few names whose values move most, those in `first` before the rest, in their own order."""
    spread = {name: float(np.ptp(known)) for name, each in series.items() if len(known := each[np.isfinite(each)])}
    dust = 1e-9 * max(spread.values(), default=0.0)
    ranked = sorted(spread, key=lambda name: (spread[name] <= dust, name not in first, -spread[name]))
    moving = [name for name in ranked if spread[name] > dust]
    return [name for name in series if name in (moving or ranked)[:MOST_PANELS]]
