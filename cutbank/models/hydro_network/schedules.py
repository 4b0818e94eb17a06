"""Tables of figures by season or by date, and perhaps by load block. Each further column is one series."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from cutbank.errors import InputError
from cutbank.models.hydro_network.cells import BLANKS, columns_of, fault, key, nearest, without_unit
from cutbank.sheets import Sheet
from cutbank.trainer import calendar
from cutbank.trainer.planning.model import Step

_SEASONS: dict[str, calendar.Seasons] = {"month": "month", "week": "week", "weekday": "weekday", "hour": "hour"}
_TIMES = ("period", "date", "year", *_SEASONS)
_SPELLINGS = "2024, 2024-03, 2024-W09 or 2024-03-01"


def is_schedule(sheet: Sheet) -> bool:
    return any(key(heading) in _TIMES for heading in sheet.headings)


class Schedule:
    """`series` gives each series' column by name. `seasons` is None for a dated table."""

    def __init__(self, sheet: Sheet, frequency: str, blocks: Sequence[str]) -> None:
        self.sheet, self._frequency, self._blocks = sheet, frequency, blocks
        self.series = columns_of(sheet, (without_unit(heading)[0] for heading in sheet.headings))
        first, *others = (name for name in _TIMES if name in self.series)
        if others and (first != "year" or others not in (["month"], ["week"])):
            raise InputError(f"{sheet.places[0]}: both {first!r} and {others[0]!r} say when a row holds. Keep one.")
        self._time, within = self.series.pop(first), self.series.pop(others[0]) if others else None
        until, block = self.series.pop("until", None), self.series.pop("block", None)
        if not sheet.rows:
            raise InputError(f"{sheet.places[0]}: the table has headings but no rows.")
        self.by_block = block is not None
        self._block_of = [self._block(row, block) for row in range(len(sheet.rows))]
        dated = first not in _SEASONS or any(re.match(r"\d{4}-", cells[self._time]) for cells in sheet.rows)
        self.seasons = None if dated else _SEASONS[first]
        self._at = defaultdict[str | int, list[int]](list)  # the rows of one season, or of one period
        self._spans: list[tuple[str, str, int]] = []  # rows that hold from one period to a later one
        if self.seasons is None:
            self._read_dates(within, until)
        else:
            self._read_seasons(self.seasons)
        self._found: dict[tuple[str, bool], tuple[str, list[list[int]]]] = {}

    def value(self, column: int, step: Step, block: int) -> float:
        """From the row for the fewest periods that has one. A row for this block comes before one for all."""
        numbers, (when, ranks) = self.sheet.numbers(column), self._rows(step)
        for rank in ranks:
            for wanted in (block, None):
                rows = [row for row in rank if self._block_of[row] == wanted and not math.isnan(numbers[row])]
                if len(rows) > 1:
                    other = self.sheet.places[rows[0] + 1].rpartition(", ")[2]
                    raise fault(self.sheet, rows[1], column, f"{when} has a value on {other} already.")
                if rows:
                    return numbers[rows[0]]
        raise self._uncovered(column, step, when, ranks, block)

    def check(self, column: int, least: float, most: float) -> None:
        """That a series holds only numbers within these limits, and empty cells."""
        for row, value in enumerate(self.sheet.numbers(column)):
            if math.isnan(value) and (text := self.sheet.rows[row][column]).lower() not in BLANKS:
                raise fault(self.sheet, row, column, f"{text!r} is not a number.")
            if value < least or value > most:
                raise fault(self.sheet, row, column, outside(value, least, most))

    def _block(self, row: int, column: int | None) -> int | None:
        if column is None or (name := self.sheet.rows[row][column]).lower() in BLANKS:
            return None
        if key(name) not in (keys := list(map(key, self._blocks))):
            raise fault(self.sheet, row, column, f"there is no load block {name!r}.{nearest(name, self._blocks)}")
        return keys.index(key(name))

    def _read_seasons(self, seasons: calendar.Seasons) -> None:
        try:
            count, first = calendar.season_count(seasons, self._frequency), int(seasons in ("month", "week"))
        except InputError:
            message = f"the table goes by {seasons}, but a period is a whole {self._frequency}."
            raise InputError(f"{self.sheet.places[0]}: {message}") from None
        total = 7 if seasons == "weekday" else count
        names = [calendar.season_name(each, seasons).lower() for each in range(total)]
        labels = {} if seasons == "weekday" else {str(each + first): each for each in range(total)}
        if seasons in ("month", "weekday"):
            labels |= {name[:length]: each for each, name in enumerate(names) for length in (3, None)}
        for row, cells in enumerate(self.sheet.rows):
            if (label := _whole(text := cells[self._time])) not in labels:
                advice = "name it in English" if seasons == "weekday" else f"write {first} to {count - 1 + first}"
                raise fault(self.sheet, row, self._time, f"{text!r} is no {seasons}: {advice}.")
            self._at[labels[label]].append(row)

    def _read_dates(self, within: int | None, until: int | None) -> None:
        sheet = self.sheet
        for row, cells in enumerate(sheet.rows):
            text = cells[self._time]
            if within is not None:
                mark = "W" * (key(sheet.headings[within]) == "week")
                text = f"{_whole(text)}-{mark}{_whole(cells[within]):0>2}"
            first, last = self._periods(row, self._time, text)
            if until is not None and cells[until].lower() not in BLANKS:
                last = self._periods(row, until, cells[until])[1]
            if last < first:
                raise fault(sheet, row, until, f"the row holds for no {self._frequency}: it ends before it begins.")
            if first == last:
                self._at[first].append(row)
            else:
                self._spans.append((first, last, row))
        self._spans.sort(key=self._length)
        self._ends = (
            min([*map(str, self._at), *(each[0] for each in self._spans)]),
            max([*map(str, self._at), *(each[1] for each in self._spans)]),
        )

    def _length(self, span: tuple[str, str, int]) -> int:
        return calendar.steps_between(span[0], span[1], self._frequency)

    def _periods(self, row: int, column: int, text: str) -> tuple[str, str]:
        """The first and the last period of a year, a month, a week, a day or a moment."""
        try:
            start, end = _span(text)
        except (ValueError, OverflowError):
            raise fault(self.sheet, row, column, f"{text!r} is no date: write it like {_SPELLINGS}.") from None
        # A week goes with its Thursday.
        inset = timedelta(days=3 * (self._frequency == "week" and (end - start).days >= 6))
        return calendar.period_of(start + inset, self._frequency), calendar.period_of(end - inset, self._frequency)

    def _rows(self, step: Step) -> tuple[str, list[list[int]]]:
        """What is looked up for a step, and the rows that hold then, grouped by how many periods they hold for."""
        if (asked := (step.period, step.cyclic)) not in self._found:
            if self.seasons is not None:
                season = step.season(self.seasons)
                self._found[asked] = calendar.season_name(season, self.seasons), [self._at.get(season, [])]
                return self._found[asked]
            period = self._in_last_year(step.period) if step.cyclic else step.period
            ranks = defaultdict[int, list[int]](list, {0: self._at.get(period, [])})
            for span in (span for span in self._spans if span[0] <= period <= span[1]):
                ranks[self._length(span)].append(span[2])
            self._found[asked] = period, list(ranks.values())
        return self._found[asked]

    def _in_last_year(self, period: str) -> str:
        """The latest period that the table reaches at the same time of year."""
        moment, last = calendar.start_of(period, self._frequency), self._ends[1]
        for year in range(min(int(last[:4]) + 1, 9998), 0, -1):
            if self._frequency == "week":
                then = datetime.fromisocalendar(year, min(moment.isocalendar().week, 52), 1)
            else:
                then = moment.replace(year=year, day=min(moment.day, 28) if moment.month == 2 else moment.day)
            if (found := calendar.period_of(then, self._frequency)) <= last:
                break
        return found

    def _uncovered(self, column: int, step: Step, when: str, ranks: list[list[int]], block: int) -> InputError:
        of = f" in the block {self._blocks[block]!r}" if self.by_block else ""
        message = f"no value for {when}{of}."
        if rows := [row for rank in ranks for row in rank if self._block_of[row] in (block, None)]:
            return fault(self.sheet, rows[0], column, f"{message} Fill in the cell, with 0 if there is none.")
        if self.seasons is not None:
            return fault(self.sheet, len(self.sheet.rows) - 1, column, f"the table ends with {message} Add a row.")
        starts = [(str(at), rows[-1]) for at, rows in self._at.items()] + [each[1:] for each in self._spans]
        row = max((each for each in starts if each[0] <= when), default=min(starts))[1]
        why = (
            "The cycle repeats the table's last year" if step.cyclic else "A plan needs every period up to its horizon"
        )
        reach = f"The table runs from {self._ends[0]} to {self._ends[1]}, and this row is the nearest."
        return fault(self.sheet, row, column, f"{message} {reach} {why}: add the rows that are missing.")


@dataclass(frozen=True)
class Series:
    schedule: Schedule
    column: int


def outside(value: float, least: float, most: float) -> str:
    return f"{value:g} is not allowed: " + (f"the least is {least:g}." if value < least else f"the most is {most:g}.")


def _whole(text: str) -> str:
    """A label as it is compared: 03 and 3.0 are 3."""
    try:
        return f"{float(key(text).replace(',', '.')):g}"
    except ValueError:
        return key(text)


def _span(text: str) -> tuple[datetime, datetime]:
    """Its first and its last hour. A workbook's dates come with midnight, and hold for the day."""
    hour = timedelta(hours=1)
    if found := re.fullmatch(r"(\d{4})-?W(\d\d)", text, re.IGNORECASE):
        return (start := datetime.fromisocalendar(int(found[1]), int(found[2]), 1)), start + timedelta(days=7) - hour
    if found := re.fullmatch(r"(\d{4})(?:-(\d\d))?", text):
        year, month = int(found[1]), int(found[2] or 12)
        after = datetime(year + month // 12, month % 12 + 1, 1) if year < 9999 else datetime(year, 12, 1)
        return datetime(year, int(found[2] or 1), 1), after - hour
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(text)
    start = datetime.fromisoformat(text).replace(tzinfo=None)
    return start, start + (len(text) == 10 or text.endswith("T00:00:00")) * 23 * hour
