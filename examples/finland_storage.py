"""A large store that trades on Finland's day-ahead prices: settings chosen on 2019, and then run on 2020 and 2021."""

import tempfile
from itertools import product
from pathlib import Path

import pandas as pd

import cutbank
from cutbank.models.wind import HOURS, PRICES
from examples.command import Tables, run

CAPACITY = 2000
CONFIG = f"""name = "finland"

[data]
frequency = "day"
fold = true
date_order = "dmy"
sources = [{{ files = "*prices*", columns = ["Day-ahead Price*"], rename = {{ "*" = "price" }}, shift = -1 }}]

[model]
kind = "storage"
stages = DAYS
power = 100
capacity = {CAPACITY}
initial = {CAPACITY / 2}
charge_efficiency = 0.88
discharge_efficiency = 0.88

[process]
seasons = "SEASONS"
refit_every = 28

[training]
gap = 0.001
"""
RULE = f'def half_full():\n    return {{"stored": {CAPACITY / 2}}}\n'
STRATEGIES = {"rule.py:half_full": "back to half full each day", "perfect_foresight": "perfect foresight"}
SETTINGS = tuple(product((3, 7), ("none", "weekday")))
DAY = pd.Timedelta(days=1)


def earnings(data: Path, settings: tuple[int, str], first: str, last: str, baselines: list[str]) -> pd.DataFrame:
    """In euros, by day of delivery and strategy. No price of a later year is stored."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cutbank.toml").write_text(
            CONFIG.replace("DAYS", str(settings[0])).replace("SEASONS", settings[1])
        )
        Path(folder, "rule.py").write_text(RULE)
        with cutbank.open_project(folder) as project:
            years = range(2019, int(last[:4]) + 1)
            project.ingest(*(data / f"wind_price/entsoe_FI_prices_{year}.csv" for year in years))
            decided = (str((pd.Timestamp(day) - DAY).date()) for day in (first, last))
            found = cutbank.backtest(project, *decided, baselines=baselines)
            stored = project.records().observations.read(None, None, PRICES)
    if found.failed or found.gap_open:
        raise RuntimeError(f"the backtest is incomplete: {found}")
    prices = pd.DataFrame(stored.values, list(stored.periods), list(PRICES))
    table = {}
    for name, performance in {"policy": found.policy, **found.baselines}.items():
        trades = pd.DataFrame({each.period: each.decision for each in performance.decisions}).T
        sold = {
            price: trades[f"discharge_{hour}"] - trades[f"charge_{hour}"]
            for price, hour in zip(PRICES, HOURS, strict=True)
        }
        table[STRATEGIES.get(name, name)] = (pd.DataFrame(sold) * prices.loc[trades.index]).sum(axis=1)
    frame = pd.DataFrame(table)
    return frame.set_axis(pd.to_datetime(frame.index) + DAY)


def study(data: Path, quick: bool) -> Tables:
    start, end = ("2019-12-29", "2020-01-04") if quick else ("2019-09-01", "2021-12-31")
    tried = {each: earnings(data, each, start, "2019-12-31", []).policy.sum() for each in SETTINGS[: 2 if quick else 4]}
    yield (
        f"Earnings from {start} to the end of 2019, by days planned and seasons, in millions",
        pd.Series(tried).to_frame("policy") / 1e6,
    )
    days = earnings(data, max(tried, key=tried.__getitem__), "2020-01-01", end, list(STRATEGIES))
    spans = {
        "2020": slice("2020", "2020"),
        "2021": slice("2021", "2021"),
        "September to December 2021": slice("2021-09", None),
    }
    yield (
        "Earnings with the best of those, in millions",
        pd.DataFrame({name: days[span].sum() for name, span in spans.items()}) / 1e6,
    )


if __name__ == "__main__":
    run(study, __doc__)
