"""Local times to UTC on the days of 23 and 25 hours, however a file labels their hours."""

import numpy as np
import pandas as pd

from cutbank.ingest.grid import Ints, Mask, Times
from cutbank.ingest.periods import DAY, HOUR

# Between them these have the days on which most power markets change their clocks.
_ZONES = (
    *("Europe/Berlin", "America/New_York", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


def from_local(times: Times, zone: str) -> tuple[Times, int | None]:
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


def to_local(instants: Times, zone: str) -> Times:
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy("M8[s]")


def from_local_ends(ends: Times, steps: Ints, zone: str, has_values: Mask) -> tuple[Times, int | None]:
    """As `from_local`, for the starts of intervals that are `steps` seconds long.

    The hour before the clocks jump from 02:00 to 03:00 ends at 02:00 in some files and at 03:00 in others. Each such
    day is read in the way that leaves no row in a skipped hour, and no two in the same one.
    """
    lengths = steps.astype("m8[s]")
    starts, unsure = from_local(ends - lengths, zone)
    by_new_clock = from_local(ends, zone)[0] - lengths
    days = (ends - lengths).astype("M8[D]")

    def faults(instants: Times) -> int:
        return len(instants) - len(np.unique(instants[~np.isnat(instants)]))

    for day in np.unique(days[starts != by_new_clock]):
        these = days == day
        if faults(by_new_clock[these & has_values]) < faults(starts[these & has_values]):
            starts[these] = by_new_clock[these]
    return starts, unsure


def midnights(days: Times, zone: str) -> Times:
    """The instant at which each local day begins."""
    index = pd.DatetimeIndex(days).tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    return index.tz_convert(None).to_numpy("M8[s]")


def day_lengths(days: Times, zone: str) -> Ints:
    """In seconds."""
    return (midnights(days + np.timedelta64(DAY, "s"), zone) - midnights(days, zone)).astype(np.int64)


def may_last(days: Times, seconds: int, zone: str | None) -> Mask:
    """Which days are that long in the zone, or with no zone given, in any that is likely."""
    return np.asarray(np.any([day_lengths(days, each) == seconds for each in ([zone] if zone else _ZONES)], axis=0))


def counts_elapsed_time(day: Times, numbers: Ints, step: int, zone: str, *, finished: bool) -> bool | None:
    """Whether a day of 23 or 25 hours has its intervals counted (1 to 23), or numbered by the clock (1, 2, 4 to 24).

    `day` holds that one day, and `finished` says that the file goes on after it. None if the numbers fit both.
    """
    usual, count, last = DAY // step, int(day_lengths(day, zone)[0]) // step, int(numbers.max())
    elapsed = (np.arange(count) * step).astype("m8[s]")
    before = int((to_local(midnights(day, zone) + elapsed, zone) != day + elapsed).argmax())
    if last <= before:
        return False
    if count > usual:
        if last > usual:
            return True
        return False if last == usual or len(np.unique(numbers)) < len(numbers) else None
    if last > count:
        return False
    if {max(before, 1), before + 1} <= set(numbers.tolist()):
        return True
    spans, ends_early = numbers.min() <= before, finished and last == count
    return None if spans == ends_early else bool(ends_early)


def with_25_in_place(numbers: Ints, step: int) -> Ints:
    """Some markets call the repeated hour 25, and list it where it happens: 1, 2, 25, 3."""
    inside = np.flatnonzero(numbers[1:-1] == 25) + 1
    if step != HOUR or len(inside) != 1 or max(numbers[inside[0] - 1], numbers[inside[0] + 1]) > 4:
        return numbers
    return np.where(numbers == 25, min(numbers[inside[0] - 1], numbers[inside[0] + 1]), numbers)
