"""Opening a SQLite file: for writing, or so that neither it nor its folder is changed."""

import os
import sqlite3
import time
from pathlib import Path

from sqlalchemy import URL, Engine, NullPool, QueuePool, create_engine

BUSY_SECONDS = 30
LOG_BYTES = 2**22
"""A write-ahead log is cut back to this size when it starts over, so a larger one is due to be folded in."""

_ATTEMPTS = 20
# SQLite's own checkpoints are off because they race with other connections' commits: see `Database.fold_log`.
_PRAGMAS = (
    "foreign_keys = ON",
    "synchronous = FULL",
    "fullfsync = ON",
    "wal_autocheckpoint = 0",
    f"journal_size_limit = {LOG_BYTES}",
)


class FileConnection(sqlite3.Connection):
    """It has a `stamp` of the file if it takes no lock. What it read counts only if the stamp still holds."""

    path: Path
    stamp: tuple[int, ...] | None = None

    def was_overtaken(self) -> bool:
        return self.stamp is not None and self.stamp != _stamp(self.path)


def sqlite_engine(path: Path, untouched: bool) -> Engine:
    """Only a writer's connections are pooled. For others, how to open the file depends on the moment."""
    pooled = not untouched and _is_writable(path)
    return create_engine(
        URL.create("sqlite", database=str(path)),
        creator=lambda: open_file(path, untouched),
        poolclass=QueuePool if pooled else NullPool,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
    )


def open_file(path: Path, untouched: bool) -> FileConnection:
    """A connection in autocommit. With `untouched`, closing it does not fold a log that it found into the file."""
    if _is_writable(path):
        return _open(path, "mode=ro" if untouched and _beside(path, "-wal").exists() else "mode=rwc")
    for _ in range(_ATTEMPTS):
        try:
            return _open_read_only(path)
        except sqlite3.OperationalError:
            if not _allowed(path, os.R_OK):
                raise
            time.sleep(0.01)  # a writer may be just setting up its log, or removing it
    return _open_read_only(path)


def log_is_long(path: Path) -> bool:
    try:
        return _beside(path, "-wal").stat().st_size > LOG_BYTES
    except OSError:
        return False


def _open_read_only(path: Path) -> FileConnection:
    """To lock a file in WAL mode SQLite would create its companions, which fails or else shuts out the file's owner."""
    stamp = _stamp(path)  # first, so that no write falls between this and finding that there is no log
    if not _beside(path, "-wal").exists():
        if _beside(path, "-journal").exists():
            return _open(path, "mode=ro")
        return _open(path, "immutable=1&mode=ro", stamp)
    if _beside(path, "-shm").exists() or _allowed(path.parent, os.W_OK):
        return _open(path, "mode=ro&readonly_shm=1")
    # A copy of a file and its log. In exclusive mode the log's index is kept in memory.
    return _open(path, "mode=ro&vfs=unix-none", stamp, "locking_mode = EXCLUSIVE")


def _open(path: Path, how: str, stamp: tuple[int, ...] | None = None, *first: str) -> FileConnection:
    connection = sqlite3.connect(
        f"{path.absolute().as_uri()}?{how}",
        timeout=BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
        factory=FileConnection,
        uri=True,
    )
    connection.path, connection.stamp = path, stamp
    try:
        for pragma in (*first, *_PRAGMAS):
            connection.execute(f"PRAGMA {pragma}").close()
    except BaseException:
        overtaken = connection.was_overtaken()
        connection.close()
        if overtaken:
            raise sqlite3.OperationalError("it changed while it was being opened") from None
        raise
    return connection


def _is_writable(path: Path) -> bool:
    room = _allowed(path.parent, os.W_OK) or _allowed(_beside(path, "-wal"), os.W_OK)
    return not os.path.exists(path) or (room and _allowed(path, os.W_OK))  # noqa: PTH110


def _allowed(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=os.access in os.supports_effective_ids)


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _stamp(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns
