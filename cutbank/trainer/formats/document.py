"""JSON files: reading within limits, values that know their place, and writing all or nothing."""

import codecs
import gzip
import json
import math
import os
import uuid
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from cutbank.errors import InputError
from cutbank.sqlite_files import belongs_to_database
from cutbank.trainer.modelling.names import suggestion

MAX_BYTES = 256 * 2**20
MAX_NESTING = 64
MAX_VALUES = 20_000_000

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", type(None): "null"}


@dataclass(frozen=True, slots=True)
class Entry:
    """A JSON value, and the way to it for messages."""

    value: Any
    key: str | int = ""
    parent: "Entry | None" = None

    @property
    def place(self) -> str:
        if self.parent is None:
            return ""
        if isinstance(self.key, int) or not self.key.isidentifier():
            return f"{self.parent.place}[{self.key!r}]"
        return f"{self.parent.place}.{self.key}".removeprefix(".")

    def refuse(self, reason: str, error: type[InputError] = InputError) -> NoReturn:
        raise error(f"{self.place or 'the top level'}: {reason}") from None

    def __getitem__(self, key: str) -> "Entry":
        if key not in self._of(dict):
            self.refuse(f"the key {key!r} is missing")
        return Entry(self.value[key], key, self)

    def get(self, key: str, default: object) -> "Entry":
        return Entry(self._of(dict).get(key, default), key, self)

    def items(self) -> Iterator[tuple[str, "Entry"]]:
        return ((key, Entry(value, key, self)) for key, value in self._of(dict).items())

    def elements(self) -> list["Entry"]:
        return [Entry(value, at, self) for at, value in enumerate(self._of(list))]

    def only(self, known: Collection[str]) -> None:
        """Refuse other keys, since a misspelt optional key would silently change the problem."""
        for key in self._of(dict):
            if key not in known:
                self.refuse(f"the key {key!r} is unknown{suggestion(key, known)}")

    def text(self) -> str:
        return str(self._of(str))

    def number(self, *, infinite: bool = False) -> float:
        if type(self.value) not in (int, float):
            self.refuse(f"expected a number, but found {self._kind()}")
        try:
            number = float(self.value)
        except OverflowError:
            self.refuse("the number is too large")
        if math.isnan(number) or (math.isinf(number) and not infinite):
            self.refuse(f"expected a finite number, but found {number}")
        return number

    def _of(self, kind: type) -> Any:
        if type(self.value) is not kind:
            self.refuse(f"expected {_KINDS[kind]}, but found {self._kind()}")
        return self.value

    def _kind(self) -> str:
        return _KINDS.get(type(self.value), "a number")


def read_json(path: Path) -> Entry:
    """Plain or gzip, in UTF-8, UTF-16 or UTF-32. Messages leave the file's name to the caller."""
    text = _decode(_unpack(path))
    _check_shape(text)
    try:
        return Entry(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def write_json(content: object, path: Path) -> None:
    """Compressed if the name ends in .gz. An old file is replaced only by a whole new one."""
    if belongs_to_database(path):
        raise InputError(f"{path}: this would replace a database")
    encoded = json.dumps(content, allow_nan=False, separators=(",", ":")).encode() + b"\n"
    if path.suffix.lower() == ".gz":
        encoded = gzip.compress(encoded, mtime=0)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must be written to, never replaced
            path.write_bytes(encoded)
            return
        target = path.resolve()
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(encoded)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _unpack(path: Path) -> bytes:
    if belongs_to_database(path):
        raise InputError("part of a SQLite database, where JSON is expected")
    too_large = InputError(f"larger than the limit of {MAX_BYTES // 2**20} MB, unpacked")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise too_large
            packed = file.peek(2).startswith(b"\x1f\x8b")
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data are damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise too_large
    return content


def _decode(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    try:
        text = codecs.decode(content, encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: the text is not {encoding.upper()}. Save the file as UTF-8") from None
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _check_shape(text: str) -> None:
    """Measure nesting and size from the punctuation, before the parser spends its stack and memory on them."""
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    too_many = InputError(f"holds more than the limit of {MAX_VALUES:,} values")
    marks = marks.replace(b'""', b"")
    if len(marks) > 3 * MAX_VALUES:
        raise too_many
    codes = np.frombuffer(marks, dtype=np.uint8)
    quotes = codes == ord('"')
    codes = codes[~(quotes | np.logical_xor.accumulate(quotes))]
    opens, closes = (codes == ord("[")) | (codes == ord("{")), (codes == ord("]")) | (codes == ord("}"))
    if len(codes) - np.count_nonzero(closes) > MAX_VALUES:
        raise too_many
    if np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {key!r} is repeated within one object, so one of its values would be lost")
    return members
