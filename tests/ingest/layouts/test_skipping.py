import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read

HEAD, ONE, TWO = "Date,a\n", "2020-01-31,1.5\n", "2020-02-01,2.5\n"


@pytest.mark.parametrize("label", ["Média 2020", "MÍNIMO", "min(2019 - 2020)", "2020 total", "Monthly mean", "Summe"])
@pytest.mark.parametrize("inside", [False, True])
def test_summary_rows_are_left_out_with_a_note(save, label, inside):
    reading = read(save(HEAD + ONE + f"{label},9\n" * inside + TWO + f"{label},9\nMax,9\n"))
    assert reading.frame["a"].tolist() == [1.5, 2.5]
    assert any(label in note for note in reading.notes)


def test_a_word_that_only_begins_like_a_summary_is_not_one(save):
    with pytest.raises(InputError, match=r"line 4.*--skip-matching Summer"):
        read(save(HEAD + ONE + TWO + "Summer,9\n"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Printed,by\n2020-02-31,7\n" + HEAD + ONE + TWO, {"skip_rows": 2}),
        ('<report>\n"unclosed;1;2\n' + HEAD + ONE + TWO, {"skip_rows": 2}),
        (HEAD + ONE + TWO + "1991-2020,9\n\n90th,9\n,\n\n", {"skip_footer": 2}),
        (HEAD + ONE + "Normal 1991,9\n" + TWO + "normal 2001,9\n", {"skip_matching": "normal*"}),
    ],
)
def test_options_get_past_rows_that_are_no_data(save, text, options):
    with pytest.raises(InputError):
        read(save(text))
    assert read(save(text), ReadOptions(**options)).frame.to_dict("list") == {"a": [1.5, 2.5]}


def test_lines_keep_their_numbers(save):
    with pytest.raises(InputError, match="line 5"):
        read(save("x\ny\n" + HEAD + ONE + "2020-02-30,1\n"), ReadOptions(skip_rows=2))
    with pytest.raises(InputError, match="no row is left"):
        read(save(HEAD + ONE), ReadOptions(skip_footer=5))
    with pytest.raises(InputError, match="no row"):
        read(save(HEAD + ONE), ReadOptions(skip_rows=5))


def test_rows_of_a_frame_can_be_skipped():
    frame = pd.DataFrame({"day": ["2020-01-31", "all", "2020-02-01"], "a": [1.5, 9, 2.5]})
    assert read(frame, ReadOptions(skip_matching="all")).frame["a"].tolist() == [1.5, 2.5]
