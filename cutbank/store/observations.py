"""Observations and their revisions. Each ingest that stores something is one revision; revision 0 is before any."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Connection, Select, Table, bindparam, func, select

from cutbank.errors import InputError
from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.records import Change, Ingested, StoredSeries
from cutbank.store.scope import Scope
from cutbank.store.tables import observations, periods, revisions, variables
from cutbank.store.urls import redact

# NumPy is imported where it is used, since `status` has no time for it.
if TYPE_CHECKING:
    from cutbank.trainer.arrays import Flags, Floats

_BATCH = 50_000  # values held as Python objects at a time
_CHANGES_SHOWN = 10


class OverwriteError(InputError):
    """New values differ from stored ones, and overwriting was not asked for."""

    def __init__(self, changes: Sequence[Change]) -> None:
        self.changes = tuple(changes)
        lines = [f"  {change}" for change in changes[:_CHANGES_SHOWN]]
        if len(changes) > _CHANGES_SHOWN:
            lines.append(f"  and {len(changes) - _CHANGES_SHOWN:,} more")
        count = "1 stored value" if len(changes) == 1 else f"{len(changes):,} stored values"
        advice = "Nothing was stored. Pass --overwrite to keep the new values as a revision."
        super().__init__("\n".join([f"this would change {count}:", *lines, advice]))


class Observations:
    """Ranges of periods include both ends. `as_of` gives what was known at that revision."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._id = scope.source_id

    def revision(self) -> int:
        """The latest revision."""
        with self._scope.read() as connection:
            return connection.scalar(select(func.max(revisions.c.id)).where(revisions.c.project_id == self._id)) or 0

    def earliest_change(self, since: int, as_of: int | None = None) -> str | None:
        """The earliest period with a value added or corrected after revision `since`."""
        later = [revisions.c.id > since] + ([] if as_of is None else [revisions.c.id <= as_of])
        query = select(func.min(revisions.c.first_period)).where(revisions.c.project_id == self._id, *later)
        with self._scope.read() as connection:
            period: str | None = connection.scalar(query)
        return period

    def variables(self, as_of: int | None = None) -> tuple[str, ...]:
        """The variables' names, in the order they first came."""
        with self._scope.read() as connection:
            return tuple(self._variable_ids(connection, as_of))

    def periods(
        self, after: str | None = None, until: str | None = None, *, limit: int | None = None, as_of: int | None = None
    ) -> list[str]:
        """The periods with any value, later than `after`, oldest first."""
        query = self._periods(None, until, as_of).order_by(periods.c.period).limit(limit)
        with self._scope.read() as connection:
            return list(connection.scalars(query if after is None else query.where(periods.c.period > after)))

    def span(self, as_of: int | None = None) -> tuple[str, str] | None:
        """The first and the last period with any value."""
        query = self._periods(None, None, as_of).limit(1)
        with self._scope.read() as connection:
            first = connection.scalar(query.order_by(periods.c.period))
            last = connection.scalar(query.order_by(periods.c.period.desc()))
        return None if first is None or last is None else (first, last)

    def count(self) -> int:
        """How many periods have any value."""
        with self._scope.read() as connection:
            return connection.scalar(select(func.count()).where(periods.c.project_id == self._id)) or 0

    def read(
        self,
        first: str | None = None,
        last: str | None = None,
        variables: Sequence[str] | None = None,
        *,
        as_of: int | None = None,
    ) -> StoredSeries:
        """A row for each stored period in the range. A variable that was never stored is all NaN."""
        with self._scope.read() as connection:
            ids = self._variable_ids(connection, as_of)
            names = tuple(ids if variables is None else variables)
            found = tuple(connection.scalars(self._periods(first, last, as_of).order_by(periods.c.period)))
            return StoredSeries(found, names, self._values(connection, found, [ids.get(name) for name in names], as_of))

    def add(self, series: StoredSeries, *, overwrite: bool = False, source: str = "") -> Ingested:
        """Store all the values or none. NaN is no value, and erases nothing. `source` says where they came from."""
        import numpy as np

        if self._scope.id != self._id:
            raise RuntimeError("this project reads its parent's observations, and has none of its own")
        series = _in_order(series)
        with self._scope.write() as connection:
            ids = self._variable_ids(connection, None)
            old = self._values(connection, series.periods, [ids.get(name) for name in series.variables], None)
            given, stored = ~np.isnan(series.values), ~np.isnan(old)
            new, changed = given & ~stored, given & stored & (old != series.values)
            changes = tuple(
                Change(series.periods[i], series.variables[j], float(old[i, j]), float(series.values[i, j]))
                for i, j in np.argwhere(changed)
            )
            if changes and not overwrite:
                raise OverwriteError(changes)
            revision = None
            if (written := new | changed).any():
                revision = insert_row(
                    connection,
                    revisions,
                    project_id=self._id,
                    source=redact(source).encode(errors="replace").decode(),
                    first_period=series.periods[int(written.any(axis=1).argmax())],
                    new_values=int(new.sum()),
                    changed_values=len(changes),
                    created_at=now(),
                )
                self._retire(connection, changes, ids, revision)
                self._write(connection, series, written, ids, revision)
        return Ingested(revision, int(new.sum()), int((given & ~written).sum()), changes)

    def _retire(self, connection: Connection, changes: Sequence[Change], ids: dict[str, int], revision: int) -> None:
        if changes:
            current = observations.update().where(
                observations.c.project_id == self._id,
                observations.c.period == bindparam("at"),
                observations.c.variable_id == bindparam("of"),
                observations.c.replaced_in.is_(None),
            )
            keys = [{"at": change.period, "of": ids[change.variable]} for change in changes]
            connection.execute(current.values(replaced_in=revision), keys)

    def _write(
        self, connection: Connection, series: StoredSeries, written: "Flags", ids: dict[str, int], revision: int
    ) -> None:
        import numpy as np

        for column, name in enumerate(series.variables):
            if name not in ids and written[:, column].any():
                ids[name] = insert_row(connection, variables, project_id=self._id, name=name, revision=revision)
        labels = np.array(series.periods, dtype=object)
        known = set(connection.scalars(self._periods(series.periods[0], series.periods[-1], None)))
        fresh = ((self._id, period, revision) for period in labels[written.any(axis=1)] if period not in known)
        insert_rows(connection, periods, ("project_id", "period", "revision"), fresh)
        column_ids = np.array([ids.get(name, 0) for name in series.variables])
        step = max(1, _BATCH // len(column_ids))

        def rows() -> Iterator[tuple[Any, ...]]:
            import numpy as np

            for start in range(0, len(labels), step):
                row, column = np.nonzero(written[start : start + step])
                values = series.values[row + start, column].tolist()
                yield from zip(
                    repeat(self._id), labels[row + start], column_ids[column].tolist(), repeat(revision), values
                )

        insert_rows(connection, observations, ("project_id", "period", "variable_id", "revision", "value"), rows())

    def _variable_ids(self, connection: Connection, as_of: int | None) -> dict[str, int]:
        query = select(variables.c.name, variables.c.id).where(*self._known(variables, as_of)).order_by(variables.c.id)
        return {row.name: row.id for row in connection.execute(query)}

    def _known(self, table: Table, as_of: int | None) -> list[ColumnElement[bool]]:
        return [table.c.project_id == self._id] + ([] if as_of is None else [table.c.revision <= as_of])

    def _periods(self, first: str | None, last: str | None, as_of: int | None) -> Select[Any]:
        return select(periods.c.period).where(*self._known(periods, as_of), *within(periods, first, last))

    def _values(
        self, connection: Connection, wanted: Sequence[str], ids: Sequence[int | None], as_of: int | None
    ) -> "Floats":
        """The values (wanted, ids) of periods given in order."""
        import numpy as np

        column_of = {key: column for column, key in enumerate(dict.fromkeys(ids))}
        values = np.full((len(wanted), len(column_of)), np.nan)
        current: ColumnElement[bool] = observations.c.replaced_in.is_(None)
        if as_of is not None:
            current |= observations.c.replaced_in > as_of
        query = select(observations.c.period, observations.c.variable_id, observations.c.value).where(
            *self._known(observations, as_of), current
        )
        step = max(1, _BATCH // max(1, len(ids)))
        for start in range(0, len(wanted), step):
            part = wanted[start : start + step]
            row_of = {period: row for row, period in enumerate(part, start)}
            for period, key, value in connection.execute(query.where(*within(observations, part[0], part[-1]))).all():
                if period in row_of and key in column_of:
                    values[row_of[period], column_of[key]] = value
        return values if len(column_of) == len(ids) else values.take([column_of[key] for key in ids], axis=1)


def within(table: Table, first: str | None, last: str | None) -> list[ColumnElement[bool]]:
    """The conditions for a range of periods, either end of which may be open."""
    return ([] if first is None else [table.c.period >= first]) + ([] if last is None else [table.c.period <= last])


def _in_order(series: StoredSeries) -> StoredSeries:
    """The series sorted by period, once it is known to be fit to store."""
    import numpy as np

    values = np.asarray(series.values, dtype=np.float64)
    if values.shape != (len(series.periods), len(series.variables)):
        raise InputError(
            f"{len(series.periods)} periods of {len(series.variables)} variables, but values {values.shape}"
        )
    for what, names in (("period", series.periods), ("variable", series.variables)):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise InputError(f"the {what} {name!r} comes twice")
            if "\0" in name:
                raise InputError(f"the {what} {name!r} has a null character in it")
            seen.add(name)
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise InputError(f"{series.variables[column]} is infinite in {series.periods[row]}")
    order = sorted(range(len(series.periods)), key=series.periods.__getitem__)
    return StoredSeries(tuple(series.periods[row] for row in order), tuple(series.variables), values[order])
