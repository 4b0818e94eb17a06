"""The files that match a project's patterns, and which of them are still being written."""

import glob
import os
import re
import stat
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.store.urls import parse_url

# The names that programs write under before they rename, and what a project itself keeps rewriting.
_NOT_DATA = re.compile(
    r"^(\.|~\$|cutbank\.(toml|db)$)|(\.(tmp|temp|part|partial|filepart|crdownload|swp|prom)|-wal|-shm|-journal|~)$",
    re.IGNORECASE,
)
_LONGEST_WAIT = 60.0


@dataclass(frozen=True)
class Arrival:
    """A file at one moment. `name` is as the pattern gives it; the times are in nanoseconds."""

    name: str
    path: Path
    size: int
    modified: int
    changed: int
    forecast: bool = False

    @classmethod
    def of(cls, name: str, path: Path, *, forecast: bool = False) -> Self | None:
        """None unless it is a regular file."""
        try:
            found = path.stat()
        except OSError:
            return None
        regular = stat.S_ISREG(found.st_mode)
        return cls(name, path, found.st_size, found.st_mtime_ns, found.st_ctime_ns, forecast) if regular else None

    @property
    def stamp(self) -> str:
        """Changes with any write, even by a copy that sets the modification time back."""
        return f"{self.size}:{self.modified}:{self.changed}"

    def is_current(self) -> bool:
        return self.of(self.name, self.path, forecast=self.forecast) == self


def arrivals(config: Config) -> list[Arrival]:
    """The matching files, oldest first, so that a later correction has the last word."""
    forecasts = _matching(config, config.schedule.forecasts)
    # However its path is spelt, a forecast must not also be taken for observations.
    taken = {(config.folder / name).resolve() for name in forecasts}
    names = {
        name
        for name in _matching(config, config.schedule.files)
        if not taken or (config.folder / name).resolve() not in taken
    }
    found = filter(
        None, (Arrival.of(name, config.folder / name, forecast=name in forecasts) for name in names | forecasts)
    )
    own = _own_database(config)
    data = (arrival for arrival in found if own is None or arrival.path.resolve() != own)
    return sorted(data, key=lambda arrival: (arrival.modified, arrival.name))


def _matching(config: Config, patterns: Sequence[str]) -> set[str]:
    return {
        name
        for pattern in patterns
        for name in glob.glob(os.path.expanduser(pattern), root_dir=config.folder, recursive=True)  # noqa: PTH111, PTH207
        if not _NOT_DATA.search(Path(name).name)
    }


def _own_database(config: Config) -> Path | None:
    """Under any name, the project's SQLite file is no delivery: it changes with each run."""
    with suppress(InputError):
        if (url := parse_url(config.database_url, config.folder)).drivername == "sqlite":
            return Path(str(url.database))
    return None


def settled(files: Sequence[Arrival], seconds: float, stop: Callable[[], bool]) -> list[Arrival]:
    """Those that stay as they are for `seconds`, and that no process in sight has open for writing.

    It waits for young files, though not beyond a minute.
    """
    # A file from a machine whose clock is ahead is timed from now.
    waits = [min(seconds, max(each.modified, each.changed) / 1e9 + seconds - time.time()) for each in files]
    soon = {each: wait for each, wait in zip(files, waits, strict=True) if wait <= _LONGEST_WAIT}
    end = time.monotonic() + max(soon.values(), default=0.0)
    while (left := end - time.monotonic()) > 0:
        if stop():
            return []
        time.sleep(min(left, 0.1))
    busy = _open_for_writing() if soon else set()
    return [each for each in soon if each.is_current() and str(each.path.resolve()) not in busy]


def _open_for_writing() -> set[str]:
    """Only Linux tells a file's mode, and only of the same user's processes unless this is root."""
    paths: set[str] = set()
    for process in psutil.process_iter() if psutil.LINUX else ():
        with suppress(psutil.Error, OSError):
            paths.update(file.path for file in process.open_files() if file.mode != "r")
    return paths
