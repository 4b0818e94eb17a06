"""A trader's hours: which day a forecast is for, the preview before the auction, and the schedule."""

import numpy as np
import pandas as pd
import pytest

import cutbank
from cutbank.cli import main
from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read
from tests.scheduler.small import rows

CONFIG = """name = "battery"
model = { kind = "storage", stages = 2, capacity = 40, power = 10, wear_cost = 1 }
process = { kind = "independent", samples = 2, seasons = "none" }
answers = { paths = 0, levels = 0 }
[data]
frequency = "day"
fold = true
sources = [
    { files = "*prices*", columns = ["Spot"], rename = { "*" = "price" }, shift = -1 },
    { files = "*wind*", columns = ["Onshore"], rename = { "*" = "wind" } },
]
"""
PEAKED = np.where(np.arange(24) // 4 == 1, 400.0, 20.0)


def hours(path, first, **columns):
    frame = pd.DataFrame(columns)
    frame.set_axis(pd.date_range(first, periods=len(frame), freq="h", name="time")).to_csv(path)
    return path


@pytest.fixture
def battery(tmp_path):
    (tmp_path / "cutbank.toml").write_text(CONFIG)
    prices = 50 + np.tile(np.arange(24.0), 20) + np.random.default_rng(0).random(480)
    with cutbank.open_project(tmp_path) as project:
        project.ingest(hours(tmp_path / "prices.csv", "2024-03-02", Spot=prices))
        project.run()
        yield project


def test_a_forecast_is_for_the_same_day_whatever_its_file_and_column_are_called(battery, tmp_path):
    wide = pd.DataFrame([PEAKED], pd.Index(["2024-03-21"], name="day"), [f"price_{hour:02}" for hour in range(24)])
    for number, name in enumerate(("mine.csv", "my_prices.csv")):
        (wide + number).to_csv(tmp_path / f"wide_{name}")
        found = [battery.forecast(tmp_path / f"wide_{name}")]
        found += [battery.forecast(hours(tmp_path / name, "2024-03-22", **{at: PEAKED})) for at in ("Spot", "price")]
        assert {(each.first, each.last, len(each.variables)) for each in found} == {("2024-03-21", "2024-03-21", 24)}
    assert rows(battery, "select value from v_forecasts where variable = 'price_04'")[-1] == (400.0,)
    with pytest.raises(InputError, match="shifts its columns differently"):
        battery.forecast(hours(tmp_path / "both.csv", "2024-03-22", price=PEAKED, wind=PEAKED))


def test_the_preview_trades_on_the_forecast_and_is_shown_by_the_hour(battery, tmp_path, capsys):
    assert battery.train().decision["discharge_04"] == 0
    battery.forecast(hours(tmp_path / "mine.csv", "2024-03-22", price=PEAKED))
    assert main(["-C", str(tmp_path), "train"]) == 0
    shown = capsys.readouterr()
    assert "a preview on your forecast" in shown.err
    lines = [line.split() for line in shown.out.splitlines()]
    assert ["hour", "charge", "discharge", "level"] in lines
    assert ["04", "0", "10", "30"] in lines


@pytest.mark.parametrize(("zone", "said"), [(None, "so are days"), ("Europe/Copenhagen", "days follow the local")])
def test_the_note_says_whose_midnight_starts_a_day(tmp_path, zone, said):
    path = hours(tmp_path / "prices.csv", "2024-03-02T00:00Z", Spot=PEAKED)
    assert said in " ".join(read(path, ReadOptions(timezone=zone)).notes)
