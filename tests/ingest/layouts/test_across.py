import calendar

import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, prepare, read


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


HOURS = dict(zip(pd.date_range("2022-06-15", periods=48, freq="h"), range(48), strict=True))
HEADINGS = {
    "numbers": list(range(1, 25)),
    "from 0": [f"h{hour:02}" for hour in range(24)],
    "ending": [f"HE {hour}" for hour in range(1, 25)],
    "clocks": [f"{hour:02}:00" for hour in range(1, 25)],
    "ranges": [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
}


@pytest.mark.parametrize("kind", HEADINGS)
def test_a_row_of_hours_for_each_day(save, kind):
    rows = line("2022-06-15", *range(24), 276) + line("2022-06-16", *range(24, 48), 852)
    path = save(line("Date", *HEADINGS[kind], "Total") + rows)
    assert read(path, ReadOptions(across="hours")).frame.to_dict() == {"value": HOURS}
    assert prepare(path, Recipe(frequency="hour")).frame["value"].tolist() == list(range(48))
    as_series = read(path)
    assert as_series.frame.shape == (2, 25) and "--across hours" in as_series.notes[0]


def test_labelled_rows_of_hours_are_series(save):
    rows = [
        line(f"2022-06-{15 + day}", area, "LMP", *range(24 * day, 24 * day + 24)) for day in (0, 1) for area in "NS"
    ]
    path = save(line("Date", "Area", "Kind", *HEADINGS["ending"]) + "".join(rows))
    assert read(path).frame.to_dict() == {"N": HOURS, "S": HOURS}
    assert list(read(path, ReadOptions(columns=["s"])).frame) == ["s"]


def test_a_frame_of_hours_keeps_its_numbers():
    frame = pd.DataFrame([[1.234] * 24], pd.to_datetime(["2022-06-15"]), range(1, 25))
    assert read(frame, ReadOptions(across="hours")).frame["value"].tolist() == [1.234] * 24


@pytest.mark.parametrize(
    ("day", "count", "first"), [("27/03", 23, "2022-03-26 23:00"), ("30/10", 25, "2022-10-29 22:00")]
)
def test_a_report_of_a_day_on_which_the_clocks_change(save, day, count, first):
    text = f"Prices for {day}/2022\n" + line("", *range(1, 26)) + line("price", *range(count), *[""] * (25 - count))
    frame = read(save(text), ReadOptions(timezone="Europe/Madrid")).frame
    assert frame["price"].to_dict() == dict(
        zip(pd.date_range(first, periods=count, freq="h"), range(count), strict=True)
    )


def test_reports_end_to_end_with_hours_down_the_page(save):
    reports = (
        f"Report,2022-06-{15 + day}\nHour,x\n" + "".join(line(hour + 1, 24 * day + hour) for hour in range(24))
        for day in (0, 1)
    )
    assert read(save("".join(reports))).frame.to_dict() == {"x": HOURS}


@pytest.mark.parametrize(("title", "message"), [("Prices", "gives their date"), ("2022-06-14,2022-06-15", "several")])
def test_hours_need_one_date(save, title, message):
    with pytest.raises(InputError, match=message):
        read(save(f"{title}\n" + line("", *range(1, 25)) + line("price", *range(24))))


def flow(year, month, day, absent=""):
    return f"{year}{month:02}{day:02}.5" if day <= calendar.monthrange(year, month)[1] else absent


def page(year, absent="", before=()):
    return "".join(
        line(*before, day, *(flow(year, month, day, absent) for month in range(1, 13))) for day in range(1, 32)
    )


NAMES = calendar.month_abbr[1:]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "".join(
                f"River, {y}\n{line('Day', *NAMES)}{page(y, '---')}{line('Mean', *[1] * 12)}\n" for y in (2020, 2021)
            ),
            {},
        ),
        ("".join(line(year, *NAMES) + page(year, "-9999") for year in (2020, 2021)), {}),
        (line("Year", "Day", *NAMES) + page(2020, before=[2020]) + page(2021, before=[2021]), {}),
        (
            line("Year", "Month", *(f"flow{day:02}" for day in range(1, 32)))
            + "".join(
                line(y, m, *(flow(y, m, day) for day in range(1, 32))) for y in (2020, 2021) for m in range(1, 13)
            ),
            {"across": "days"},
        ),
    ],
    ids=range(4),
)
def test_calendars(save, text, options):
    values = read(save(text), ReadOptions(**options)).frame["value"]
    assert values.to_dict() == {day: float(f"{day:%Y%m%d}.5") for day in pd.date_range("2020", "2021-12-31")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (line("Day", *NAMES) + page(2021), "days by months.*which year"),
        ("2021\n" + line("Day", *NAMES) + page(2020), "line 31: 2021-02 has no day 29"),
        ("2021\n" + line("Day", *NAMES) + page(2021).replace("\n7,", "\n7x,"), 'line 9, column 1: "7x"'),
    ],
    ids=range(3),
)
def test_a_faulty_calendar(save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("item,shop,Jan 2022,Feb 2022,Total\na,x,1,2,3\na,y,4,5,9\nb,x,6,7,13\n", ["a x", "a y", "b x"]),
        ("2022-03,2022-02,2022-01,shop,item\n,2,1,x,a\n,5,4,x,b\n,7,6,x,c\n```\n", ["a", "b", "c"]),
        ("item,code,unit,2022-01,2022-02\n,,,[t],[t]\na,7,kg,1,2\nb,7,kg,4,5\nc,8,kg,6,7\n", ["a", "b", "c"]),
    ],
)
def test_several_labels_before_the_dates(save, text, names):
    assert read(save(text)).frame.dropna().to_dict("list") == dict(zip(names, [[1, 2], [4, 5], [6, 7]], strict=True))


@pytest.mark.parametrize("first", ["2022-06-15 01:00", "2022061501"])
def test_a_heading_of_hours_over_whole_times_needs_no_title(save, first):
    assert read(save(f"Hour Ending,x\n,MW\n{first},0\n")).frame["x"].to_dict() == {pd.Timestamp("2022-06-15"): 0}


@pytest.mark.parametrize(
    "text",
    [
        line("", "Flow", *[""] * 11) + line("", *NAMES) + line(2020, *range(12)) + line(2021, *range(12, 24)),
        line(*NAMES, "") + line(*range(12), 2020) + line(*range(12, 24), 2021),
    ],
    ids=["under a spanning heading", "years last"],
)
def test_years_by_months(save, text):
    assert read(save(text)).frame["value"].to_dict() == dict(
        zip(pd.date_range("2020", periods=24, freq="MS"), range(24), strict=True)
    )


@pytest.mark.parametrize(
    ("heading", "count", "times"),
    [
        ("{}", 52, pd.date_range("2021-01-04", periods=104, freq="7D")),
        ("Week {}", 52, pd.date_range("2021-01-04", periods=104, freq="7D")),
        ("Q{}", 4, pd.date_range("2021", periods=8, freq="QS")),
    ],
    ids=["numbers", "weeks", "quarters"],
)
@pytest.mark.parametrize("years_across", [False, True])
def test_years_by_weeks_or_quarters(save, heading, count, times, years_across):
    names = [heading.format(number + 1) for number in range(count)]
    grid = pd.DataFrame([range(count), range(count, 2 * count)], [2021, 2022], names) + 0.5
    values = read(save((grid.T if years_across else grid).to_csv())).frame["value"]
    assert values.to_dict() == {time: at + 0.5 for at, time in enumerate(times)}
