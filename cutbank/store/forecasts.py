"""Forecasts, apart from the observations. Each call that stores some is one batch, and none is ever changed."""

import math
from collections.abc import Mapping
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from cutbank.errors import InputError
from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.scope import Scope
from cutbank.store.tables import forecast_batches as batches
from cutbank.store.tables import forecast_values as values
from cutbank.store.urls import redact

ByPeriod = dict[str, dict[str, dict[str, float]]]
"""Values by period, variable and member. A point forecast has the one member ""."""


class StoredForecasts:
    """A variable's forecast for a period is that of the latest issue, and within an issue that of the latest batch."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._mine = batches.c.project_id == scope.source_id

    def batch(self) -> int:
        """The latest batch, or 0."""
        with self._scope.read() as connection:
            return connection.scalar(select(func.max(batches.c.id)).where(self._mine)) or 0

    def earliest_issue(self, since: int) -> str | None:
        """The earliest period whose decision may use a batch later than `since`."""
        with self._scope.read() as connection:
            issued: str | None = connection.scalar(
                select(func.min(batches.c.issued)).where(self._mine, batches.c.id > since)
            )
        return issued

    def current(self, period: str, batch: int) -> ByPeriod:
        """For `period` and later ones, what had been issued by then, of the batches up to `batch`."""
        with self._scope.read() as connection:
            return self._latest(
                connection, batches.c.issued <= period, batches.c.id <= batch, values.c.period >= period
            )

    def issues(self, until: str) -> dict[str, ByPeriod]:
        """All that was issued up to that period, by issue."""
        query = (
            select(batches.c.issued).where(self._mine, batches.c.issued <= until).distinct().order_by(batches.c.issued)
        )
        with self._scope.read() as connection:
            return {
                issued: self._latest(connection, batches.c.issued == issued)
                for issued in connection.scalars(query).all()
            }

    def add(self, issued: str, forecasts: Mapping[str, Mapping[str, Mapping[str, float]]], source: str = "") -> int:
        """Store what this issue does not say already, and count those values."""
        if self._scope.id != self._scope.source_id:
            raise RuntimeError("this project reads its parent's forecasts, and has none of its own")
        with self._scope.write() as connection:
            stored = self._latest(connection, batches.c.issued == issued)
            rows = [
                (period, variable, member, float(value))
                for period, variables in forecasts.items()
                for variable, members in variables.items()
                if stored.get(period, {}).get(variable) != members
                for member, value in members.items()
            ]
            for period, variable, _, value in rows:
                if not math.isfinite(value):
                    raise InputError(f"the forecast of {variable!r} for {period} is {value}")
            if rows:
                source = redact(source).encode(errors="replace").decode()
                key = insert_row(
                    connection, batches, project_id=self._scope.id, issued=issued, source=source, created_at=now()
                )
                insert_rows(connection, values, values.c.keys(), [(key, *row) for row in rows])
        return len(rows)

    def _latest(self, connection: Connection, *conditions: ColumnElement[Any]) -> ByPeriod:
        newest = (batches.c.issued.desc(), batches.c.id.desc())
        place = func.rank().over(partition_by=(values.c.period, values.c.variable), order_by=newest).label("place")
        ranked = select(values, place).join_from(batches, values).where(self._mine, *conditions).subquery()
        found: ByPeriod = {}
        # Sorted here, as a server's order of text depends on its locale.
        for row in sorted(connection.execute(select(ranked).where(ranked.c.place == 1)), key=lambda row: row[1:4]):
            found.setdefault(row.period, {}).setdefault(row.variable, {})[row.member] = row.value
        return found
