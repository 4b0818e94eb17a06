"""Cells before they are understood: a whole file's as a `Grid`, one table's as a `Table`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.export import plain

Cells: TypeAlias = Any  # an Arrow array of text, or of float64 where the source has typed numbers
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Times: TypeAlias = NDArray[np.datetime64]

UNSAVED = "(a formula with no saved value)"  # the text of such a cell of a workbook

_BATCH = 200_000  # cells held as Python strings at once


def matches(cells: Cells, pattern: str) -> Mask:
    """Which cells match a regular expression from end to end, in any letter case."""
    return as_mask(pc.match_substring_regex(cells, f"(?i)^(?:{pattern})$"))


def as_mask(flags: Cells) -> Mask:
    return np.array(flags.to_numpy(zero_copy_only=False), dtype=bool)


def text_cells(texts: Sequence[str]) -> Cells:
    return pa.array(texts, pa.string())


def as_text(cells: Cells) -> Cells:
    """A typed column as text, with whole numbers written out in full."""
    if not pa.types.is_floating(cells.type):
        return cells
    return text_cells([repr(value).removesuffix(".0") if value == value else "" for value in cells.to_pylist()])


def key(name: str) -> str:
    """A name as it is compared: letter case, padding and the way accents are encoded do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_matches(pattern: str, name: str) -> bool:
    """Only `*` is special, since brackets and question marks are common in real names."""
    first, *rest = key(pattern).split("*")
    text = key(name)
    if not rest:
        return text == first
    return re.fullmatch(".*".join(map(re.escape, [first, *rest])), text) is not None


def quoted(text: str) -> str:
    short = text if len(text) <= 60 else text[:57] + "..."
    return '"' + plain(short).replace("\n", "\\n") + '"'


def listing(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


@dataclass
class Grid:
    """Rows of trimmed text, of any widths. Row i is `cells[starts[i]:starts[i + 1]]`, found on `lines[i]`."""

    place: str
    cells: Cells
    starts: Ints
    lines: Ints
    unit: str = "line"
    plain_csv: bool = False  # commas between cells and no quoted numbers
    title: str = ""  # of a workbook's sheet

    @classmethod
    def from_rows(cls, place: str, rows: Iterable[tuple[int, Sequence[str]]], unit: str = "line") -> Grid:
        """From (line number, cells) pairs."""
        batch: list[str] = []
        batches, widths, lines = [], [0], []
        for line, row in rows:
            batch.extend(row)
            widths.append(len(row))
            lines.append(line)
            if len(batch) > _BATCH:
                limits.check_shape(place, columns=len(row))
                batches.append(_trimmed(batch))
                batch = []
        limits.check_shape(place, rows=len(lines), columns=max(widths))
        cells = pa.concat_arrays([*batches, _trimmed([*batch, ""])])  # the last cell stands in for absent ones
        return cls(place, cells, np.cumsum(widths), np.array(lines, dtype=np.int64), unit)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    def row(self, index: int) -> list[str]:
        return list(self.cells[self.starts[index] : self.starts[index + 1]].to_pylist())

    def column(self, position: int, rows: Ints | None = None) -> Cells:
        rows = np.arange(len(self)) if rows is None else rows
        at = self.starts[rows] + position
        return self.cells.take(np.where(at < self.starts[rows + 1], at, len(self.cells) - 1))

    def filled(self) -> Ints:
        """How many cells of each row are not empty."""
        running = np.concatenate([[0], np.cumsum(as_mask(pc.not_equal(self.cells, "")), dtype=np.int32)])
        return np.diff(running[self.starts]).astype(np.int64)

    def where(self, index: int) -> str:
        return f"{self.place}, {self.unit} {self.lines[index]}"

    def only(self, rows: Mask) -> Grid:
        cells = self.cells.filter(np.append(np.repeat(rows, self.widths), True))
        return replace(self, cells=cells, starts=np.append(0, np.cumsum(self.widths[rows])), lines=self.lines[rows])

    def transposed(self, rows: Ints, order: Sequence[int]) -> Grid:
        """These rows as columns, and the columns in this order as rows."""
        limits.check_shape(self.place, columns=len(rows))
        columns = ((at + 1, self.column(at, rows).to_pylist()) for at in order)
        turned = Grid.from_rows(self.place, columns, unit="position")
        turned.plain_csv = self.plain_csv
        return turned


def _trimmed(texts: list[str]) -> Cells:
    return pc.utf8_trim_whitespace(text_cells(texts))


@dataclass
class Table:
    """Named columns of equal length. `prose` is the text around them, which may say what marks a missing value."""

    place: str
    names: list[str]
    columns: list[Cells]
    lines: Ints
    unit: str = "line"
    time: int = 0
    prose: str = ""
    plain_csv: bool = False
    widths: Ints | None = None  # cells that each row really had
    repeated: set[int] = field(default_factory=set)  # columns whose name an earlier one has too
    zone: str | None = None  # of a typed time column
    places: list[int] | None = None  # of the columns in the file, from 0, if empty ones were left out

    def error(self, row: int, column: int, message: str) -> InputError:
        name = quoted(self.names[column]) if self.names[column] else column + 1
        return InputError(f"{self.place}, {self.unit} {self.lines[row]}, column {name}: {message}")

    def name_columns(self) -> None:
        """Give each column a name of its own, so that any can be chosen."""
        seen = set()
        for position, name in enumerate(self.names):
            if position == self.time:
                continue
            name = " ".join(name.replace("\t", " ").splitlines()).strip() or f"column_{position + 1}"
            if key(name) in seen:
                name = f"{name} #{position + 1}"
                self.repeated.add(position)
            seen.add(key(name))
            self.names[position] = name

    def locate(self, wanted: str) -> int | None:
        """The column that the user means: by its name, or else by its number in the file, from 1."""
        places = self.places or list(range(len(self.names)))
        if (at := self.find(wanted)) is None and wanted.isdecimal() and int(wanted) - 1 in places:
            return places.index(int(wanted) - 1)
        return at

    def find(self, *patterns: str) -> int | None:
        """The first column with one of these names."""
        wanted = set(map(key, patterns))
        return next((at for at, name in enumerate(self.names) if key(name) in wanted), None)
