"""The system's tables, row by row. A cell gives a figure as a number, or by the name of a series or a data column."""

import logging
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cutbank.errors import InputError
from cutbank.models.hydro_network.cells import BLANKS, columns_of, fault, key, nearest, without_unit
from cutbank.models.hydro_network.schedules import Schedule, Series, is_schedule, outside
from cutbank.models.options import Surroundings
from cutbank.sheets import Sheet

_ENDINGS = (".csv", ".tsv")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_UNITS = {
    "MW": r"mw",
    "GWh": r"gwh",
    "m3/s": r"m3/s|cumecs?|cms",
    "hm3": r"hm3|mm3|gl|mcm|(million|10\^6|1e6)_?m3",
    "MW per m3/s": r"mw(/|_per_)\(?(m3/s|cumec)\)?",
    "hours": r"h|hours?",
    "a fraction": r"fraction|share|pu|p\.u\.",
    "a price per MWh": r".*(/|per_)mwh",
}
_log = logging.getLogger("cutbank")


class Column(NamedTuple):
    """A column of figures. Without a `default` it must be filled in. Any unit passes where `unit` is empty."""

    unit: str = ""
    default: float | None = None
    least: float = 0.0
    most: float = math.inf
    by_block: bool = True
    fixed: bool = False  # only a number will do
    random: bool = False


@dataclass(frozen=True)
class Data:
    """A data column, which is `known` or else random. `stand_in` serves where only the stage's shape matters."""

    name: str
    known: bool
    column: Column

    @property
    def stand_in(self) -> float:
        return 1.0 if self.column.default is None else self.column.default


Figure = float | Series | Data


@dataclass(frozen=True, eq=False)
class Row:
    """One thing of the system. `texts` and `figures` are by heading."""

    sheet: Sheet
    number: int
    name: str
    texts: Mapping[str, str]
    figures: Mapping[str, Figure]
    columns: Mapping[str, int]

    @property
    def place(self) -> str:
        return self.sheet.places[self.number + 1]

    def fault(self, heading: str | None, message: str) -> InputError:
        return fault(self.sheet, self.number, self.columns.get(heading or ""), message)

    def constant(self, heading: str) -> float | None:
        return figure if isinstance(figure := self.figures[heading], float) else None


class Tables:
    """A folder's files, or a workbook's sheets. `series` and `data` collect what the rows read so far refer to."""

    def __init__(self, path: Path, surroundings: Surroundings) -> None:
        if not path.exists():
            raise InputError(
                f"there is no folder or workbook {path}. Name the system's tables with `tables` under [model]; "
                "`cutbank init DIR --model hydro_network` writes an example"
            )
        files = [each for each in sorted(path.iterdir()) if _is_table(each)] if path.is_dir() else [path]
        self.path, self._surroundings, self._sheets = path, surroundings, dict[str, Sheet]()
        for sheet in (sheet for file in files for sheet in surroundings.read_sheets(file)):
            if (other := self._sheets.setdefault(key(sheet.title), sheet)) is not sheet:
                raise InputError(f"{sheet.places[0]}: {other.places[0]} has this name too. Keep one of them.")
        self._unread, self._schedules = dict(self._sheets), dict[str, Schedule]()
        self.blocks: list[str] = ["all"]
        self.series: dict[Series, None] = {}
        self.data: dict[Data, None] = {}

    def names(self, title: str) -> list[str]:
        """A table's first column."""
        return [cells[0] for cells in self._sheets[title].rows] if title in self._sheets else []

    def rows(self, title: str, texts: Mapping[str, bool], figures: Mapping[str, Column]) -> list[Row]:
        """A table's rows, or none if it is absent. `texts` says which must be filled in, and the first names a row."""
        if (sheet := self._unread.pop(title, None)) is None:
            return []
        columns = columns_of(sheet, (without_unit(heading)[0] for heading in sheet.headings))
        if "name" in columns:
            columns.setdefault(next(iter(texts)), columns.pop("name"))
        needed = [
            *(each for each in texts if texts[each]),
            *(each for each in figures if figures[each].default is None),
        ]
        self._check_headings(sheet, columns, [*texts, *figures], needed)
        for heading in figures.keys() & columns.keys():
            _check_unit(sheet, columns[heading], figures[heading])
        return list(self._rows(sheet, columns, texts, figures))

    def note_the_rest(self) -> None:
        """A table that nothing reads may be a misspelt one."""
        for title, sheet in self._unread.items():
            if title not in self._schedules:
                _log.info("%s: nothing reads this table.", sheet.places[0].rpartition(", ")[0])

    def refuse_misspelt(self, titles: list[str]) -> None:
        for title, sheet in self._sheets.items():
            absent = [each for each in titles if each not in self._sheets]
            if title not in titles and not is_schedule(sheet) and (near := nearest(title, absent, 0.75)):
                raise InputError(f"{sheet.places[0].rpartition(', ')[0]}: the model has no such table.{near}")

    def _check_headings(self, sheet: Sheet, columns: Mapping[str, int], known: list[str], needed: list[str]) -> None:
        for heading, at in columns.items():
            if heading not in known and not heading.startswith(_REMARKS):
                advice = nearest(heading, known) or f" The columns are {', '.join(known)}."
                raise InputError(
                    f"{sheet.places[0]}: the model has no column {sheet.headings[at]!r}.{advice} "
                    "A column of your own needs a heading that starts with 'note'."
                )
        if absent := [heading for heading in needed if heading not in columns]:
            raise InputError(f"{sheet.places[0]}: the column {absent[0]!r} is missing.")

    def _rows(
        self, sheet: Sheet, columns: Mapping[str, int], texts: Mapping[str, bool], figures: Mapping[str, Column]
    ) -> Iterator[Row]:
        for number, cells in enumerate(sheet.rows):
            own = {heading: cells[columns[heading]] if heading in columns else "" for heading in texts}
            found: dict[str, Figure] = {}
            row = Row(sheet, number, next(iter(own.values())), own, found, columns)
            if empty := [heading for heading in texts if texts[heading] and not own[heading]]:
                raise row.fault(empty[0], "the cell is empty.")
            found |= {heading: self._figure(row, heading, column) for heading, column in figures.items()}
            yield row

    def _figure(self, row: Row, heading: str, column: Column) -> Figure:
        at = row.columns.get(heading)
        if at is None or (text := row.sheet.rows[row.number][at]).lower() in BLANKS:
            if column.default is None:
                raise row.fault(heading, "the cell is empty.")
            return column.default
        if not math.isnan(value := row.sheet.numbers(at)[row.number]):
            if not column.least <= value <= column.most:
                raise row.fault(heading, outside(value, column.least, column.most))
            return value
        if column.fixed:
            raise row.fault(heading, f"{text!r} is not a number.")
        series, data = self._series(row, heading, text), self._data(text)
        if len(series) + len(data) != 1:
            raise row.fault(heading, self._why_not(text, series, data))
        if data:
            if not (known := data[0] in self._surroundings.known) and not column.random:
                advice = f'Add it to `known` under [process], as in known = ["{data[0]}"].'
                raise row.fault(
                    heading, f"{text!r} is a random data column, and only an inflow may be random. {advice}"
                )
            self.data[figure := Data(data[0], known, column)] = None
            return figure
        if series[0].schedule.by_block and not column.by_block:
            raise row.fault(heading, f"{text!r} goes by load block, but this figure is for the whole period.")
        series[0].schedule.check(series[0].column, column.least, column.most)
        _check_unit(series[0].schedule.sheet, series[0].column, column)
        self.series[series[0]] = None
        return series[0]

    def _data(self, text: str) -> list[str]:
        columns = self._surroundings.columns
        return [text] if text in columns else [name for name in columns if key(name) == key(text)]

    def _series(self, row: Row, heading: str, text: str) -> list[Series]:
        """`TABLE.SERIES`, or `TABLE` for its series of the row's own name, or else of the table's."""
        titles = [title for title, sheet in self._sheets.items() if is_schedule(sheet)]
        title, name = (key(text), key(row.name)) if key(text) in titles else key(text).partition(".")[::2]
        if title not in titles:
            return []
        schedule = self._schedule(title)
        if name in schedule.series:
            return [Series(schedule, schedule.series[name])]
        if key(text) == title and title in schedule.series:
            return [Series(schedule, schedule.series[title])]
        wanted = row.name if key(text) == title else text.partition(".")[2]
        advice = nearest(wanted, schedule.sheet.headings)
        raise row.fault(heading, f"the table {schedule.sheet.title!r} has no series {wanted!r}.{advice}")

    def _schedule(self, title: str) -> Schedule:
        if title not in self._schedules:
            self._schedules[title] = Schedule(self._sheets[title], self._surroundings.frequency, self.blocks)
        return self._schedules[title]

    def _why_not(self, text: str, series: list[Series], data: list[str]) -> str:
        if series or data:
            places = ["a table"] * len(series) + [f"the data column {name!r}" for name in data]
            return f"{text!r} could be {' or '.join(places)}. Rename one."
        sheets = [sheet for sheet in self._sheets.values() if is_schedule(sheet)]
        names = [*self._surroundings.columns, *(each.title for each in sheets)]
        within = [f"{each.title}.{name}" for each in sheets for name in each.headings[1:] if key(name) == key(text)]
        advice = f" Did you mean {within[0]!r}?" if within else nearest(text, names)
        return f"{text!r} is not a number, a table by season or date, or a data column.{advice}"


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in _ENDINGS and not path.name.startswith((".", "~"))


def _check_unit(sheet: Sheet, at: int, column: Column) -> None:
    unit = without_unit(sheet.headings[at])[1]
    if unit and column.unit and not re.fullmatch(_UNITS[column.unit], key(unit)):
        raise InputError(f"{sheet.places[0]}, column {sheet.headings[at]!r}: give this as {column.unit}, not {unit}.")
