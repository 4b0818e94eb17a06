"""A time series as the reader hands it on, and how a table's rows become one."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cutbank.ingest import limits
from cutbank.ingest.grid import Floats, Ints, Table, Times, quoted
from cutbank.ingest.options import option


@dataclass
class Series:
    """Values on sorted, distinct instants (the index of `frame`), with the local time of each row."""

    frame: pd.DataFrame
    local: Times
    percent_signs: set[str] = field(default_factory=set)  # columns that are fractions already
    zoned: bool = False
    totals: bool = False  # each row is the sum of a whole day's or hour's transactions

    @property
    def instants(self) -> Times:
        return self.frame.index.to_numpy("M8[s]")


def distinct(
    table: Table, rows: Ints, instants: Times, values: Floats, names: list[str], notes: list[str], fix: str
) -> pd.DataFrame:
    """One row for each of the sorted instants. Copies are dropped; rows that disagree are an error, with `fix`."""
    again = np.flatnonzero(instants[1:] == instants[:-1]) + 1
    same = ((values[again] == values[again - 1]) | (np.isnan(values[again]) & np.isnan(values[again - 1]))).all(axis=1)
    if not same.all():
        at = int(again[same.argmin()])
        if len(again) >= len(instants) / 3:
            fix = f" If a column says which series each row is of, name it with {option('series_column', 'NAME')}.{fix}"
        text = quoted(table.columns[table.time][int(rows[at])].as_py())
        message = f"{text} is also on {table.unit} {table.lines[rows[at - 1]]}, with other values.{fix}"
        raise table.error(int(rows[at]), table.time, message)
    if len(again):
        first = f"{table.unit} {table.lines[rows[again[0]]]}"
        notes.append(
            f"{table.place}: left out copies of other rows' times and values: {len(again)}, the first on {first}."
        )
    index = pd.DatetimeIndex(np.delete(instants, again), name="time")
    return pd.DataFrame(np.delete(values, again, axis=0), index, names)


def side_by_side(place: str, parts: list[Series], absent: float = np.nan) -> Series:
    """The series of a long table as one. `absent` stands where one of them has no row."""
    if len(parts) == 1:
        return parts[0]
    local = pd.concat([pd.Series(part.local, part.frame.index) for part in parts])
    local = local[~local.index.duplicated()].sort_index()
    limits.check_shape(place, rows=len(local), columns=sum(part.frame.shape[1] for part in parts))
    frame = pd.concat([part.frame.reindex(local.index, fill_value=absent) for part in parts], axis=1)
    signed = set().union(*(part.percent_signs for part in parts))
    return Series(frame, local.to_numpy("M8[s]"), signed, parts[0].zoned)
