"""Times as written to instants: zones, and the hours that daylight saving repeats and skips."""

import re
from dataclasses import dataclass

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest.grid import Ints, Mask, Table, Times, quoted
from cutbank.ingest.options import option
from cutbank.ingest.periods import DAY, HOUR
from cutbank.ingest.timing import daylight, spellings
from cutbank.ingest.timing.dates import Written


@dataclass
class Clock:
    """For each row its instant (UTC where the zone is known) and its local time, which says what day it is in."""

    instants: Times
    local: Times
    zoned: bool


def place_in_time(
    table: Table, written: Written, rows: Ints, has_values: Mask, timezone: str | None, *, hourly: bool
) -> Clock:
    """When some rows begin, given in the file's order. A row in the skipped hour gets NaT, if it has no values.

    Times that are all local midnights are plain dates, unless `hourly` says that they are hours.
    """
    times, steps = _with_steps(written, rows)
    local = times - steps.astype("m8[s]")
    marks = written.zone_of[rows]
    zones = [zone or _zone_in_header(table.names[table.time], timezone) for zone in written.zones]
    if not hourly and written.step in (0, DAY) and (times == times.astype("M8[D]")).all():
        return Clock(local, local, zoned=False)
    if not any(zones) and timezone is None:
        if written.numbers is not None:
            local[_beyond_24_hours(table, written, rows, has_values, zoned=False)] = np.datetime64("NaT", "s")
        return Clock(local, local, zoned=False)

    instants = local.copy()
    for mark, zone in enumerate(zones):
        these = marks == mark
        if not these.any():
            continue
        if (offset := spellings.offset_seconds(zone)) is not None:
            instants[these] -= np.timedelta64(offset, "s")
            if written.numbers is not None:
                instants[_beyond_24_hours(table, written, rows, has_values, zoned=True)] = np.datetime64("NaT", "s")
        elif name := spellings.ZONES.get(zone, timezone):
            if written.numbers is not None:
                instants[these] = _numbered(table, written, rows[these], has_values[these], name)
            else:
                instants[these] = _in_zone(table, rows[these], times[these], steps[these], has_values[these], name)
            local[these] = daylight.to_local(instants[these], name)
        else:
            row = int(rows[these.argmax()])
            problem = f"the zone {quoted(zone.upper())} is not known" if zone else "has no zone, though others do"
            raise table.error(row, table.time, f"{problem}. Name it with {option('timezone', 'Europe/London')}.")
    if (impossible := np.isnat(instants) & has_values).any():
        raise _fault(
            table,
            rows[impossible.argmax()],
            "has values, but the clocks skipped that hour. "
            f"If these times ignore daylight saving, give a fixed zone: {option('timezone', 'Etc/GMT-1')} is UTC+1.",
        )
    if calendar := timezone or table.zone:
        local = daylight.to_local(instants, calendar)
    elif written.step and len(zones) > 1:
        # An interval over which the offset changes began by the clock on which the one before it ended.
        ended = dict(zip((instants + steps.astype("m8[s]")).tolist(), times.tolist(), strict=True))
        local = np.array(list(map(ended.get, instants.tolist(), local.tolist())), dtype="M8[s]")
    return Clock(instants, local, zoned=True)


def _fault(table: Table, row: int, problem: str) -> InputError:
    return table.error(row, table.time, f"{quoted(table.columns[table.time][int(row)].as_py())} {problem}")


def _with_steps(written: Written, rows: Ints) -> tuple[Times, Ints]:
    """The rows' times, and how many seconds before its time each row begins."""
    times, steps = written.times[rows], np.full(len(rows), written.step)
    if not written.step or written.numbers is not None:
        return times, steps
    if written.step <= HOUR:
        # A spreadsheet shows 24:00 as 00:00 of the same date, which then stands next to that date's 23:00.
        last = times + np.timedelta64(DAY - written.step, "s")
        beside = np.append(False, times[:-1] == last[1:]) | np.append(times[1:] == last[:-1], False)
        times = np.where(beside & (times == times.astype("M8[D]")), times + np.timedelta64(DAY, "s"), times)
    if written.step < DAY and written.step != HOUR:
        # Where a file changes to shorter intervals, none begins before the one before it has ended.
        distinct, place = np.unique(times, return_inverse=True)
        steps = np.minimum(steps, np.append(written.step, np.diff(distinct).astype(np.int64))[place])
    return times, steps


def _in_zone(table: Table, rows: Ints, times: Times, steps: Ints, has_values: Mask, zone: str) -> Times:
    if steps.any():
        instants, unsure = daylight.from_local_ends(times, steps, zone, has_values)
    else:
        instants, unsure = daylight.from_local(times, zone)
    if unsure is not None:
        raise _fault(
            table,
            rows[unsure],
            "came twice, as the clocks went back, and the file does not show which this is. "
            "Include the hour before it, or write the offset (+01:00).",
        )
    return instants


def _days_and_numbers(written: Written, rows: Ints) -> tuple[Times, Ints]:
    assert written.numbers is not None
    numbers = written.numbers[rows]
    return written.times[rows] - (numbers * written.step).astype("m8[s]"), numbers


def _beyond_24_hours(table: Table, written: Written, rows: Ints, has_values: Mask, *, zoned: bool) -> Mask:
    """The empty rows numbered past the end of a usual day. A day of 23 or 25 hours needs a zone that has such days."""
    days, numbers = _days_and_numbers(written, rows)
    ends = numbers * written.step
    odd = has_values & (ends > DAY)
    if not zoned and not odd.any():
        short = np.setdiff1d(days[has_values & (ends == DAY - HOUR)], days[has_values & (ends > DAY - HOUR)])
        odd = np.isin(days, short[daylight.may_last(short, DAY - HOUR, None)]) & (ends == DAY - HOUR)
    if odd.any():
        raise _fault(
            table,
            rows[odd.argmax()],
            f"is in a day of {25 if ends[odd.argmax()] > DAY else 23} hours, as when the clocks change. "
            f"Name the zone, such as {option('timezone', 'Europe/Madrid')}.",
        )
    return ends > DAY


def _numbered(table: Table, written: Written, rows: Ints, has_values: Mask, zone: str) -> Times:
    """The starts of intervals that are numbered from 1 in each local day."""
    days, numbers = _days_and_numbers(written, rows)
    step, lengths = written.step, daylight.day_lengths(days, zone)
    by_clock = np.zeros(len(rows), dtype=bool)
    for day in np.unique(days[has_values & (lengths != DAY)])[:, None]:
        these = days == day
        numbers[these] = daylight.with_25_in_place(numbers[these], step)
        finished = bool((days > day).any())
        elapsed = daylight.counts_elapsed_time(day, numbers[these & has_values], step, zone, finished=finished)
        if elapsed is None:
            raise _fault(
                table,
                rows[these.argmax()],
                "is in a day on which the clocks changed, and part of it does not show how its hours are numbered. "
                "Include the whole day.",
            )
        by_clock[these] = not elapsed
    beyond = numbers * step > np.where(by_clock, DAY, lengths)
    if (beyond & has_values).any():
        row = int((beyond & has_values).argmax())
        raise _fault(
            table, rows[row], f"is past the end of its day, which has {lengths[row] / HOUR:g} hours in {zone}."
        )
    instants: Times = daylight.midnights(days, zone) + ((numbers - 1) * step).astype("m8[s]")
    if (these := by_clock & ~beyond).any():
        ends = (days + (numbers * step).astype("m8[s]"))[these]
        instants[these] = _in_zone(table, rows[these], ends, np.full(len(ends), step), has_values[these], zone)
    instants[beyond] = np.datetime64("NaT", "s")
    return instants


def _zone_in_header(header: str, timezone: str | None) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    for pair in spellings.ZONES:
        if pair in words:
            return pair
    if found := re.search(r"(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])", words):
        return found[0]
    # A heading of CET alone nearly always means the local time, summer included; the user can overrule it.
    found = re.search(r"\b(cet|eet|mez)\b", words)
    return next(pair for pair in spellings.ZONES if pair.startswith(found[1])) if found and not timezone else ""
