"""What the workbook reader drops from an xlsx sheet: percent formats, and formulas that were never calculated."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

_BUILT_IN = {"9", "10"}  # the format numbers of 0% and 0.00%
_UNREADABLE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, ValueError)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # a percent sign in quotes, or escaped, scales nothing


def percent_cells(content: bytes, title: str) -> list[tuple[int, int]]:
    """Rows and columns, from 0, of cells that hold a fraction and show percent. None if the formats cannot be read."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            styles = _percent_styles(ElementTree.fromstring(archive.read("xl/styles.xml")))
            cells = _cells(archive.read(_sheet_part(archive, title))) if styles else ()
            return [(row, column) for row, column, cell in cells if cell.get("s", "0") in styles]
    except _UNREADABLE:
        return []


def unsaved_formulas(content: bytes, title: str) -> list[tuple[int, int]]:
    """Rows and columns, from 0. A program that writes formulas leaves their values out, or puts 0 for each."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheet = archive.read(_sheet_part(archive, title))
            if not re.search(rb"<(?:\w+:)?f[ >/]", sheet):
                return []
            values = {
                (row, column): cell.findtext("{*}v") or ("text" if cell.get("t") in ("str", "inlineStr") else "")
                for row, column, cell in _cells(sheet)
                if cell.find("{*}f") is not None
            }
            to_calculate = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    except _UNREADABLE:
        return []
    stand_ins = to_calculate and set(values.values()) == {"0"}
    return [place for place, value in values.items() if stand_ins or not value]


def _percent_styles(styles: ElementTree.Element) -> set[str]:
    formats = _BUILT_IN | {
        each.get("numFmtId")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", each.get("formatCode", ""))
    }
    return {str(at) for at, each in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if each.get("numFmtId") in formats}


def _sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    links = {sheet.get("name"): link for sheet in sheets for name, link in sheet.items() if name.endswith("}id")}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in relations}[links[title]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _cells(sheet: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        # A row or a cell that gives no place follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")[:5]
            named = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
            column = named - 1 if named > 0 else column + 1
            yield row, column, cell
        element.clear()
