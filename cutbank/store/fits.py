"""Fitted processes: each kept bit for bit, and once more as the tables that the views show."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sqlalchemy import ColumnElement, Connection, select

from cutbank.errors import CutbankError
from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.documents import from_json, to_json
from cutbank.store.records import Json, StoredFit
from cutbank.store.scope import Scope
from cutbank.store.tables import fit_arrays, fit_blocks, fit_variables, fits

if TYPE_CHECKING:
    from cutbank.trainer.processes.fit import Fit
    from cutbank.trainer.processes.process import SeasonTable


class Fits:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def save(self, fit: "Fit", *, period: str | None = None, revision: int = 0, settings: Json | None = None) -> int:
        """Keep a fit made on the observations as of `revision`, and give its id. `period` defaults to its last."""
        shown = list(_shown(fit))
        with self._scope.write() as connection:
            key = insert_row(
                connection,
                fits,
                project_id=self._scope.id,
                period=period or fit.last,
                revision=revision,
                settings=to_json(settings or {}),
                details=json.dumps(fit.details),
                address=fit.address,
                created_at=now(),
            )
            arrays = [(key, name, json.dumps(a.shape), a.astype(">f8").tobytes()) for name, a in fit.arrays.items()]
            insert_rows(connection, fit_arrays, fit_arrays.c.keys(), arrays)
            insert_rows(connection, fit_variables, fit_variables.c.keys(), [(key, *n) for n in enumerate(fit.names)])
            insert_rows(connection, fit_blocks, fit_blocks.c.keys(), [(key, *block) for block in shown])
        return key

    def load(self, fit_id: int) -> "Fit":
        with self._scope.read() as connection:
            return load_fit(connection, fit_id)

    def tables(self, fit_id: int) -> list["SeasonTable"]:
        """The fit's transitions and scenarios, by season."""
        from cutbank.trainer.processes.kinds import load_process

        return load_process(self.load(fit_id)).tables()

    def get(self, fit_id: int) -> StoredFit | None:
        return next(iter(self._select(fits.c.id == fit_id)), None)

    def latest(self, until: str | None = None) -> StoredFit | None:
        """The newest fit, of those that saw no period after `until` if given."""
        return next(iter(self._select(*([] if until is None else [fits.c.period <= until]), limit=1)), None)

    def all(self) -> list[StoredFit]:
        """Every fit, oldest first."""
        return self._select()[::-1]

    def _select(self, *conditions: ColumnElement[bool], limit: int | None = None) -> list[StoredFit]:
        query = select(fits.c.id, fits.c.period, fits.c.revision, fits.c.settings, fits.c.created_at)
        query = query.where(fits.c.project_id == self._scope.id, *conditions).order_by(fits.c.id.desc())
        with self._scope.read() as connection:
            rows = connection.execute(query.limit(limit)).all()
        return [StoredFit(row.id, row.period, row.revision, from_json(row.settings), row.created_at) for row in rows]


def load_fit(connection: Connection, fit_id: int) -> "Fit":
    """The fit, checked against the hash that it was saved with."""
    import numpy as np

    from cutbank.trainer.processes.fit import Fit

    row = connection.execute(select(fits).where(fits.c.id == fit_id)).first()
    if row is None:
        raise CutbankError(f"there is no fit {fit_id} in the database")
    try:
        arrays = {
            array.name: np.frombuffer(array.data, dtype=">f8").reshape(json.loads(array.shape))
            for array in connection.execute(select(fit_arrays).where(fit_arrays.c.fit_id == fit_id)).all()
        }
        fit = Fit(json.loads(row.details), arrays)
    except ValueError:
        fit = None
    if fit is None or fit.address != row.address:
        raise CutbankError(f"fit {fit_id} is damaged: restore a backup")
    return fit


def _shown(fit: "Fit") -> Iterator[tuple[str, int, int, int, int, int, int, bytes]]:
    """Blocks for the views. Their rows are (probability), (mean, deviation) and (probability, values)."""
    import numpy as np

    from cutbank.store.packing import pack
    from cutbank.trainer.processes.kinds import load_process

    for table in load_process(fit).tables():
        # With no seasons, a kernel process has a table for each step along its trajectories.
        season, step = (0, int(table.season)) if fit.spec.seasons == "none" else (int(table.season), 0)
        mean, deviation = table.mean, table.std
        for regime, noise in enumerate(table.noises):
            parts = {
                "transitions": table.transition[regime][:, None],
                "moments": np.column_stack([mean[regime], deviation[regime]]),
                "scenarios": np.column_stack([noise.probabilities, noise.values]),
            }
            for kind, rows in parts.items():
                for first, height, data in pack(rows):
                    yield kind, season, step, regime, first, height, rows.shape[1], data
