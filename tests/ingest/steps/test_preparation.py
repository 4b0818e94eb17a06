import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, check_returns, find_gaps, prepare


def series(start, values, freq, name="x", tz=None):
    return pd.DataFrame(
        {name: np.asarray(values, dtype=float)}, pd.date_range(start, periods=len(values), freq=freq, tz=tz)
    )


def prepared(given, **recipe):
    return prepare(given, Recipe(**recipe)).frame


def one_by_one(sources, recipe):
    """What a store would hold after a call for each source."""
    stored, memory = pd.DataFrame(), b""
    for source in sources:
        result = prepare([source], recipe, memory=memory)
        stored, memory = result.frame.combine_first(stored), result.memory
    return stored


@pytest.mark.parametrize(
    ("frequency", "freq", "labels"),
    [
        ("month", "ME", ["2021-03", "2021-04"]),
        ("week", "W-FRI", ["2021-03-01", "2021-03-08"]),
        ("business_day", "B", ["2021-03-05", "2021-03-08"]),
        ("day", "D", ["2021-03-05", "2021-03-06"]),
        ("hour", "h", ["2021-03-05T00:00", "2021-03-05T01:00"]),
    ],
)
def test_period_labels(frequency, freq, labels):
    assert list(prepared(series("2021-03-05", [1, 2], freq), frequency=frequency).index) == labels
    assert find_gaps(labels, frequency) == []


def test_gaps():
    assert find_gaps(["2020-11", "2021-03", "2021-05"], "month") == [("2020-12", "2021-02"), ("2021-04", "2021-04")]
    assert find_gaps(["2021-03-04", "2021-03-09"], "business_day") == [("2021-03-05", "2021-03-08")]
    assert find_gaps([], "day") == []


@pytest.fixture
def excess(save):
    assets = save(",A,B\n202001,2.5,-1.5\n202002,4.5,0.5\n202003,1.0,1.0\n", "assets.csv")
    factors = save(",Mkt,RF\n202001,9.0,0.5\n202002,9.0,0.25\n", "factors.csv")
    sources = [{"files": "ASSETS*"}, {"files": "factors*", "columns": ["RF"]}]
    return assets, factors, Recipe(percent=True, subtract="rf", sources=sources)


def test_excess_returns_together_or_in_any_order(excess):
    assets, factors, recipe = excess
    together = prepare([assets, factors], recipe)
    np.testing.assert_allclose(together.frame[["A", "B"]], [[0.02, -0.02], [0.0425, 0.0025]])
    assert "2020-03" in together.notes[-1]
    for order in ([assets, factors], [factors, assets]):
        assert one_by_one(order, recipe).to_dict() == together.frame.to_dict()
    with pytest.raises(InputError, match='subtracts "rf"'):
        prepare([assets], recipe)


def test_memory_returns_only_news_and_is_stable(excess, save):
    assets, factors, recipe = excess
    first = prepare([assets, factors], recipe, memory=b"")
    again = prepare([assets, factors], recipe, memory=first.memory)
    assert again.memory == first.memory
    assert again.frame.equals(first.frame)
    later = prepare([save(",RF\n202003,1.0\n", "factors2.csv")], recipe, memory=first.memory)
    assert later.frame.to_dict("index") == {"2020-03": {"A": 0, "B": 0}}


def test_rows_kept_under_another_recipe_are_not_used(excess):
    assets, factors, recipe = excess
    memory = prepare([factors], recipe.model_copy(update={"percent": False}), memory=b"").memory
    result = prepare([assets], recipe, memory=memory)
    assert result.frame.empty
    assert any("edited" in note for note in result.notes)


def test_percent_is_scaled_once(save):
    frame = prepared(save("m,a,b,c\n2020-01,5%,5,5\n"), percent=["a", "b"])
    assert frame.iloc[0].tolist() == [0.05, 0.05, 5]


def test_flags_override_the_recipe(save):
    path = save("m;a;b\n2020-01;1.234;7\n")
    result = prepare(path, Recipe(decimal=".", columns=["b"]), ReadOptions(decimal=",", columns=["a"]))
    assert result.frame.to_dict("list") == {"a": [1234]}


def test_files_of_one_layout_are_told_apart_by_name(save):
    paths = [
        save(f"Date,Close\n2020-01-31,{a}\n2020-02-28,{b}\n", f"{n}.csv") for n, a, b in [("A", 8, 10), ("B", 4, 2)]
    ]
    with pytest.raises(InputError, match=r"A.csv and .*B.csv give different values.*rename"):
        prepared(paths, prices=True)
    assert prepared(paths, prices=True, rename={"close": "{file}"}).to_dict("index") == {
        "2020-02": {"A": 0.25, "B": -0.5}
    }


def test_no_return_spans_a_missing_month_but_one_spans_a_holiday():
    prices = [8, 10, np.nan, 20, 10]
    assert prepared(series("2020-01", prices, "MS"), prices=True)["x"].to_dict() == {"2020-02": 0.25, "2020-05": -0.5}
    assert list(prepared(series("2021-03-01", prices, "B"), prices=True, frequency="business_day")["x"]) == [
        0.25,
        1,
        -0.5,
    ]


def test_a_split_in_adjusted_prices_is_not_a_loss():
    files = [series("2020-01", [100, 110, 120], "MS"), series("2020-03", [60, 66], "MS")]
    np.testing.assert_allclose(one_by_one(files, Recipe(prices=True))["x"], [0.1, 120 / 110 - 1, 0.1])


@pytest.mark.parametrize(("method", "value"), [("compound", 1.5**29 - 1), ("sum", 14.5), ("mean", 0.5)])
def test_only_whole_periods_are_resampled(method, value):
    result = prepare(series("2020-01-02", [0.5] * 89, "D"), Recipe(resample=method))
    assert result.frame["x"].to_dict() == {"2020-02": pytest.approx(value)}
    assert "2020-01, 2020-03" in result.notes[0]


def test_a_hole_spoils_a_sum_but_a_mean_can_allow_it():
    frame = series("2020-01-01", np.arange(60), "D").drop(pd.Timestamp("2020-01-16"))
    assert list(prepared(frame, resample="sum", coverage=0.9).index) == ["2020-02"]
    assert list(prepared(frame, resample="mean").index) == ["2020-02"]
    assert prepared(frame, resample={"*": "mean"}, coverage=0.9)["x"].to_dict() == {"2020-01": 15, "2020-02": 45}
    assert prepared(frame, resample="last")["x"].to_dict() == {"2020-01": 30, "2020-02": 59}


def test_a_holiday_friday_ends_its_week_once_monday_comes():
    frame = series("2021-03-22", [1] * 11, "B").drop(pd.Timestamp("2021-04-02"))
    assert list(prepared(frame[:-1], frequency="week", resample="sum")["x"]) == [5]
    assert list(prepared(frame, frequency="week", resample="sum")["x"]) == [5, 4]


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", [24, 23, 24]), ("2021-10-30", [24, 25, 24])])
def test_days_of_23_and_25_hours_are_whole(start, hours):
    frame = series(start, [1] * (sum(hours) + 23), "h", tz="Europe/Oslo")
    assert list(prepared(frame, frequency="day", resample="sum")["x"]) == hours


@pytest.mark.parametrize(
    ("day", "hours", "expected"),
    [("2021-03-28", 23, [0, 1, 1.5, *range(2, 23)]), ("2021-10-31", 25, [0, 1, 2.5, *range(4, 25)])],
)
def test_fold_makes_24_values_of_any_day(day, hours, expected):
    frame = prepared(series(day, range(hours + 5), "h", "price", "Europe/Oslo"), frequency="day", fold=True)
    assert frame.to_dict("index") == {day: {f"price_{hour:02}": value for hour, value in enumerate(expected)}}


def test_quarter_hours_fold_after_resampling():
    frame = prepared(
        series("2021-06-01", range(96), "15min", tz="Europe/Oslo"), frequency="day", fold=True, resample="mean"
    )
    assert frame.loc["2021-06-01"].tolist() == [4 * hour + 1.5 for hour in range(24)]


def test_shift_moves_one_source_and_reports_it_again(save):
    recipe = Recipe(frequency="day", resample="last", sources=[{"files": "a*", "shift": -1}, {"files": "*"}])
    ahead, actual = (save(f"d,{name}\n2021-03-01,1\n2021-03-02,2\n", f"{name}.csv") for name in "ab")
    both = prepare([ahead, actual], recipe, memory=b"")
    assert both.frame.loc["2021-03-01"].to_dict() == {"a": 2, "b": 1}
    assert prepare([ahead], recipe, memory=both.memory).frame.to_dict() == {"a": {"2021-02-28": 1, "2021-03-01": 2}}


def test_a_day_that_straddles_two_files():
    frame = series("2020-12-30 22:00", range(48), "h", tz="UTC")
    recipe = Recipe(frequency="day", fold=True, timezone="Europe/Helsinki")
    files = [frame[:26], frame[26:]]
    for result in (prepare(files, recipe).frame, one_by_one(files, recipe)):
        assert result.loc["2021-01-01"].tolist() == list(range(24, 48))


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(frequency="business_day", prices=True),
        Recipe(frequency="week", prices=True, resample="last"),
        Recipe(frequency="week", resample="mean"),
    ],
)
def test_one_row_a_night_equals_the_whole_file(recipe):
    frame = series("2021-03-03", np.random.default_rng(0).uniform(50, 60, 17), "B").drop(pd.Timestamp("2021-03-12"))
    nightly = one_by_one([frame[at : at + 1] for at in range(len(frame))], recipe)
    assert nightly.to_dict() == prepare(frame, recipe).frame.to_dict()


@pytest.mark.parametrize(
    ("freq", "recipe", "message"),
    [
        ("D", {}, "several rows in the month 2021-01.*resample"),
        ("MS", {"frequency": "week"}, "one row a month"),
        ("QS", {}, "days apart"),
        ("D", {"frequency": "business_day"}, "weekends"),
        ("D", {"frequency": "day", "fold": True}, "one row an hour"),
        ("D", {"resample": "compound"}, "percent = true"),
        ("D", {"resample": "sum"}, "no period has a value.*unfinished"),
        ("MS", {"prices": True}, "no price"),
        ("MS", {"percent": ["y"]}, 'no column "y"'),
        ("MS", {"rename": {"x": "y"}, "prices": ["x"]}, 'no column "x"'),
        ("MS", {"columns": ["x", "y"]}, 'no column "y"'),
        ("MS", {"sources": [{"files": "*.csv"}]}, "matches no source"),
    ],
)
def test_refusals(freq, recipe, message):
    with pytest.raises(InputError, match=message):
        prepared(series("2021-01-01", [1, -2, 3, 4], freq), **recipe)


@pytest.mark.parametrize("recipe", [{"fold": True}, {"precent": True}, {"since": "July"}, {"sources": [{"table": 1}]}])
def test_bad_recipes(recipe):
    with pytest.raises(ValidationError):
        Recipe(**recipe)


def test_returns_in_the_wrong_unit_are_refused():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.005, 0.08, (60, 4)))
    returns.iloc[7, 0] = 1.6
    check_returns(returns)
    check_returns(pd.DataFrame([[0.6, 0.02, np.nan, -0.1]]))
    for wrong in (100 * returns, 100 * returns[:1], pd.DataFrame([[0.8, 0.5, -0.6]])):
        with pytest.raises(InputError, match="percent = true"):
            check_returns(wrong)
    with pytest.raises(InputError, match="prices = true"):
        check_returns(100 * (1 + returns).cumprod())
