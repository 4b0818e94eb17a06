import datetime
import io
import zipfile

import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read, read_table
from tests.ingest.test_files import workbook, zipped

ONE, TWO = datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)
DATA = [["Date", "a"], [ONE, 1.5], [TWO, 2.5]]


@pytest.mark.parametrize(
    "first",
    [
        {"Read me": [["Version", "Date", "Rows"], [1, ONE, 7], [2, TWO, 9]]},
        {"Index": [["Sheet", "Updated", "Series"], ["Flows", ONE, 7], ["Levels", TWO, 9]]},
    ],
)
def test_a_sheet_about_the_workbook_is_not_its_data(save, first):
    path = save(workbook(**first, Flows=DATA, Levels=[]))
    assert read(path).frame.to_dict("list") == {"a": [1.5, 2.5]}
    assert read(path, ReadOptions(sheet=1)).frame.iloc[:, -1].tolist() == [7, 9]


@pytest.mark.parametrize("sheets", [{"Index": DATA, "a": [["Date", "b"], [ONE, 9]]}, {"Notes": DATA, "Sheet2": []}])
def test_data_are_not_passed_over_for_their_sheets_name(save, sheets):
    assert read(save(workbook(**sheets))).frame["a"].tolist() == [1.5, 2.5]


def with_values(content, cell):
    """The workbook with something else in place of the empty value of each formula."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()}
    return zipped(**{name: part.replace(b"<v></v>", cell) for name, part in parts.items()})


@pytest.mark.parametrize(
    ("rows", "where"),
    [
        ([*DATA[:2], [TWO, "=B2+1"]], 'row 3, column "a"'),
        ([["Date", "a", "b"], [ONE, 1, "=B2*2"], [TWO, 2, "=B3*2"]], 'row 2, column "b"'),
        ([*DATA, ["=A3+1", "=B3+1"]], "row 4, column 1"),
        ([DATA[0], ["=DATE(2020,1,1)", 1.5]], "row 2, column 1"),
    ],
)
@pytest.mark.parametrize("cell", [b"", b"<v>0</v>"])
def test_a_formula_with_no_saved_value_is_not_a_missing_one(save, rows, where, cell):
    with pytest.raises(InputError, match=f"{where}: the cell has a formula with no saved value"):
        read(save(with_values(workbook(s=rows), cell)))


def test_formulas_that_are_saved_or_not_needed_are_no_obstacle(save):
    assert read(save(with_values(workbook(s=[*DATA[:2], [TWO, "=B2+1"]]), b"<v>2.5</v>"))).frame["a"].tolist() == [
        1.5,
        2.5,
    ]
    path = save(workbook(s=[["Date", "a", "b"], [ONE, 1.5, "=B2*2"], ["Total", "=SUM(B2)"]]))
    assert read(path, ReadOptions(columns="a")).frame["a"].tolist() == [1.5]


def test_a_static_table_refuses_such_a_formula_too(save):
    with pytest.raises(InputError, match=r'row 2, column "UB".*formula'):
        read_table(save(workbook(s=[["plant", "LB", "UB"], ["coal", 1, "=B2*2"]])))


def test_hour_24_of_a_spreadsheet(save):
    rows = [["Date", "Hour Ending", "a"], [ONE, datetime.time(23), 1], [ONE, datetime.timedelta(days=1), 2]]
    assert [time.isoformat() for time in read(save(workbook(s=rows))).frame.index] == [
        f"2020-01-01T{hour}:00:00" for hour in (22, 23)
    ]
