"""Telling SQLite's files from others without opening them.

Closing any descriptor of a file drops every POSIX lock that the process holds on it. The next client to leave then
deletes the log of a database that is still in use. So ask here before reading or replacing a path that a user named.
"""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

_SMALLEST_PAGE = 512
_COMPANIONS = ("-wal", "-shm", "-journal")


def is_database(path: Path) -> bool:
    """Whether it is a SQLite database, sound or not."""
    return not _is_companion(path) and _sqlite_takes(path)


def belongs_to_database(path: Path) -> bool:
    """Whether it is a SQLite database, or one of the files that SQLite keeps beside it."""
    return _is_companion(path) or _sqlite_takes(path)


def _is_companion(path: Path) -> bool:
    """Told by its name: these hold locks too, which even SQLite would drop if it opened one as a database."""
    name = os.path.realpath(path)
    return any(name.endswith(ending) and _sqlite_takes(Path(name.removesuffix(ending))) for ending in _COMPANIONS)


def _sqlite_takes(path: Path) -> bool:
    """SQLite reads the header for us, since it puts off closing a database until the process has no lock on it."""
    try:
        # A pipe can be read only once, and SQLite takes an empty file for a new database.
        if not path.is_file() or path.stat().st_size < _SMALLEST_PAGE:
            return False
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1&mode=ro", uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except OSError:
        return False
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_CORRUPT")
    return True
