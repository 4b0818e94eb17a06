"""JSON as the store keeps it: valid for SQL's own JSON functions, and with no password."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, select, text

from cutbank.store.records import Json
from cutbank.store.tables import configurations
from cutbank.store.urls import redact


def to_json(value: object) -> str:
    """Keys keep their order, and floats come back exactly. Infinity is written 1e999, and NaN as null."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers, without the time that importing it takes
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(str(key))}: {to_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null" if math.isnan(value) else "1e999" if value > 0 else "-1e999"
    return json.dumps(redact(value) if isinstance(value, str) else value)


def from_json(content: str | None) -> dict[str, Any]:
    return {} if content is None else dict(json.loads(content))


def digest_of(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()


def configuration_id(connection: Connection, configuration: Json) -> int:
    """The id of this configuration, which is stored once however often it is used."""
    content = to_json(configuration)
    known = select(configurations.c.id).where(configurations.c.digest == digest_of(content))
    if (found := connection.scalar(known)) is not None:
        return int(found)
    connection.execute(
        text("INSERT INTO configurations (digest, content) VALUES (:digest, :content) ON CONFLICT DO NOTHING"),
        {"digest": digest_of(content), "content": content},
    )
    return int(connection.execute(known).scalar_one())
