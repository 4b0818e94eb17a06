"""Text split into cells, at a separator that is given, declared or found."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.grid import Grid, matches, text_cells
from cutbank.ingest.numbers import looks_like_number
from cutbank.ingest.timing.dates import looks_like_date

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, as it is less likely to be part of a cell
_SAMPLE_LINES = 150


def split(text: str, name: str, separator: str | None, skip_rows: int = 0) -> Grid:
    """The first `skip_rows` lines are taken as empty, so that nothing in them can mislead or be refused."""
    if not text.strip():
        raise InputError(f"{name}: the file is empty.")
    if skip_rows:
        *skipped, rest = text.split("\n", min(skip_rows, len(text)))
        text = "\n" * len(skipped) + rest
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[\[{])", text):
        raise InputError(f"{name}: this is a web page, XML or JSON, not a table. Download the data as CSV or Excel.")
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    limits.check_shape(name, rows=text.count("\n"))
    separator = separator or _find_separator(text)
    if separator != " ":
        limits.check_shape(name, cells=text.count(separator))
    last_line = text[text.rfind("\n") + 1 :]
    if last_line.count('"') % 2 and re.search(rf'{re.escape(separator)}"[^"]*$', last_line):
        line = text.count("\n") + 1
        raise InputError(f"{name}, line {line}: the file ends inside quotes, so it seems to be cut short.")
    grid = Grid.from_rows(name, _rows(text, name, separator))
    grid.plain_csv = separator == "," and not re.search(r'"[-+]?[\d.,]+%?"', text[:100_000] + text[-10_000:])
    return grid


def _rows(text: str, name: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = _lines(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(re.search(rf"\n.*{re.escape(separator)} *-?\d", cell) for cell in row):
                raise InputError(f"{name}, line {line}: a quote opens here and swallows the rows below it.")
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: a cell does not end. Is a closing quote missing?") from None


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, as StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end


def _find_separator(text: str) -> str:
    """The one that best cuts the first and last lines into dates and numbers."""
    head = text[:300_000].split("\n")[:_SAMPLE_LINES]
    tail = text[-300_000:].split("\n")[-_SAMPLE_LINES:]
    lines = [line[:2000] for line in head + tail if line.strip() and not line.startswith("#")]
    return max(_SEPARATORS, key=lambda separator: _score(lines, separator))


def _score(lines: list[str], separator: str) -> float:
    rows = [next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), []) for line in lines]
    rows = [row for row in rows if len(row) > 1]
    if not rows:
        return 0.0
    cells = text_cells([cell.strip() for row in rows for cell in row])
    owner = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    dates = looks_like_date(cells)
    understood = (dates | looks_like_number(cells) | matches(cells, "")).astype(float) - matches(cells, ".*[;\t].*")
    score = np.sum(np.bincount(owner, understood) / np.bincount(owner)) + len(np.unique(owner[dates]))
    # Spaces also stand inside dates and between thousands, so they must win clearly.
    return float(score + 0.01 * len(rows)) * (0.5 if separator == " " else 1.0)
