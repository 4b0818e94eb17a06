"""Taking in the files that `[schedule]` names: each content once, and a bad one with no harm to the others."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from cutbank.config.project import Config
from cutbank.config.secrecy import scrub
from cutbank.errors import CutbankError, InputError, failure_text
from cutbank.scheduler import logs
from cutbank.scheduler.channels.arrivals import Arrival, arrivals, settled
from cutbank.scheduler.cycle.loop import Stop, writing
from cutbank.sqlite_files import belongs_to_database
from cutbank.store.observations import OverwriteError
from cutbank.store.projects import Records

_REFUSED = "refused_files"
_MOST_CHANGES = 20


class _MovedError(CutbankError):
    """A file changed while it was being read."""


@dataclass(frozen=True)
class _Parcel:
    """A file, the hash of its content, and the settings it is read with."""

    file: Arrival
    content: str
    settings: str

    @property
    def digest(self) -> str:
        return f"{self.content} {self.file.stamp} {self.settings}"


def _content_of(file: Arrival) -> str:
    if belongs_to_database(file.path):
        return "database"  # refused whatever it holds, and never to be opened as a plain file
    with file.path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def refused_files(config: Config, records: Records) -> dict[str, str]:
    """The reason for each refused file that is still there."""
    refused: dict[str, str] = json.loads(records.memos.get(_REFUSED) or b"{}")
    return {name: error for name, error in refused.items() if (config.folder / name).exists()}


class Inbox:
    """One look at a project's files. `on_refusal(name, error)` is called once for each bad content."""

    def __init__(self, config: Config, records: Records, on_refusal: Callable[[str, str], object]) -> None:
        self._config, self._records, self._on_refusal = config, records, on_refusal
        # A refused file gets another chance once something that may have refused it is edited.
        tables = [config.stored().get(key) for key in ("data", "model")]
        reading = tables, config.schedule.overwrite, *config.process.known
        self._settings = hashlib.sha256(json.dumps(reading, sort_keys=True).encode()).hexdigest()[:16]
        self._waiting: list[str] = []

    def collect(self, stop: Stop) -> list[str]:
        """Ingest what is new, and give the names of the files still being written. With no news it writes nothing."""
        news = [file for file in arrivals(self._config) if self._is_news(file)]
        ready = settled(news, self._config.schedule.settle, stop)
        self._waiting = sorted(file.name for file in {*news} - {*ready})
        if ready:
            with writing(self._records):
                parcels = [parcel for file in ready if (parcel := self._open(file))]
                self._take([parcel for parcel in parcels if not parcel.file.forecast], stop)
                # One at a time, since a newer forecast replaces an older one.
                for parcel in (parcel for parcel in parcels if parcel.file.forecast):
                    self._take([parcel], stop)
        return self._waiting

    def _is_news(self, file: Arrival) -> bool:
        """Years of files are told from new ones without reading them."""
        seen = self._records.files.latest(file.name)
        if seen is None:
            return True
        _, stamp, settings = seen.digest.split()
        return stamp != file.stamp or (seen.error is not None and settings != self._settings)

    def _open(self, file: Arrival) -> _Parcel | None:
        """The file, unless its content was dealt with before."""
        try:
            content = _content_of(file)
        except PermissionError:
            content = "unreadable"  # the reader will say so
        except OSError:
            self._waiting.append(file.name)
            return None
        parcel, seen = _Parcel(file, content, self._settings), self._records.files.latest(file.name)
        if seen is not None:
            before, _, settings = seen.digest.split()
            if before == content and (seen.error is None or settings == self._settings):
                if seen.digest != parcel.digest:
                    self._records.files.add(file.name, parcel.digest, seen.error)
                return None
        return parcel

    def _take(self, parcels: Sequence[_Parcel], stop: Stop) -> None:
        # Together first: that is quicker, and a recipe may name columns that are spread over several files.
        if len(parcels) > 1 and self._ingest(parcels) is None:
            return
        failed: dict[_Parcel, str] = {}
        for parcel in parcels:
            if stop():
                return
            if (error := self._ingest([parcel])) is not None:
                failed[parcel] = error
        # One that cannot be read at all must not hold up those that need each other.
        readable = [parcel for parcel in failed if len(failed) > 1 and self._is_readable(parcel)]
        if 1 < len(readable) < len(parcels) and self._ingest(readable) is None:
            failed = {parcel: error for parcel, error in failed.items() if parcel not in readable}
        for parcel, error in failed.items():
            if not parcel.file.is_current():
                self._waiting.append(parcel.file.name)
                continue
            reason = error.removeprefix(f"{parcel.file.path}: ")
            self._mark({parcel: reason})
            self._on_refusal(parcel.file.name, reason)

    def _is_readable(self, parcel: _Parcel) -> bool:
        from cutbank.ingest import ReadOptions, prepare

        try:
            prepare([parcel.file.path], self._config.data, ReadOptions(columns=("*",)), memory=b"")
        except Exception:
            return False
        return True

    def _ingest(self, parcels: Sequence[_Parcel]) -> str | None:
        """Store the files and that they were seen in one transaction, or give the reason not to."""
        from cutbank.scheduler.cycle.forecast_intake import store_forecasts
        from cutbank.scheduler.cycle.intake import ingest_sources

        def seal() -> None:
            if not all(parcel.file.is_current() for parcel in parcels):
                raise _MovedError("it changed while it was being read")
            self._mark(dict.fromkeys(parcels))

        paths, overwrite = [parcel.file.path for parcel in parcels], self._config.schedule.overwrite
        try:
            if (file := parcels[0].file).forecast:
                stored = store_forecasts(self._config, self._records, paths, before_commit=seal)
                message = f"Stored the forecast {file.name}, as issued in {stored.issued}: {stored.new:,} new values."
                logs.event("forecast_stored", message, file=file.name, issued=stored.issued, new=stored.new)
                return None
            intake = ingest_sources(self._config, self._records, paths, overwrite=overwrite, before_commit=seal)
        except OverwriteError as error:
            advice = "To take corrections, set overwrite = true under [schedule], or use `cutbank ingest --overwrite`."
            return scrub("\n".join([*str(error).splitlines()[:-1], f"Nothing was stored. {advice}"]), self._config)
        except (InputError, _MovedError) as error:
            return scrub(str(error), self._config)
        except CutbankError:
            raise  # the database's trouble is no fault of the file
        except Exception as error:  # a file that trips the reader must not stop every later run
            return scrub(failure_text(error), self._config)
        names = [parcel.file.name for parcel in parcels]
        which = names[0] if len(names) == 1 else f"{len(names)} files"
        counts = {"new": intake.new, "unchanged": intake.unchanged, "changed": intake.changed}
        rows = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        logs.event("ingested", f"Ingested the rows of {which}: {rows}.", files=names, **counts)
        for change in intake.changes[:_MOST_CHANGES]:
            logs.event("corrected", f"Corrected {change}", logging.WARNING, **vars(change))
        return None

    def _mark(self, errors: Mapping[_Parcel, str | None]) -> None:
        with self._records.transaction():
            refused: dict[str, str | None] = dict(refused_files(self._config, self._records))
            for parcel, error in errors.items():
                self._records.files.add(parcel.file.name, parcel.digest, error)
                refused[parcel.file.name] = error
            kept = {name: error for name, error in refused.items() if error is not None}
            self._records.memos.set(_REFUSED, json.dumps(kept).encode() if kept else None)
