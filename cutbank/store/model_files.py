"""The files that a model was built from, each content once, so that a decision outlives edits of them."""

import hashlib

from sqlalchemy import select

from cutbank.errors import CutbankError
from cutbank.store.scope import Scope
from cutbank.store.tables import model_files
from cutbank.store.urls import redact


def file_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class ModelFiles:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._mine = model_files.c.project_id == scope.id

    def keep(self, content: bytes) -> None:
        """Store a content under its digest, unless it has a URL with a password, which no table may hold."""
        digest = file_digest(content)
        with self._scope.write() as connection:
            if connection.scalar(select(model_files.c.digest).where(self._mine, model_files.c.digest == digest)):
                return
            text = content.decode(errors="replace")
            if redact(text) == text:
                row = {"project_id": self._scope.id, "digest": digest, "content": content}
                connection.execute(model_files.insert(), row)

    def get(self, digest: str) -> bytes | None:
        query = select(model_files.c.content).where(self._mine, model_files.c.digest == digest)
        with self._scope.read() as connection:
            content: bytes | None = connection.scalar(query)
        if content is not None and file_digest(content) != digest:
            raise CutbankError(f"the stored model file {digest[:12]} is damaged: restore a backup")
        return content
