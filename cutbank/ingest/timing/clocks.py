"""Times as written to instants: zones, and the hours that daylight saving repeats and skips."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutbank.ingest.grid import Ints, Mask, Table, Times, quoted
from cutbank.ingest.options import option
from cutbank.ingest.timing import spellings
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
    """The clock of some rows, given in the file's order. A row in the skipped hour gets NaT, if it has no values.

    Times that are all local midnights are plain dates, unless `hourly` says that they are hours.
    """
    times = written.times[rows]
    marks = written.zone_of[rows]
    zones = [zone or _zone_in_header(table.names[table.time], timezone) for zone in written.zones]
    if not hourly and (times == times.astype("M8[D]")).all():
        return Clock(times, times, zoned=False)
    if not any(zones) and timezone is None:
        return Clock(times, times, zoned=False)

    instants = times.copy()
    for mark, zone in enumerate(zones):
        these = marks == mark
        if not these.any():
            continue
        if (offset := spellings.offset_seconds(zone)) is not None:
            instants[these] -= np.timedelta64(offset, "s")
        elif name := spellings.ZONES.get(zone, timezone):
            instants[these], unsure = _from_local(times[these], name)
            if unsure is not None:
                row = int(rows[these][unsure])
                message = (
                    f"{quoted(table.columns[table.time][row].as_py())} came twice, as the clocks went back, and the "
                    "file does not show which this is. Include the hour before it, or write the offset (+01:00)."
                )
                raise table.error(row, table.time, message)
        else:
            row = int(rows[these.argmax()])
            problem = f"the zone {quoted(zone.upper())} is not known" if zone else "has no zone, though others do"
            raise table.error(row, table.time, f"{problem}. Name it with {option('timezone', 'Europe/London')}.")
    if (impossible := np.isnat(instants) & has_values).any():
        row = int(rows[impossible.argmax()])
        message = (
            f"{quoted(table.columns[table.time][row].as_py())} has values, but the clocks skipped that hour. "
            f"If these times ignore daylight saving, give a fixed zone: {option('timezone', 'Etc/GMT-1')} is UTC+1."
        )
        raise table.error(row, table.time, message)
    local = times
    if calendar := timezone or table.zone:
        local = pd.DatetimeIndex(instants, tz="UTC").tz_convert(calendar).tz_localize(None).to_numpy("M8[s]")
    return Clock(instants, local, zoned=True)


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


def _from_local(times: Times, zone: str) -> tuple[Times, int | None]:
    """The instants, and the first row if it is in the repeated hour with nothing to say in which pass."""
    index = pd.DatetimeIndex(times)
    both = [
        index.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("M8[s]")
        for summer in (True, False)
    ]
    earlier, later = np.minimum(*both), np.maximum(*both)
    twice = np.flatnonzero(earlier < later)
    if times[0] > times[-1]:
        twice = twice[::-1]
    # In time order, the second pass through the repeated hour is the one whose times have been seen before.
    again = twice[index[twice].duplicated()]
    earlier[again] = later[again]
    unsure = len(twice) and times[twice[0]] == times.min() and times[twice[0]] not in times[again]
    return np.asarray(earlier), int(twice[0]) if unsure else None
