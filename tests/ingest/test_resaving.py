"""However a clean sample is saved again, it reads the same or a message names the option that then reads it."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read

DAYS = {"%Y-%m-%d": None, "%Y%m%d": None, "%d %b %Y": None, "%B %d, %Y": None, "%d-%b-%y": None, "%Y/%m/%d": None}
DAYS |= {"%d/%m/%Y": "dmy", "%d.%m.%Y": "dmy", "%m/%d/%Y": "mdy", "%m/%d/%y": "mdy", "%d.%m.%y": "dmy"}
MONTHS = {"%Y%m": None, "%Y-%m": None, "%b %Y": None, "%b %y": "my", "%m/%Y": None}


def resaved(rng):
    """A sample, its bytes in a random dress, and the options that say what the dress is."""
    frequency = rng.choice(["MS", "B", "D", "W", "h"])
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(days=rng.randrange(11000))
    index = pd.date_range(start, periods=rng.choice([1, 2, 5, 14, 40]), freq=frequency)
    names = rng.sample(["Café", "b c", "Größe", "x1", "Adj Close"], rng.randint(1, 3))
    digits, size = rng.choice([0, 1, 2, 3, 5]), rng.choice([1, 40, 3000, 1e6])
    values = np.array([[round(rng.gauss(0, size), digits) for _ in names] for _ in index])
    if len(index) > 2:
        values[rng.randrange(len(index)), 0] = np.nan

    spelling, order = rng.choice(list((DAYS | MONTHS if frequency == "MS" else DAYS).items()))
    spelling += rng.choice([" %H:%M", " %I:%M:%S %p"]) if frequency == "h" else ""
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")])
    marks, missing = str.maketrans({".": decimal, ",": thousands}), rng.choice(["", "NA", "-", "."])
    rows = [
        [time.strftime(spelling), *(missing if np.isnan(x) else f"{x:,.{digits}f}".translate(marks) for x in row)]
        for time, row in zip(index, values, strict=True)
    ][:: rng.choice([1, -1])]
    units = rng.choice([[], [["", *["[MW]"] * len(names)]]])
    rows = [[rng.choice(["Date", "", "DATUM"]), *(name + rng.choice(["", " "]) for name in names)], *units, *rows]
    if rng.random() < 0.3:
        rows.insert(rng.randint(1, len(rows)), [])
    rows = rng.choice([[], [["A title"], []], [["# made 2024-01-31"]]]) + rows + rng.choice([[], [[], ["Source: us"]]])
    out = io.StringIO()
    quoting, line_end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    csv.writer(out, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=line_end).writerows(rows)
    content = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    content = gzip.compress(content) if rng.random() < 0.2 else content
    return pd.DataFrame(values, index, names), content, {"decimal": decimal, "date_order": order, "sentinels": False}


def read_as_told(path, truth):
    given = {}
    while True:
        try:
            reading = read(path, ReadOptions(**given))
            if not any("--decimal" in note for note in reading.notes):
                return reading.frame
            given["decimal"] = truth["decimal"]
        except InputError as refusal:
            named = [name for name in truth if name.replace("_", "-") in str(refusal) and name not in given]
            assert named, refusal
            given[named[0]] = truth[named[0]]


@pytest.mark.parametrize("seed", range(4))
def test_resaving(save, seed):
    rng = random.Random(seed)
    for _ in range(60):
        sample, content, truth = resaved(rng)
        frame = read_as_told(save(content), truth)
        assert (list(frame.index), list(frame)) == (list(sample.index), list(sample)), content
        np.testing.assert_array_equal(frame, sample, str(content))


def test_damage_never_ends_in_a_traceback(save):
    rng = random.Random(0)
    refused = 0
    for _ in range(150):
        content = bytearray(resaved(rng)[1])
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 9])] = rng.choice([b"", b'"', b"\n", b",", b"9", b"-", b"\xff", b":"])
        try:
            assert read(save(bytes(content))).frame.index.is_monotonic_increasing
        except InputError as refusal:
            assert "data.csv" in str(refusal)
            refused += 1
    assert 0 < refused < 150
