import numpy as np
import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, prepare, read


def sales():
    """Shuffled, from Monday the 3rd of January to Sunday the 13th of February, with none on some days."""
    rng = np.random.default_rng(0)
    days = np.append(rng.choice([day for day in range(42) if day % 7 != 5], 150), [0, 41])
    times = pd.Timestamp("2022-01-03") + pd.to_timedelta(days * 1440 + rng.integers(480, 1080, len(days)), "min")
    columns = {"time": times, "item": rng.choice(["a", "b"], len(days)), "sold": rng.integers(1, 3, len(days))}
    return pd.DataFrame(columns, pd.RangeIndex(7001, 7001 + len(days), name="Order no"))


@pytest.mark.parametrize(("frequency", "rule"), [("hour", "h"), ("day", "D"), ("week", "W-SUN")])
def test_timed_sales_add_up_to_periods(save, frequency, rule):
    frame = prepare(save(sales().to_csv()), Recipe(frequency=frequency, resample="sum")).frame
    assert frame.to_dict("list") == {"sold": sales().resample(rule, on="time")["sold"].sum().tolist()}


@pytest.mark.parametrize("columns", [["time", "sold"], ["time", "item", "sold"]])
def test_dated_sales_need_no_order_number(save, columns):
    path = save(sales()[columns].to_csv(index=False, date_format="%Y-%m-%d"))
    frame = prepare(path, Recipe(frequency="day", resample="sum")).frame
    assert frame["sold"].tolist() == sales().resample("D", on="time")["sold"].sum().tolist()


def test_each_item_has_its_own_total(save):
    frame = read(save(sales().to_csv()), ReadOptions(transactions=True, series_column="item")).frame
    expected = sales().pivot_table("sold", sales()["time"].dt.normalize(), "item", "sum").asfreq("D").fillna(0)
    assert frame.to_dict() == expected.to_dict()


def test_a_file_a_night_gives_the_week(save):
    recipe, memory, weeks = Recipe(frequency="week", resample="sum", transactions=True), b"", {}
    for day in range(3, 10):
        prepared = prepare(save(f"date,sold\n2022-01-0{day},2\n2022-01-0{day},2\n"), recipe, memory=memory)
        memory, weeks = prepared.memory, weeks | prepared.frame.to_dict()
    assert weeks == {"sold": {"2022-01-03": 28}}


def totals(path, frequency="day", **keys):
    return prepare(path, Recipe(frequency=frequency, resample="sum", **keys)).frame["x"].tolist()


@pytest.mark.parametrize(
    ("text", "frequency", "expected"),
    [
        ("id,date,x\n1,2022-06-13,2\n2,2022-06-13,2\n", "day", [4]),
        ("id,date,x\n1,2022-06-10,2\n2,2022-06-10,2\n3,2022-06-14,1\n", "business_day", [4, 0, 1]),
        ("id,date,x\n1,2022-05,2\n2,2022-05,2\n3,2022-06,1\n", "month", [4, 1]),
        ("id,date,x\n1,2022-06-13,2\n2,2022-06-13,\n3,2022-06-14,1\n", "day", [1]),
        ("date,x\n" + "2022-06-13,2\n2022-06-14,3\n" * 2, "day", [2, 3]),
    ],
)
def test_edges(save, text, frequency, expected):
    assert totals(save(text), frequency) == expected


@pytest.mark.parametrize(
    "text",
    [
        "date,x\n2022-06-13,2\n2022-06-13,2\n2022-06-14,1\n",
        "id,date,x\nA,2022-06-13,2\nB,2022-06-14,1\nA,2022-06-13,2\n",
    ],
)
def test_rows_equal_in_every_cell_may_be_sales_or_copies(save, text):
    with pytest.raises(InputError, match=r"--transactions.*--no-transactions"):
        totals(save(text))
    assert (totals(save(text), transactions=True), totals(save(text), transactions=False)) == ([4, 1], [2, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,area,x\n" + "".join(f"2022-06-1{day},N,1\n2022-06-1{day},S,2\n" for day in range(4)), "--series-column"),
        (
            "date,x\n" + "".join(f"2022-06-1{day},{revision}\n" for revision in (1, 2) for day in range(4)),
            "other values",
        ),
        ("date,x\n" + "".join(f"2022-06-1{day},1\n" for day in range(9)) + "2022-06-18,2\n", "other values"),
        ("id,date,x\nA,2022-06-13,2\nB,2022-06-13,3\nTotal,2022-06-13,5\n", "line 4.*--skip-matching Total"),
    ],
    ids=range(4),
)
def test_what_is_not_a_sale_is_not_added(save, text, message):
    with pytest.raises(InputError, match=message):
        totals(save(text))
