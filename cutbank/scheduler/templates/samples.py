"""Seeded synthetic data for the templates. None of it describes a real market, river or shop."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from random import Random

from cutbank.trainer.calendar import period_range

Rows = Iterator[tuple[str, dict[str, float]]]


def _spells(random: Random, periods: Sequence[str], staying: Sequence[float]) -> Iterator[tuple[str, int]]:
    """Each period with its regime, which lasts with the probability in `staying`."""
    regime = 0
    for period in periods:
        yield period, regime
        if random.random() > staying[regime]:
            regime = (regime + 1 + int(random.random() * (len(staying) - 1))) % len(staying)


def _months(years: int) -> list[str]:
    return period_range(f"{2025 - years}-01", "2024-12", "month")


def _wave(period: str, peak: int) -> float:
    """1 in the peak month, and -1 half a year from it."""
    return math.cos(math.tau * (int(period[5:7]) - peak) / 12)


def _returns(random: Random) -> Rows:
    for period, regime in _spells(random, _months(40), (0.93, 0.88, 0.75)):
        market = random.gauss((0.014, 0.006, -0.02)[regime], (0.015, 0.04, 0.085)[regime])
        yield (
            period,
            {
                "large_stocks": math.expm1(market + random.gauss(0, 0.008)),
                "small_stocks": math.expm1(1.3 * market + random.gauss(0, 0.02)),
                "bonds": math.expm1(0.003 - 0.05 * market + random.gauss(0, 0.012)),
            },
        )


def _regional_inflows(random: Random) -> Rows:
    for period, dry in _spells(random, _months(30), (0.92, 0.88)):
        weather = random.gauss(0.15 - 0.5 * dry, 0.12)
        yield (
            period,
            {
                "inflow_north": 600 * math.exp(0.6 * _wave(period, 2) + weather + random.gauss(0, 0.1)),
                "inflow_south": 250 * math.exp(0.3 * _wave(period, 9) + weather + random.gauss(0, 0.15)),
            },
        )


def _river_inflows(random: Random) -> Rows:
    weather = 0.0
    for period in _months(30):
        weather = 0.7 * weather + random.gauss(0, 0.2)
        rivers = (("upper_river", 90, 0.6, 6), ("side_stream", 25, 0.4, 4), ("east_river", 40, 0.3, 11))
        yield (
            period,
            {
                name: mean * math.exp(swing * _wave(period, peak) + weather + random.gauss(0, 0.12))
                for name, mean, swing, peak in rivers
            },
        )


def _hourly_prices(random: Random) -> Rows:
    weather = 0.0
    for period in period_range("2024-01-01", "2024-12-31", "day"):
        weather, weekend = 0.6 * weather + random.gauss(0, 0.8), date.fromisoformat(period).weekday() > 4
        level, shape = 60 - 20 * weekend - 18 * weather, [math.tau * hour / 24 for hour in range(24)]
        prices = (level - 12 * math.cos(at) - 16 * math.cos(2 * at - 0.9) + random.gauss(0, 4) for at in shape)
        yield period, {f"price_{hour:02d}": price for hour, price in enumerate(prices)}


def _cascade_inflows(random: Random) -> Rows:
    for period in _months(30):
        weather = 0.3 * _wave(period, 4) + random.gauss(0, 0.35)
        yield period, {f"inflow_{n}": mean * math.exp(weather + random.gauss(0, 0.12)) for n, mean in ((1, 20), (3, 8))}


def _wind_and_prices(random: Random) -> Rows:
    weather = 0.0
    for period in period_range("2024-01-01", "2024-12-31", "day"):
        before, weather = weather, 0.6 * weather + random.gauss(0, 0.8)
        row = {}
        for hour in range(24):
            daily = -15 * math.cos(math.tau * (hour - 2) / 24)
            row[f"price_{hour:02d}"] = 40 + daily - 12 * weather + random.gauss(0, 4)
        for hour in range(24):
            strength = before + (weather - before) * (hour + 1) / 24 + random.gauss(0, 0.15)
            row[f"wind_{hour:02d}"] = 100 / (1 + math.exp(0.4 - strength))
        yield period, row


def _demand(random: Random) -> Rows:
    for period, busy in _spells(random, _months(15), (0.9, 0.85)):
        yield period, {"demand": max(round(random.gauss(100 + 60 * busy, 15)), 0)}


def _fuel_market(random: Random) -> Rows:
    for period, tight in _spells(random, _months(20), (0.9, 0.8)):
        price, demand = random.gauss(30 + 14 * tight, 3), random.gauss(35 + 15 * _wave(period, 1) + 5 * tight, 3)
        yield period, {"price": price, "demand": demand}


SAMPLES: dict[str, tuple[str, Callable[[Random], Rows]]] = {
    "portfolio": ("synthetic_returns.csv", _returns),
    "hydrothermal": ("synthetic_inflows.csv", _regional_inflows),
    "hydro_network": ("synthetic_inflows.csv", _river_inflows),
    "cascade": ("synthetic_inflows.csv", _cascade_inflows),
    "wind": ("synthetic_wind_and_prices.csv", _wind_and_prices),
    "storage": ("synthetic_prices.csv", _hourly_prices),
    "inventory": ("synthetic_demand.csv", _demand),
    "custom": ("synthetic_market.csv", _fuel_market),
}


def sample_text(kind: str) -> str:
    """A template's sample as CSV, the same at every call."""
    rows = list(SAMPLES[kind][1](Random(1)))
    lines = ["# Synthetic data: made up by `cutbank init` to try the project with.", ",".join(["period", *rows[0][1]])]
    lines += [",".join([period, *(f"{round(value, 4):g}" for value in row.values())]) for period, row in rows]
    return "\n".join(lines) + "\n"
