"""Whether a process's paths look like the history: the same statistics of both, and what is far off."""

from dataclasses import dataclass

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer import calendar
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.process import Process

LOW = 0.1
"""A very low period is in this lowest share of its season."""

_MOST_STRETCHES = 100
_LEAST_YEARS = 8
_DRAWN_PERIODS = 12_000
_SHORT_SPANS = {"month": 3, "week": 4, "business_day": 20, "day": 28, "hour": 168}
_SEEING_AHEAD = 0.5


@dataclass(frozen=True, eq=False)
class Statistics:
    """`mean` and `spread` are (seasons, names), `between` is (names, names), and the rest are (names,). NaN is unknown.

    `lag_1` and `between` are correlations within seasons. `totals` is the deviation of a stretch's total.
    `after_low` is the mean of the period after a very low one, in deviations from its season's mean.
    """

    mean: Floats
    spread: Floats
    lag_1: Floats
    between: Floats
    totals: Floats
    after_low: Floats

    @classmethod
    def of(cls, values: Floats, seasons: Integers, count: int) -> "Statistics":
        """Of `values` (stretches, periods, names), whose `seasons` are (stretches, periods)."""
        mean = np.array([_mean(values[seasons == season]) for season in range(count)])
        spread = np.array([_deviation(values[seasons == season]) for season in range(count)])
        varies, width = spread > 1e-9 * np.abs(mean), values.shape[2]
        anomalies = (values - mean[seasons]) / np.where(varies, spread, np.nan)[seasons]
        before, after = anomalies[:, :-1].reshape(-1, width), anomalies[:, 1:].reshape(-1, width)
        rows, paired = anomalies.reshape(-1, width), 0 * before * after
        present, filled = (~np.isnan(rows)).astype(np.float64), np.nan_to_num(rows)
        squares = (filled**2).T @ present
        ranked = np.sort(before, axis=0)
        low = ranked[(LOW * (~np.isnan(ranked)).sum(axis=0)).astype(np.int64), np.arange(width)]
        departures = values - mean[seasons]
        # A stretch with a gap or two counts by the periods that it has.
        totals = np.where(np.isnan(values).mean(axis=1) <= 0.2, _mean(departures.swapaxes(0, 1)), np.nan)
        return cls(
            mean,
            spread,
            _ratio(_mean(before * after), _deviation(before + paired) * _deviation(after + paired)),
            _ratio(filled.T @ filled, np.sqrt(squares * squares.T)),
            _deviation(totals) * values.shape[1],
            _mean(np.where(before <= low, after, np.nan)),
        )

    @property
    def with_others(self) -> Floats:
        """Each series' mean correlation with the others."""
        return _mean(np.where(np.eye(len(self.between), dtype=bool), np.nan, self.between))


@dataclass(frozen=True, eq=False)
class Resemblance:
    """The statistics of so many `stretches` of the history, each of `span` periods, and of paths drawn in their place.

    A path starts from what was known just before its stretch. `yearly` says that a stretch is a year.
    """

    names: tuple[str, ...]
    span: int
    yearly: bool
    stretches: int
    history: Statistics
    process: Statistics

    @property
    def totals_name(self) -> str:
        return "yearly totals" if self.yearly else f"totals over {self.span} periods"

    def faults(self) -> list[str]:
        """What is off by more than chance would explain, in more than a quarter of the series. Each names the worst."""
        past, drawn, found = self.history, self.process, []
        chance = 4 / np.sqrt(self.stretches * (self.span - 1))
        ratio = np.abs(np.log(np.maximum(_ratio(drawn.totals, past.totals), 1e-9)))
        for what, off, limit, own, real in (
            ("lag-1 correlation", np.abs(drawn.lag_1 - past.lag_1), max(0.2, chance), drawn.lag_1, past.lag_1),
            (f"spread of {self.totals_name}", ratio, max(0.4, 3 / np.sqrt(self.stretches)), drawn.totals, past.totals),
            (
                "correlation with the other series",
                np.abs(drawn.with_others - past.with_others),
                max(0.25, chance),
                drawn.with_others,
                past.with_others,
            ),
        ):
            if (off > limit).sum() > (~np.isnan(off)).sum() / 4:
                at = int(np.nanargmax(off))
                figures = [f"{each[at]:.2f}" if abs(real[at]) < 100 else f"{each[at]:,.0f}" for each in (own, real)]
                found.append(f"for {self.names[at]!r} the {what} is {figures[0]} against the history's {figures[1]}")
        return found


def resemblance(process: Process, history: History, seed: int = 0) -> Resemblance:
    """Set the process beside the latest stretches of the history."""
    frequency, history = history.frequency, history.select(process.fit.names)
    year = calendar.cycle_length("month", frequency)
    yearly = len(history.values) > _LEAST_YEARS * year
    span = year if yearly else _SHORT_SPANS[frequency]
    span = max(min(span, len(history.values) // _LEAST_YEARS), 2)
    starts = np.arange(len(history.values) - span, 0, -span)[:_MOST_STRETCHES][::-1]
    if len(starts) < 3:
        raise InputError(f"{history.first} to {history.last} is too short a history to set a process beside")
    periods, rng = history.periods, np.random.default_rng([seed, 3])
    origins, rows = [periods[start - 1] for start in starts], starts[:, None] + np.arange(span)
    paths = max(_DRAWN_PERIODS // rows.size, 2)
    drawn = [
        process.draw(origin, span, belief, history.observation(origin), paths, rng).values
        for origin, belief in zip(origins, process.beliefs_at(history, origins), strict=True)
    ]
    seasons, count = process.scaling.seasons(periods)[rows], len(process.scaling.centre)
    return Resemblance(
        history.names,
        span,
        yearly,
        len(starts),
        Statistics.of(history.values[rows], seasons, count),
        Statistics.of(np.concatenate(drawn), np.repeat(seasons, paths, axis=0), count),
    )


def foresight(process: Process) -> float | None:
    """The weight that a kernel's node gives its likeliest successor, if that is so much that a policy sees ahead."""
    tables = process.tables() if process.fit.kind == "kernel" else []
    # Without seasons, the last step of a trajectory leads into another's first.
    tables = tables[:-1] if process.fit.spec.seasons == "none" and len(tables) > 1 else tables
    weights = [float(table.transition.max(axis=1).mean()) for table in tables]
    even = max((1 / table.transition.shape[1] for table in tables), default=1.0)
    return float(np.mean(weights)) if weights and np.mean(weights) > even + _SEEING_AHEAD * (1 - even) else None


def warnings_of(process: Process, found: Resemblance | None, *, lags: bool | None) -> list[str]:
    """What a user should hear of a fit, each with what to try. `lags`: whether the model allows lags, if known."""
    kind, said = process.fit.kind, []
    memory = "autoregressive" if lags else "lattice" if lags is not None else "auto"
    if faults := found.faults() if found else []:
        advice = {
            "autoregressive": 'a higher `order`, other `seasons` or kind = "lattice"',
            "lattice": 'more `nodes` or kind = "autoregressive"' if lags else "more `nodes` or other `seasons`",
        }.get(kind, f'kind = "{memory}"')
        said.append(f"The process does not look like the history: {'; '.join(faults)}. Try {advice} under [process].")
    if (weight := foresight(process)) is not None:
        said.append(
            f"The kernel can see ahead: a trajectory gives {weight:.0%} of its weight to one successor, so the policy "
            f'trains as if it knew the future. Try bandwidth = "cross_validation", fewer `components` or '
            f'kind = "{memory}" under [process].'
        )
    return said


def _mean(values: Floats) -> Floats:
    """Along the first axis, of the values present."""
    return _ratio(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0))


def _deviation(values: Floats) -> Floats:
    return np.sqrt(_mean((values - _mean(values)) ** 2))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)
