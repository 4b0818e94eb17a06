"""Bytes from a path, and text from bytes."""

import codecs
import os
import re
from pathlib import Path

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.options import option
from cutbank.sqlite_files import belongs_to_database

# An accented letter, a quote, a dash or the euro sign in UTF-8. Read as Windows-1252 these would be nonsense.
_WESTERN_UTF8 = rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]"
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    if belongs_to_database(path):
        raise InputError(f"{path}: part of a SQLite database, where a plain file is expected.")
    try:
        limits.check_bytes(str(path), path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(limits.MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    limits.check_bytes(str(path), len(content))
    return content


def read_text(path: str | os.PathLike[str]) -> str:
    """A small text file as any editor saves it, with no byte-order mark and with plain line feeds."""
    content = read_bytes(Path(path))
    if len(content) > limits.MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MAX_SETTINGS_BYTES // 2**20} MB.")
    return decode(content, str(path), None, [], fix="Save it as UTF-8.")


def decode(content: bytes, name: str, encoding: str | None, notes: list[str], *, fix: str | None = None) -> str:
    """Text with line feeds. A byte-order mark outranks `encoding`, as it is the file's own word."""
    fix = fix or f"Name its encoding, such as {option('encoding', 'cp1251')}."
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding) or _wide_encoding(content)
    if encoding is None and b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(f"{name}, line {line}: holds a zero byte, so the file is damaged or is not text.")
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        western = None if encoding else _as_western(content)
        if western is not None and re.search(_WESTERN_UTF8, content):
            mixed = "this line is not UTF-8, though other text in the file is"
            raise InputError(f"{name}, line {line}: {mixed}. Type its special characters again.") from None
        if western is None:
            raise InputError(f"{name}, line {line}: the text is not {encoding or 'UTF-8'}. {fix}") from None
        notes.append(f"{name}: not UTF-8, so read as Windows-1252. If names look wrong, set --encoding.")
        text = western
    # Files joined end to end keep their marks in the middle, and DOS tools end a file with control-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(content: bytes) -> str | None:
    """Western text has lone accents. A run of high bytes is another script, whose code page cannot be told."""
    if re.search(rb"[\x80-\x9f\xa1-\xff]{4}", content):
        return None
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return None
