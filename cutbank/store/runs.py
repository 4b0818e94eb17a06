"""What operating a project leaves behind: its runs, the files it has seen, and small notes to itself."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import select

from cutbank.errors import CutbankError, failure_text
from cutbank.store.database import insert_row, now
from cutbank.store.records import Run, SeenFile
from cutbank.store.scope import Scope
from cutbank.store.tables import files, memos, runs
from cutbank.store.urls import without_secrets


class Runs:
    """A run that its process could not finish is marked `crashed` by the next holder of the lease."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    @contextmanager
    def start(self, command: str) -> Iterator[Run]:
        """Log a run around a block. Set `status` or `error` on it to end as other than `succeeded`."""
        started = now()
        with self._scope.write() as connection:
            key = insert_row(
                connection, runs, project_id=self._scope.id, command=command, started_at=started, status="running"
            )
        run = Run(key, command, started)
        try:
            yield run
        except BaseException as error:
            if run.status == "running":
                run.status = "failed" if isinstance(error, Exception) else "interrupted"
            if isinstance(error, Exception):
                run.error = failure_text(error)
            with suppress(CutbankError):  # the first error is the one to tell
                self._finish(run)
            raise
        if run.status == "running":
            run.status = "succeeded"
        self._finish(run)

    def latest(self, limit: int = 1, status: str | None = None) -> list[Run]:
        """The latest runs, of one status if given, newest first."""
        query = select(runs).where(runs.c.project_id == self._scope.id).order_by(runs.c.id.desc()).limit(limit)
        with self._scope.read() as connection:
            rows = connection.execute(query if status is None else query.where(runs.c.status == status)).all()
        return [Run(row.id, row.command, row.started_at, row.finished_at, row.status, row.error) for row in rows]

    def _finish(self, run: Run) -> None:
        run.finished_at = now()
        run.error = _message(run.error, self._scope)
        with self._scope.write() as connection:
            ending = {"finished_at": run.finished_at, "status": run.status, "error": run.error}
            connection.execute(runs.update().where(runs.c.id == run.id), ending)


class Files:
    """The files that a service has picked up, so that it takes each content once."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def add(self, name: str, digest: str, error: str | None = None) -> None:
        row = {"name": _storable(name), "digest": digest, "error": _message(error, self._scope), "seen_at": now()}
        with self._scope.write() as connection:
            insert_row(connection, files, project_id=self._scope.id, **row)

    def latest(self, name: str) -> SeenFile | None:
        """What was last seen under this name."""
        query = select(files).where(files.c.project_id == self._scope.id, files.c.name == _storable(name))
        with self._scope.read() as connection:
            row = connection.execute(query.order_by(files.c.id.desc()).limit(1)).first()
        return None if row is None else SeenFile(name, row.digest, row.error, row.seen_at)


class Memos:
    """Named values that the store does not look into, such as the rows that an ingest carries over to the next."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._mine = memos.c.project_id == scope.id

    def get(self, name: str) -> bytes | None:
        with self._scope.read() as connection:
            content: bytes | None = connection.scalar(select(memos.c.content).where(self._mine, memos.c.name == name))
        return content

    def set(self, name: str, content: bytes | None) -> None:
        """Replace the value, or with None remove it."""
        with self._scope.write() as connection:
            connection.execute(memos.delete().where(self._mine, memos.c.name == name))
            if content is not None:
                connection.execute(memos.insert(), {"project_id": self._scope.id, "name": name, "content": content})


def _message(error: str | None, scope: Scope) -> str | None:
    return None if error is None else _storable(without_secrets(error, scope.database.url))


def _storable(text: str) -> str:
    """Text from a file name or an error may hold what a database refuses: lone surrogates and null characters."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
