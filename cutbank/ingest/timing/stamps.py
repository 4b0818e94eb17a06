"""Each row's time as its file writes it, and whether that is the start or the end of the row's interval."""

import re

import numpy as np
import pyarrow.compute as pc

from cutbank.ingest.grid import Table, Times, as_text, matches, quoted
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.periods import DAY, HOUR, typical_step
from cutbank.ingest.timing.date_parts import find_parts, join_date
from cutbank.ingest.timing.dates import Written, read_dates
from cutbank.ingest.timing.day_parts import TimeOfDay, read_time_of_day, unsure_of_hours
from cutbank.ingest.timing.daylight import may_last
from cutbank.ingest.timing.headings import side_named, units_named

_RANGE = r".* (?:-|\x{2013}|to) .*|\d{4}-.*/\d{4}-.*"
_HOUR_24 = r".*[ t,_]24[:h]00.*|\d{8}24(?:00){0,2}"


def read_times(table: Table, options: ReadOptions, notes: list[str], *, hours: bool) -> tuple[Written, set[int]]:
    """The times, and the columns that hold them. `hours` says that a row is known to stand for one hour."""
    parts = find_parts(table, options)
    used = {table.time} | join_date(table, parts, options, notes)
    clock = read_time_of_day(table, parts, options)
    if used != {table.time}:
        options = options.model_copy(update={"date_format": None})
    elif clock and options.date_format and not matches(table.columns[table.time], r".*\d:\d\d.*").any():
        options = options.model_copy(update={"date_format": re.sub(r"[ T]*%[HI].*", "", options.date_format)})
    written = read_dates(table, options, notes, clock.seconds if clock else None)
    if clock:
        used.update(clock.columns)
        # Either heading may name the zone, and messages quote the whole time.
        table.names[table.time] = " ".join(table.names[at] for at in (table.time, clock.columns[0])).strip()
        texts = (as_text(table.columns[at]) for at in (table.time, *clock.columns))
        table.columns[table.time] = pc.binary_join_element_wise(*texts, " ")
    if clock and clock.counts_from_0 and _counts_past_a_change(table, written, clock, options):
        written.times, written.step = written.times + np.timedelta64(HOUR, "s"), HOUR
        written.numbers = clock.seconds // HOUR + 1
    elif clock and clock.step:
        _number(table, written, clock, options, notes)
    elif options.times != "start" and not (clock and clock.ranges):
        _find_ends(table, written, clock, options, notes, hours)
    return written, used


def _counts_past_a_change(table: Table, written: Written, clock: TimeOfDay, options: ReadOptions) -> bool:
    """Whether hours from 0 run to 22 or 24 on a day when the clocks change, and so are not the clock's."""
    days, hours = written.times - clock.seconds.astype("m8[s]"), clock.seconds // HOUR
    if len(long := np.unique(days[hours == 24])):
        if not may_last(long, DAY + HOUR, options.timezone).all():
            raise unsure_of_hours(table, clock.columns[0])
        return True
    short = np.setdiff1d(days[hours == 22], days[hours == 23])
    return bool(may_last(short[short < days.max()], DAY - HOUR, options.timezone).any())


def _number(table: Table, written: Written, clock: TimeOfDay, options: ReadOptions, notes: list[str]) -> None:
    written.step, written.numbers = clock.step, clock.seconds // clock.step
    if clock.may_count_from_0:
        days = (written.times - clock.seconds.astype("m8[s]"))[written.numbers == 23]
        if not may_last(np.unique(days), DAY - HOUR, options.timezone).all():
            raise unsure_of_hours(table, clock.columns[0])
    notes.append(
        f"{table.place}: {quoted(table.names[clock.columns[0]])} counts from 1, so the first of a day is "
        f"00:00 to {clock.step // HOUR:02}:{clock.step % HOUR // 60:02}. Rows are dated by their start."
    )


def _find_ends(
    table: Table, written: Written, clock: TimeOfDay | None, options: ReadOptions, notes: list[str], hours: bool
) -> None:
    """Set `written.step` if `times`, the heading or a count from 01:00 to 24:00 shows that the times are ends."""
    cells, heading = table.columns[table.time], table.names[table.time]
    side, units = options.times or side_named(table.names[clock.columns[0]] if clock else heading), units_named(heading)
    midnight = written.times == written.times.astype("M8[D]")
    if side == "start" or (side is None and not midnight.any()):
        return
    at_24 = clock.seconds == DAY if clock else matches(cells, _HOUR_24)
    distinct = np.unique(written.times)
    by_24 = len(distinct) > 1 and at_24.any() and (at_24 == midnight).all()
    if (side is None and not by_24) or matches(cells, _RANGE).any():
        return
    one_hour = "hour" in units or hours
    if midnight.all() and not (by_24 or one_hour):
        if options.times is None:
            return
        if not (clock or matches(cells, r".*\d[:h]\d\d.*").any()):
            notes.append(f"{table.place}: has dates with no time of day. Each names its own day, whatever times says.")
            return
    if len(distinct) == 1 and not one_hour:
        if options.times is None and units & {"day", "week", "month"}:
            return
        message = "this time ends an interval, and one row does not show how long that is. Include the row before it."
        raise table.error(0, table.time, message)
    step = min(typical_step(distinct) if len(distinct) > 1 else HOUR, HOUR if one_hour else DAY)
    ends = _rounded_up(written.times, step)
    if options.times is None and not by_24:
        on_grid = (np.diff(np.unique(ends)).astype(np.int64) % min(step, 300) == 0).all() and DAY % step == 0
        if step == DAY or not on_grid:  # a closing time, or events that end when they will
            return
    written.times, written.step = ends, step
    if options.times is None:
        cause = f"the heading {quoted(heading)} says" if side else "a count up to 24:00 shows"
        notes.append(
            f"{table.place}: {cause} that times mark the end of their interval, so rows are dated by its start, "
            f"{step / 60:g} minutes earlier. If they are starts, use {option('times', 'start')}."
        )


def _rounded_up(ends: Times, step: int) -> Times:
    """An interval that is said to end at 00:59 or 00:59:59 ends at 01:00."""
    for short in (1, 60):
        if step > short and ((ends.astype(np.int64) + short) % min(step, 300) == 0).all():
            return ends + np.timedelta64(short, "s")
    return ends
