import numpy as np
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read

NAN = np.nan


def column(*cells, separator=";"):
    return f"date{separator}x\n" + "".join(f"2020-01-{day:02}{separator}{cell}\n" for day, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1,250"], [1.5, 1.25]),
        (["1.234,5", "118.894"], [1234.5, 118894]),
        (["1,234.5", "118,894"], [1234.5, 118894]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1234", "1.234"], [1234, 1.234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1\u00a0234,5", "12\u202f000"], [1234.5, 12000]),
        (["1 234,567"], [1234.567]),
        (["1'234.5", "1,23,456.5"], [1234.5, 123456.5]),
        (["2.96%", "-0.5 %", "0"], [0.0296, -0.005, 0]),
        (["11,09M", "2,5K", "1B"], [11.09e6, 2500, 1e9]),
        (["$1,234.50", "-$3.25", "($4.00)"], [1234.5, -3.25, -4]),
        (["3,5 €", "\u22122,5 €", "7,5-"], [3.5, -2.5, -7.5]),
        (["1e-3", "+1.5E+2", ".5", "5."], [0.001, 150, 0.5, 5]),
        (["1,5E-3", "2,5"], [0.0015, 2.5]),
        (["\uff11\uff12.\uff15", "1"], [12.5, 1]),
        ([".", "-", "NA", "n/e", "", "#DIV/0!", "2.5"], [NAN] * 6 + [2.5]),
        (["-99.99", "1.5", "-2.5", "-999"], [NAN, 1.5, -2.5, NAN]),
        (["-999", "1500", "3000"], [NAN, 1500, 3000]),
        (["0.1000000000000000055", "172.5928497314453"], [0.1, 172.5928497314453]),
    ],
)
def test_spellings(save, cells, expected):
    np.testing.assert_array_equal(read(save(column(*cells))).frame["x"], expected)


@pytest.mark.parametrize(("decimal", "expected"), [("point", 118.894), (",", 118894)])
def test_three_digits_after_a_mark_need_the_option(save, decimal, expected):
    path = save(column("118.894", "120.066"))
    with pytest.raises(InputError, match=r'line 2, column "x": "118.894" is ambiguous.*--decimal point'):
        read(path)
    assert read(path, ReadOptions(decimal=decimal)).frame["x"].iloc[0] == expected


def test_another_column_settles_the_mark_even_if_not_chosen(save):
    path = save('Data,Último,Var\n"30.04.2021","118.894","-0,98%"\n')
    assert read(path, ReadOptions(columns=["último"])).frame.iloc[0, 0] == 118894


def test_an_ordinary_csv_has_decimal_points(save):
    reading = read(save(column("1.234", separator=",")))
    assert reading.frame.iloc[0, 0] == 1.234
    assert "--decimal comma" in reading.notes[0]


@pytest.mark.parametrize(
    "text",
    [column('"1.234"', separator=","), column('"1,234"', separator=","), "d,x\n30.04.2021,118.894\n"],
)
def test_a_csv_with_foreign_signs_is_not_assumed_ordinary(save, text):
    with pytest.raises(InputError, match="--decimal"):
        read(save(text))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2.5", "3,5"], r'line 4, column "x": "3,5" is not a number with a decimal point'),
        (["1.5", "about 2"], r'line 3, column "x": "about 2" is not a number.*--missing'),
        (["1.5", "inf"], "line 3"),
        (["1.5", "1e999"], "line 3.*infinite"),
        (["1.5%", "2.5%", "3.5"], "line 4.*percent sign"),
        (["-99.99", "-70.5", "120.25"], "line 2.*could be real.*--no-sentinels"),
        (["low", "high"], 'line 2.*"low" is not a number'),
    ],
)
def test_faults_name_their_place(save, cells, message):
    with pytest.raises(InputError, match=message):
        read(save(column(*cells)))


def test_a_doubtful_sentinel_is_settled_by_option_or_by_the_title(save):
    text = column("-99.99", "-70.5", "120.25")
    assert read(save(text), ReadOptions(sentinels=False)).frame.iloc[0, 0] == -99.99
    assert np.isnan(read(save(text), ReadOptions(missing=[-99.99])).frame.iloc[0, 0])
    assert np.isnan(read(save("Gaps are shown as -99.99.\n\n" + text)).frame.iloc[0, 0])


def test_own_missing_marks(save):
    frame = read(save(column("1.5", "Closed", "9999.0")), ReadOptions(missing=["closed", "9999"])).frame
    np.testing.assert_array_equal(frame["x"], [1.5, NAN, NAN])
