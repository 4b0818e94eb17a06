"""Cells to numbers. A column's decimal mark comes from the whole column, and failing that from the other columns."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.ingest.grid import UNSAVED, Cells, Floats, Mask, Table, as_mask, matches, quoted, text_cells
from cutbank.ingest.options import ReadOptions, option

MISSING_MARKS = (
    *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", ":", "?", "*", "***"),
    *("na", "n/a", "n.a.", "n.a", "(na)", "<na>", "nan", "n/e", "n/d", "nd", "n.d.", "null", "none", "missing"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    *("eqp", "ice", "ssn", "bkw", "dis", "rat", "mnt"),  # why a river gauge gave no reading
)
SENTINELS = (-99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
UNSAVED_FIX = "the cell has a formula with no saved value. Open the workbook in a spreadsheet program and save it."

_CURRENCY = r"(?:(?:R|US)?\$|[€£¥₹]|EUR|USD|GBP|CHF|BRL|[DNS][KOE]K)"
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_EXPONENT = r"[+-]?\d+[.,]\d+e[+-]?\d{1,3}"
_SUFFIX = r"(?:%|(?-i:[kKMBT]))?"
_SCALES = {"%": "e-2", "[kK]": "e3", "M": "e6", "B": "e9", "T": "e12"}
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}" + _SUFFIX


def _spelling(decimal: str, thousands: str) -> str:
    # One number has one kind of thousands mark: the comma of 1 234,567 is decimal.
    threes = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in (thousands, " ", "'"))
    grouped = rf"[1-9]\d{{0,2}}(?:{threes})|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+){_SUFFIX}|{_EXPONENT}|[+-]?\d+e[+-]?\d{{1,3}}"


_SPELLINGS = {".": _spelling(".", ",") + "|" + _PLAIN, ",": _spelling(",", ".")}
MARK_NAMES = {".": "point", ",": "comma"}


def looks_like_number(cells: Cells) -> Mask:
    return matches(_tidied(cells), _SPELLINGS["."] + "|" + _SPELLINGS[","])


def _tidied(cells: Cells) -> Cells:
    """Without currency, with ordinary digits and spaces, and with the sign in front."""
    if not matches(cells, r".*(?:[^[:ascii:]]|[$(]|\d ?[a-z]{3}|[a-z]{3} ?-?\d|[-+] | [%kmbt]).*|.*\d-").any():
        return cells
    cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, replacement in (
        ("^[\u2212\u2013]([^-])", r"-\1"),
        ("\u2019", "'"),
        (r"^\((.*\d.*)\)$", r"-\1"),
        (rf"^([+-]?) ?{_CURRENCY} ?([+-]?[\d.,])", r"\1\2"),
        (rf"(\d) ?{_CURRENCY}$", r"\1"),
        (r"^([+-]) ", r"\1"),
        (r"^([\d.,]+)-$", r"-\1"),
        (r"(\d) ([%kKMBT])$", r"\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


@dataclass
class _Column:
    cells: Cells  # tidied
    missing: Mask
    fits: dict[str, Mask]  # for each decimal mark, the cells that are numbers under it
    simple: bool  # digits and points only, so ready to convert

    @cached_property
    def numeric(self) -> Mask:
        return self.fits["."] | self.fits[","]

    @cached_property
    def proofs(self) -> dict[str, int]:
        """For each decimal mark, the first row that reads under it alone."""
        alone = {mark: self.fits[mark] & ~self.fits[other] for mark, other in (".,", ",.")}
        return {mark: int(rows.argmax()) for mark, rows in alone.items() if rows.any()}


class Numbers:
    """Reads the columns of one table. `percent` collects those that were written with percent signs."""

    def __init__(self, table: Table, options: ReadOptions, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.percent: set[int] = set()
        self._marks = text_cells([*MISSING_MARKS, *(mark.strip().lower() for mark in options.missing)])
        self._columns: dict[int, _Column] = {}

    def _column(self, position: int) -> _Column:
        if position not in self._columns:
            cells = self.table.columns[position]
            missing = as_mask(pc.is_in(pc.utf8_lower(cells), self._marks))
            simple = bool((matches(cells, _PLAIN) | missing).all())
            cells = cells if simple else _tidied(cells)
            point = ~missing if simple else matches(cells, _SPELLINGS["."]) & ~missing
            fits = {".": point, ",": matches(cells, _SPELLINGS[","]) & ~missing}
            self._columns[position] = _Column(cells, missing, fits, simple)
        return self._columns[position]

    def _is_typed(self, position: int) -> bool:
        return bool(pa.types.is_floating(self.table.columns[position].type))

    def is_text(self, position: int) -> bool:
        """Words or a code such as 00123, as opposed to numbers with a few faults among them."""
        if self._is_typed(position):
            return False
        column = self._column(position)
        unsaved = pc.sum(pc.equal(self.table.columns[position], UNSAVED)).as_py() or 0
        if 5 * (column.numeric.sum() + unsaved) < (~column.missing).sum():
            return True
        padded = len(column.cells) and re.fullmatch(r"0\d{3,}", column.cells[0].as_py())
        return bool(padded and len(pc.unique(column.cells)) == 1)

    def read(self, position: int) -> Floats:
        """The column's values, NaN where missing."""
        if self._is_typed(position):
            values = np.array(self.table.columns[position], dtype=np.float64)
        else:
            values = self._parse(position)
        if np.isinf(values).any():
            raise self.table.error(int(np.isinf(values).argmax()), position, "the value is infinite.")
        self._blank_sentinels(values, position)
        return values

    def _parse(self, position: int) -> Floats:
        column = self._column(position)
        if (faulty := ~column.numeric & ~column.missing).any():
            text = self._text(int(faulty.argmax()), position)
            problem = UNSAVED_FIX if text == UNSAVED else f"{quoted(text)} is not a number. {self._fix_for_text(text)}"
            raise self.table.error(int(faulty.argmax()), position, problem)
        mark = self.options.decimal or self._decimal_mark(position)
        if (faulty := ~column.fits[mark] & ~column.missing).any():
            text = self._text(int(faulty.argmax()), position)
            cause = (
                "is set" if self.options.decimal else f"{self.table.unit} {self.table.lines[column.proofs[mark]]} has"
            )
            message = f"{quoted(text)} is not a number with a decimal {MARK_NAMES[mark]}, as {cause}."
            raise self.table.error(int(faulty.argmax()), position, message)
        cells = pc.if_else(column.missing, "nan", column.cells)
        if not (column.simple and mark == "."):
            self._check_percent(position)
            thousands = "," if mark == "." else "."
            bare = pc.replace_substring_regex(cells, f"[{thousands} ']", "")
            cells = pc.replace_substring(pc.if_else(matches(cells, _EXPONENT), cells, bare), ",", ".")
            if matches(cells, ".*[%kmbt]").any():
                for suffix, exponent in _SCALES.items():  # as an exponent, so that 2.96% is exactly 0.0296
                    cells = pc.replace_substring_regex(cells, suffix + "$", exponent)
        return np.array(pc.cast(cells, pa.float64()), dtype=np.float64)

    def _fix_for_text(self, text: str) -> str:
        return f"If it means that a value is missing, say so with {option('missing', quoted(text)[1:-1])}."

    def _text(self, row: int, position: int) -> str:
        return str(self.table.columns[position][row].as_py())

    def _check_percent(self, position: int) -> None:
        column = self._column(position)
        signed = as_mask(pc.ends_with(column.cells, "%"))
        if signed.any():
            self.percent.add(position)
            if (bare := column.numeric & ~signed & ~matches(column.cells, r"[+-]?[0.,]+")).any():
                row = int((bare if bare.sum() <= signed.sum() else signed).argmax())
                message = f"{quoted(self._text(row, position))} is among numbers both with and without a percent sign."
                raise self.table.error(row, position, message)

    def _decimal_mark(self, position: int) -> str:
        column = self._column(position)
        if column.proofs:
            return max(column.proofs, key=lambda mark: int(column.fits[mark].sum()))
        either = matches(column.cells, _EITHER) & ~column.missing
        if not either.any():
            return "."
        row = int(either.argmax())
        text = self._text(row, position)
        written = "." if "." in text else ","
        if matches(column.cells, r"[+-]?[1-9]\d{3,}").any():
            return written  # had it been a thousands mark, these numbers would have one too
        if len(self._marks_proven) == 1:
            return next(iter(self._marks_proven))
        # A file with decimal commas would hardly separate its cells by commas. But 950 beside 1.050 is suspect.
        suspect = matches(column.cells, r"[+-]?\d{3}").any()
        if written == "." and self.table.plain_csv and not self._marks_proven and not suspect:
            self.notes += [note for note in self._notes_on_points(text) if note not in self.notes]
            return "."
        return self._settle(row, position, written)

    def _notes_on_points(self, text: str) -> list[str]:
        return [f"{self.table.place}: points are read as decimal. If they mark thousands, use --decimal comma."]

    def _settle(self, row: int, position: int, written: str) -> str:
        """The decimal mark of a column in which nothing shows it."""
        text, other = self._text(row, position), "," if written == "." else "."
        raise self.table.error(
            row,
            position,
            f"{quoted(text)} is ambiguous, and nothing else in the file settles it. "
            f"For {text.replace(',', '.')} use {option('decimal', MARK_NAMES[written])}; "
            f"for {text.replace(written, '')} use --decimal {MARK_NAMES[other]}.",
        )

    @cached_property
    def _marks_proven(self) -> set[str]:
        others = (at for at in range(len(self.table.columns)) if at != self.table.time and not self._is_typed(at))
        return {mark for at in others if not self.is_text(at) for mark in self._column(at).proofs}

    def _blank_sentinels(self, values: Floats, position: int) -> None:
        for mark in self.options.missing:
            if re.fullmatch(r"[+-]?\d+([.,]\d+)?", mark):
                values[values == float(mark.replace(",", "."))] = np.nan
        found = np.isin(values, SENTINELS)
        if not self.options.sentinels or not found.any():
            return
        others = values[~found & ~np.isnan(values)]
        for sentinel in np.unique(values[found]).tolist():
            rows, text = values == sentinel, f"{sentinel:.10g}"
            announced = re.search(re.escape(text) + r"(?!\.?\d)", self.table.prose)
            within_reach = len(others) and others.min() < 0 and np.abs(others).max() > -sentinel / 2
            if within_reach and not announced:
                raise self.table.error(
                    int(rows.argmax()),
                    position,
                    f"{text} often marks a missing value, but here it could be real. If it is missing, use "
                    f"{option('missing', text)}; if it is real, --no-sentinels (sentinels = false).",
                )
            values[rows] = np.nan
            self.notes.append(
                f"{self.table.place}: {text} in {quoted(self.table.names[position])} is taken as missing "
                f"({rows.sum()} of {len(values)} rows). If it is real, use --no-sentinels."
            )
