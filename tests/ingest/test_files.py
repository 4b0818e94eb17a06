import bz2
import datetime
import gzip
import io
import lzma
import sqlite3
import subprocess
import sys
import tomllib
import zipfile
from contextlib import closing

import openpyxl
import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, limits, prepare, read, read_table, read_text

TEXT = "Date,Café\n2020-01-01,1.5\n2020-01-02,2.5\n"
FRAME = pd.DataFrame({"Café": [1.5, 2.5]}, pd.date_range("2020-01-01", periods=2))


def assert_sample(reading):
    assert reading.frame.to_dict() == FRAME.to_dict()


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    assert_sample(read(save(TEXT, encoding=encoding)))


def test_another_script_needs_its_code_page(save):
    path = save(TEXT.replace("Café", "Цена"), encoding="cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert list(read(path, ReadOptions(encoding="cp1251")).frame) == ["Цена"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a=data, README="hi")])
@pytest.mark.parametrize("content", [TEXT.encode(), FRAME.to_parquet()], ids=["csv", "parquet"])
def test_packed_files_whatever_their_name(save, pack, content):
    assert_sample(read(save(pack(content))))
    with pytest.raises(InputError, match=r"data\.csv"):
        read(save(pack(content)[:-12]))


def test_an_archive_of_several_files_needs_a_choice(save):
    path = save(zipped(first="nothing", second=TEXT))
    with pytest.raises(InputError, match="--member"):
        read(path)
    assert_sample(read(path, ReadOptions(member="sec*")))


def test_workbook_sheets_and_typed_cells(save):
    day = datetime.date(2020, 1, 1)
    path = save(
        workbook(Notes=[["Read me"]], A=[["Title"], [], ["d", "x"], [day, 118.894]], B=[["d", "y"], [day, "2,5"]])
    )
    reading = read(path)
    assert reading.frame.to_dict() == {"x": {pd.Timestamp(day): 118.894}}
    assert ['took sheet "A"' in note for note in reading.notes] == [True]
    assert read(path, ReadOptions(sheet="a", decimal=",")).frame.iloc[0, 0] == 118.894
    assert read(path, ReadOptions(sheet=3)).frame.iloc[0, 0] == 2.5
    with pytest.raises(InputError, match='"Notes", "A", "B"'):
        read(path, ReadOptions(sheet="C"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode("utf-16")))))
    assert_sample(read("-"))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.to_period("D"),
        FRAME.tz_localize("Asia/Tokyo"),
        FRAME.astype("Float64").iloc[::-1],
        FRAME.set_axis([20200101, 20200102]),
        pd.DataFrame({"Café": ["1,5", "2,5"], "when": [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]}),
        pd.DataFrame({"when": ["2020-01-01", "2020-01-02"], "Café": [1.5, 2.5]}, index=[7, 9]),
    ],
)
def test_data_frames(frame):
    before = frame.copy()
    assert_sample(read(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_with_a_zone_comes_out_in_utc():
    index = pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Oslo")
    assert list(read(pd.Series(range(5), index).to_frame("x")).frame.index) == list(index.tz_convert(None))


def test_a_query_reads_and_cannot_write(tmp_path):
    path = tmp_path / "prices.db"
    with closing(sqlite3.connect(path)) as connection:
        FRAME.rename_axis("day").to_sql("t", connection)
    with pytest.raises(InputError, match="readonly"):
        read(f"sqlite:///{path}", ReadOptions(query="drop table t"))
    with pytest.raises(InputError, match="--query"):
        read(path)
    for source in (path, f"sqlite:///{path}"):
        assert_sample(read(source, ReadOptions(query="select * from t where day like '%00:00'")))
    with pytest.raises(InputError, match="no such database"):
        read(f"sqlite:///{tmp_path}/other.db", ReadOptions(query="select 1"))


@pytest.mark.parametrize("url", ["nosuch://me:s3cret@host/db", "nosuch://host/db?password=s3cret"])
def test_a_password_is_not_shown(url):
    with pytest.raises(InputError) as refusal:
        read(url, ReadOptions(query="select 1"))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a=data)])
def test_the_size_limit_holds_once_unpacked(save, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(save(pack(b"0" * 2**21)))


def test_other_limits(save):
    with pytest.raises(InputError, match="limit of 10,000"):
        read(save("2020-01-01" + ",1" * 10_000))
    with pytest.raises(InputError, match="packed more than"):
        read(save(gzip.compress(gzip.compress(gzip.compress(gzip.compress(TEXT.encode()))))))
    book = openpyxl.Workbook()
    book.active.cell(1, 1, "near")
    book.active.cell(200_000, 9000, "far")
    book.save(path := save(b"", "far.xlsx"))
    with pytest.raises(InputError, match="cells are more than the limit"):
        read(path)


def test_what_is_not_a_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_on_windows(save, encoding):
    assert tomllib.loads(read_text(save('name = "café"\r\nseed = 1\r\n', encoding=encoding))) == {
        "name": "café",
        "seed": 1,
    }


def test_settings_load_without_pandas():
    code = "import sys; from cutbank.ingest import Recipe, plain, read_text; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_cells_formatted_as_percent_are_not_divided_again(save):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("returns")
    sheet.append(["month", "shown", "custom", "typed", "labelled"])
    for month, value in (("2020-01", 0.01234), ("2020-02", -1e-7), ("2020-03", 0)):
        sheet.append([month, value, value, 100 * value, 100 * value])
        for column, code in (("B", "0.00%"), ("C", "0.0%;[Red]-0.0%"), ("E", '0.0"%"')):
            sheet[f"{column}{sheet.max_row}"].number_format = code
    book.save(path := save(b"", "returns.xlsx"))
    assert read(path).frame["shown"].tolist() == [0.01234, -1e-7, 0]
    frame = prepare([path], Recipe(percent=True)).frame
    assert list(frame) == ["shown", "custom", "typed", "labelled"]
    for name in frame:
        assert frame[name].tolist() == pytest.approx([0.01234, -1e-7, 0], rel=1e-12)


def test_a_stray_byte_does_not_garble_a_utf8_file(save):
    content = "month,Zürich\n2020-01,1\n2020-02,2\n".encode() + "Source: Météo\n".encode("cp1252")
    with pytest.raises(InputError, match="line 4: this line is not UTF-8"):
        read(save(content))


def test_a_static_table_may_have_a_column_of_remarks(save):
    table = read_table(save("plant,UB,Remarks,OBJ\ncoal,30,checked,5\ngas,20,,9\n"))
    assert table.to_dict() == {"UB": {"coal": 30, "gas": 20}, "OBJ": {"coal": 5, "gas": 9}}
