"""Cuts and points by content address, and the copy of them that a process keeps from period to period."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from sqlalchemy import Connection, func, select

from cutbank.errors import CutbankError
from cutbank.store.database import insert_rows
from cutbank.store.packing import from_bytes, pack, to_rows, widths
from cutbank.store.tables import blocks, checkpoints, function_variables, functions, unchecked
from cutbank.trainer.records import Learned, Signature

T = TypeVar("T")
Block = tuple[int, str, int, int, int, bytes]


@dataclass(frozen=True)
class _Loaded:
    """One function's joined blocks, up to a watermark."""

    watermark: int
    joined: Mapping[str, bytes] = field(default_factory=dict)


class FunctionCache:
    """The functions last asked for. It holds only what was committed, and no id is reused, so it cannot go stale."""

    def __init__(self) -> None:
        self._loaded: dict[int, _Loaded] = {}
        self._after = 0

    def load(
        self, connection: Connection, signatures: Mapping[int, Signature], after: int, watermark: int
    ) -> dict[int, Learned]:
        """What the functions with these ids gained between two watermarks, reading only the blocks not yet held."""
        loaded, behind, nothing = {}, defaultdict(list), _Loaded(after)
        for key in signatures:
            held = self._loaded.get(key, nothing)
            loaded[key] = held if held.watermark <= watermark and after == self._after else nothing
            if loaded[key].watermark < watermark:
                behind[loaded[key].watermark].append(key)
        for since, keys in behind.items():
            for batch in batches(keys):
                parts = _read_blocks(connection, batch, since, watermark)
                for key in batch:
                    before, kinds = loaded[key].joined, widths(signatures[key])
                    joined = {kind: b"".join([before.get(kind, b""), *parts.pop((key, kind), [])]) for kind in kinds}
                    loaded[key] = _Loaded(watermark, joined)
        self._loaded, self._after = loaded, after
        return {
            key: from_bytes(held.joined, signatures[key]) for key, held in loaded.items() if any(held.joined.values())
        }


def load_apart(
    connection: Connection, cache: FunctionCache, project_id: int, signatures: Mapping[int, Signature], watermark: int
) -> tuple[dict[int, Learned], dict[int, Learned]]:
    """The functions that have checked cuts or points at a watermark, and the others that have any from 1.0.0."""
    old = min(unchecked_watermark(connection, project_id), watermark)
    checked = cache.load(connection, signatures, old, watermark)
    rest = {key: signature for key, signature in signatures.items() if key not in checked}
    return checked, FunctionCache().load(connection, rest, 0, old) if old else {}


def unchecked_watermark(connection: Connection, project_id: int) -> int:
    """The project's last checkpoint that release 1.0.0 saved, or 0."""
    return connection.scalar(select(unchecked.c.watermark).where(unchecked.c.project_id == project_id)) or 0


def batches(items: Iterable[T]) -> Iterator[list[T]]:
    """Lists short enough for an IN clause."""
    listed = list(items)
    return (listed[start : start + 500] for start in range(0, len(listed), 500))


def latest_watermark(connection: Connection, project_id: int) -> int:
    return connection.scalar(select(func.max(checkpoints.c.id)).where(checkpoints.c.project_id == project_id)) or 0


def find_functions(connection: Connection, project_id: int, signatures: Mapping[str, Signature]) -> dict[str, int]:
    """The ids of those of the addresses that are stored."""
    found = {}
    for batch in batches(signatures):
        query = select(functions).where(functions.c.project_id == project_id, functions.c.address.in_(batch))
        for row in connection.execute(query).all():
            signature = signatures[row.address]
            if (row.variables, row.members) != (len(signature.variables), signature.members):
                raise CutbankError(f"the function {row.address} is stored with other arguments than it now has")
            found[row.address] = row.id
    return found


def register_functions(connection: Connection, project_id: int, signatures: Mapping[str, Signature]) -> dict[str, int]:
    """The ids of all the addresses, adding those that are new."""
    ids = find_functions(connection, project_id, signatures)
    if new := {address: signature for address, signature in signatures.items() if address not in ids}:
        rows = [(project_id, address, len(each.variables), each.members) for address, each in new.items()]
        insert_rows(connection, functions, ("project_id", "address", "variables", "members"), rows)
        ids |= find_functions(connection, project_id, new)
        names = [(ids[address], *named) for address, each in new.items() for named in enumerate(each.variables)]
        insert_rows(connection, function_variables, function_variables.c.keys(), names)
    return ids


def read_signatures(connection: Connection, ids: Iterable[int]) -> dict[int, Signature]:
    found = {}
    for batch in batches(ids):
        names = defaultdict(list)
        query = select(function_variables).where(function_variables.c.function_id.in_(batch))
        for row in connection.execute(query.order_by(*function_variables.primary_key)):
            names[row.function_id].append(row.name)
        for row in connection.execute(select(functions).where(functions.c.id.in_(batch))):
            found[row.id] = Signature(tuple(names[row.id]), row.members)
    return found


def to_blocks(function_id: int, signature: Signature, learned: Learned) -> Iterator[Block]:
    for kind, rows in to_rows(learned):
        width = widths(signature)[kind]
        if rows.shape[1] != width:
            raise ValueError(f"{kind} of {rows.shape[1]} numbers do not fit a function of {signature}")
        for _, height, data in pack(rows):
            yield function_id, kind, height, width, zlib.crc32(data), data


def write_blocks(connection: Connection, checkpoint_id: int, packed: Iterable[Block]) -> None:
    columns = ("checkpoint_id", "function_id", "kind", "height", "width", "checksum", "data")
    insert_rows(connection, blocks, columns, ((checkpoint_id, *block) for block in packed))


def _read_blocks(connection: Connection, ids: list[int], since: int, until: int) -> dict[tuple[int, str], list[bytes]]:
    query = select(blocks.c.id, blocks.c.function_id, blocks.c.kind, blocks.c.checksum, blocks.c.data).where(
        blocks.c.function_id.in_(ids), blocks.c.checkpoint_id > since, blocks.c.checkpoint_id <= until
    )
    parts = defaultdict(list)
    # Sorted here: the database would copy every blob to do it.
    for key, function_id, kind, checksum, data in sorted(connection.execute(query).all(), key=lambda row: row[0]):
        if zlib.crc32(data) != checksum:
            raise CutbankError(f"stored {kind} are damaged (block {key}): run `cutbank db check`, and restore a backup")
        parts[function_id, kind].append(data)
    return parts
