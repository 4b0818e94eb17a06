"""The sheets of an Excel or OpenDocument workbook, as grids."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypeAlias

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.formats.xlsx_cells import percent_cells, unsaved_formulas
from cutbank.ingest.grid import UNSAVED, Grid, key, listing, quoted, text_cells
from cutbank.ingest.timing.dates import looks_like_date

_Rows: TypeAlias = list[list[Any]]
_GUIDE = (
    r"(table of )?contents?|toc|read ?me|notes?|about|info(rmation)?|cover( page| sheet)?|metadata|disclaimer|legend"
    r"|change ?log|revisions?|inhalt(sverzeichnis)?|hinweise|sommaire|contenido|sum[aá]rio"
)


def sheets(content: bytes, name: str, wanted: str | None, notes: list[str]) -> Iterator[Grid]:
    """The wanted sheet, or else each visible one in turn."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in worksheets]
        visible = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        chosen = visible if wanted is None else [_choose(titles, wanted, name)]
        for title, rows in _with_data(book, chosen):
            place = f"{name}, sheet {quoted(title)}" if len(titles) > 1 else name
            note = f"{name}: took sheet {quoted(title)} of {listing(titles)}. Choose another with --sheet."
            if announced := wanted is None and len(visible) > 1:
                notes.append(note)
            yield replace(Grid.from_rows(place, enumerate(_texts(rows, content, title), 1), unit="row"), title=title)
            if announced:  # the caller came back for another sheet
                notes.remove(note)
    except CalamineError as error:
        raise InputError(f"{name}: the workbook cannot be opened: {error}.") from None


def _with_data(book: CalamineWorkbook, titles: list[str]) -> Iterator[tuple[str, _Rows]]:
    """Each sheet's rows. One that describes the workbook is passed over, unless the others are empty."""
    guides, found = [], False
    for title in titles:
        rows: _Rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        if len(titles) > 1 and _is_guide(title, rows, titles):
            guides.append((title, rows))
        else:
            found |= bool(rows)
            yield title, rows
    if not found:
        yield from guides


def _is_guide(title: str, rows: _Rows, titles: list[str]) -> bool:
    """By its name, or as it lists other sheets, each on a row of its own beside a date such as its last update."""
    if re.fullmatch(_GUIDE, key(title)):
        return True
    if len(rows) > 4 * len(titles) + 40:
        return False
    others = set(map(key, titles)) - {key(title)}
    dated = [cells for row in rows if looks_like_date(text_cells(cells := list(map(_text, row)))).any()]
    listed = [others.intersection(map(key, cells)) for cells in dated]
    named = [name for names in listed for name in names]
    return bool(named) and len(named) == len(set(named)) and 2 * sum(map(bool, listed)) >= len(dated)


def _texts(rows: _Rows, content: bytes, title: str) -> Iterator[list[str]]:
    for row, column in percent_cells(content, title):
        if 0 <= row < len(rows) and column < len(rows[row]) and type(value := rows[row][column]) in (int, float):
            rows[row][column] = _as_percent(value)
    for row, column in unsaved_formulas(content, title):
        if row >= 0:
            limits.check_shape(quoted(title), rows=row + 1, columns=column + 1)
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = UNSAVED
    return (list(map(_text, row)) for row in rows)


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a tiny file could take all memory."""
    for member in archive.namelist():
        if re.fullmatch(r"xl/.*sheet.*\.xml", member):
            used = re.findall(
                rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d{1,9})["'][^>]*(?<!/)>""", archive.read(member)
            )
            letters = max({column for column, _ in used}, key=lambda column: (len(column), column), default=b"")
            columns = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters[:5])))
            limits.check_shape(name, rows=max((int(row) for _, row in used), default=0), columns=columns)


def _choose(titles: list[str], wanted: str, name: str) -> str:
    for title in titles:
        if key(title) == key(wanted):
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"{name}: has no sheet {quoted(wanted)}. Its sheets are {listing(titles)}.")


def _as_percent(value: object) -> str:
    """The cell as it is shown, with every digit. Four decimals at least, as three could be a group of thousands."""
    whole, _, decimals = f"{Decimal(repr(value)).scaleb(2):f}".partition(".")
    return f"{whole}.{decimals:0<4}%"


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value)
        # An exponent keeps a typed 1.234 from being taken for a number with a thousands mark.
        return text[:-2] if text.endswith(".0") else text if "e" in text else text + "e0"
    if isinstance(value, datetime.datetime):
        # Hours filled down by adding 1/24 drift to just under the hour.
        return (value + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, datetime.timedelta):  # as 24:00 is kept
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
