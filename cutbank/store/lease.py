"""One writer to a project: a lease that a heartbeat renews, and a fence in each write transaction.

The lease is a row with a random token. A transaction first pins that row, and a takeover deletes it, so a write either
commits before the takeover or finds its token gone. Expiry is by the database's clock, and only says when a takeover
may be tried: safety never rests on a clock.
"""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import ColumnElement, Connection, Double, Row, literal_column, select, text

from cutbank.errors import BusyError, CutbankError
from cutbank.store.database import PATIENCE, Database, DisconnectedError, LockedError, now
from cutbank.store.records import Holder
from cutbank.store.tables import leases, runs

LEASE_SECONDS = 30.0
_TAKEOVER_PATIENCE = 1.0
_CLOCKS = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400.0)",
    "postgresql": "CAST(extract(epoch FROM clock_timestamp()) AS double precision)",
}
# Tokens that this process gave up without being able to say so, as on a full disk. Their rows hold nothing.
_abandoned: set[str] = set()
_log = logging.getLogger("cutbank")


class Lease:
    """The right to write to one project, from `acquire` to `release`."""

    def __init__(self, database: Database, project_id: int, name: str, seconds: float) -> None:
        self._database = database
        self._project_id = project_id
        self._name = name
        self._seconds = seconds
        self._token = secrets.token_hex(16)
        self._mine = (leases.c.project_id == project_id) & (leases.c.token == self._token)
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, name="cutbank-heartbeat", daemon=True)

    def acquire(self) -> None:
        """Take the lease if it is free, has lapsed or its holder is dead. Otherwise raise BusyError."""
        with self._database.read() as connection:
            stale = self._refuse_if_held(connection)
        self._database.use_write_ahead_log()
        # A lock may be the old holder's, unless there was none, or it died and took SQLite's lock with it.
        innocent = stale is None or (self._database.path is not None and _is_dead(stale))
        self._take(PATIENCE if innocent else _TAKEOVER_PATIENCE, stale)
        self._heartbeat.start()

    def release(self) -> None:
        """Give the lease up. If the database is out of reach it lapses by itself."""
        self._released.set()
        self._heartbeat.join(timeout=10)
        try:
            with self._database.write(patience=5) as connection:
                connection.execute(leases.delete().where(self._mine))
        except CutbankError:
            _abandoned.add(self._token)

    @contextmanager
    def fenced(self) -> Iterator[Connection]:
        """A write transaction that cannot commit once another process has taken the project."""
        replaced = BusyError(f"another process took over the project {self._name!r}, so this one wrote no more")
        mine = select(leases.c.token).where(self._mine)
        try:
            with self._database.write(label=self._token) as connection:
                # FOR KEY SHARE holds off a takeover's DELETE, but not the heartbeat's UPDATE.
                if connection.execute(mine.with_for_update(read=True, key_share=True)).first() is None:
                    raise replaced
                yield connection
                if self._database.path:  # SQLite has one write lock, so this transaction kept the heartbeat waiting
                    self._renew(connection)
        except DisconnectedError:
            # It may be a replacement that ended the connection.
            gone = False
            with suppress(CutbankError), self._database.connect() as connection:
                gone = connection.execute(mine).first() is None
            if gone:
                raise replaced from None
            raise

    def _take(self, patience: float, stale: Row[Any] | None) -> None:
        try:
            self._replace(patience)
        except LockedError:
            if stale is None:
                raise
            try:
                self._end_transaction_of(stale)
                self._replace(5 * _TAKEOVER_PATIENCE)
            except LockedError:
                raise BusyError(
                    f"the lease of process {stale.pid} on {stale.host} on the project {self._name!r} has lapsed, but "
                    "the database is locked by a write under way. If that process is paused, resume it or end it"
                ) from None

    def _replace(self, patience: float) -> None:
        with self._database.write(patience) as connection:
            stale = self._refuse_if_held(connection)
            if stale is not None:
                unrenewed = (leases.c.token == stale.token) & (leases.c.expires == stale.expires)
                connection.execute(leases.delete().where(leases.c.project_id == self._project_id, unrenewed))
            taken = connection.execute(
                text(
                    "INSERT INTO leases (project_id, token, host, machine, pid, process_start, acquired_at, expires) "
                    "VALUES (:project, :token, :host, :machine, :pid, :start, :now, "
                    f"{_CLOCKS[connection.dialect.name]} + :seconds) ON CONFLICT DO NOTHING"
                ),
                {
                    "project": self._project_id,
                    "token": self._token,
                    "host": socket.gethostname(),
                    "machine": _machine(),
                    "pid": os.getpid(),
                    "start": _start_of(psutil.Process()),
                    "now": now(),
                    "seconds": self._seconds,
                },
            )
            if not taken.rowcount:
                raise BusyError(f"another process holds the project {self._name!r}")
            connection.execute(
                runs.update()
                .where(runs.c.project_id == self._project_id, runs.c.status == "running")
                .values(status="crashed", finished_at=now(), error="its process died or lost the project")
            )

    def _end_transaction_of(self, stale: Row[Any]) -> None:
        """Have PostgreSQL roll back the open write of a holder whose lease has lapsed. SQLite has no such means."""
        if self._database.path:
            return
        with self._database.connect() as connection:
            self._refuse_if_held(connection)
            connection.execute(
                text(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() "
                    "AND application_name = :label AND pg_has_role(usesysid, 'USAGE')"
                ),
                {"label": f"cutbank {stale.token}"},
            )

    def _refuse_if_held(self, connection: Connection) -> Row[Any] | None:
        """The row that may be replaced, if there is one."""
        row = _row(connection, self._project_id)
        if row is not None and _is_held(row):
            raise BusyError(
                f"process {row.pid} on {row.host} has held the project {self._name!r} since {row.acquired_at}"
            )
        return row

    def _renew(self, connection: Connection) -> bool:
        renewal = leases.update().where(self._mine).values(expires=_clock(connection) + self._seconds)
        return connection.execute(renewal).rowcount > 0

    def _beat(self) -> None:
        pause = self._seconds / 5
        while not self._released.wait(pause):
            started = time.monotonic()
            try:
                # One statement that commits by itself: a pause cannot catch it holding PostgreSQL's row lock.
                with self._database.connect() as connection:
                    if not self._renew(connection):
                        return
                self._database.fold_log()
            except CutbankError as error:
                _log.debug("the lease was not renewed: %s", error)
            pause = max(0.0, self._seconds / 5 - (time.monotonic() - started))


def holder(connection: Connection, project_id: int) -> Holder | None:
    """Who holds the project now."""
    row = _row(connection, project_id)
    return Holder(row.host, row.pid, row.acquired_at) if row is not None and _is_held(row) else None


def _row(connection: Connection, project_id: int) -> Row[Any] | None:
    query = select(leases, _clock(connection).label("clock")).where(leases.c.project_id == project_id)
    return connection.execute(query).first()


def _clock(connection: Connection) -> ColumnElement[float]:
    return literal_column(_CLOCKS[connection.dialect.name], Double[float]())


def _is_held(row: Row[Any]) -> bool:
    return bool(row.expires > row.clock) and row.token not in _abandoned and not _is_dead(row)


def _is_dead(row: Row[Any]) -> bool:
    """Whether the holder is known to have ended. Its pid may be a zombie's, or have gone to a later process."""
    if row.machine != _machine():
        return False
    try:
        process = psutil.Process(row.pid)
        return bool(process.status() == psutil.STATUS_ZOMBIE or abs(_start_of(process) - row.process_start) > 0.005)
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


def _start_of(process: psutil.Process) -> float:
    """When a process started. Linux counts it from boot, which keeps it the same when the clock is set."""
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0.0)


def _machine() -> str:
    """Names the processes that can see each other: two containers may share a host name, but not their pids."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()
