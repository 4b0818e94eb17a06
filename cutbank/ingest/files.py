"""Opening a source: what it holds is told from its bytes, never from its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.decoding import decode, read_bytes
from cutbank.ingest.formats import delimited, typed, workbooks
from cutbank.ingest.grid import Grid, Table, listing, name_matches, quoted
from cutbank.ingest.options import ReadOptions, option
from cutbank.server_urls import parseable
from cutbank.sqlite_files import belongs_to_database, is_database

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_STREAMS = ((rb"\x1f\x8b", gzip), (rb"BZh[1-9]1AY", bz2), (rb"\xfd7zXZ\x00", lzma))
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def name_of(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, pd.DataFrame):
        return "DataFrame"
    text = os.fspath(source)
    return "standard input" if text == "-" else typed.without_secrets(text) if _is_url(text) else text


def _is_url(text: str) -> bool:
    return re.match(r"[a-zA-Z][\w+]+://", text) is not None


def contents(source: Source, options: ReadOptions, notes: list[str]) -> Iterator[Grid | Table]:
    """The places where a source's table may be: one, or a workbook's sheets."""
    name = name_of(source)
    if isinstance(source, pd.DataFrame):
        return iter([typed.from_frame(source, name)])
    text = os.fspath(source)
    if _is_url(text):
        return iter([typed.from_query(parseable(text), options.query)])
    if text == "-":
        content = sys.stdin.buffer.read(limits.MAX_BYTES + 1)
        limits.check_bytes(name, len(content))
    elif is_database(Path(text)):
        return iter([typed.from_query(f"sqlite:///{text}", options.query)])
    elif belongs_to_database(Path(text)):
        raise InputError(f"{name}: a working file of a SQLite database. Name the database itself.")
    else:
        content = read_bytes(Path(text))
    return _opened(content, name, options, notes)


def _opened(content: bytes, name: str, options: ReadOptions, notes: list[str]) -> Iterator[Grid | Table]:
    for _ in range(limits.MAX_PACKING_DEPTH + 1):
        try:
            unpacked = _unpack(content, name, options.member)
        except _DAMAGE as error:
            raise InputError(f"{name}: cannot be unpacked, as it is damaged, cut short or locked: {error}") from None
        if unpacked is None:
            break
        content, name = unpacked
    else:
        raise InputError(f"{name}: packed more than the limit of {limits.MAX_PACKING_DEPTH} times over.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.sheets(content, name, options.sheet, notes)
    if content.startswith(b"PAR1") and b"\0" in content:
        return iter([typed.from_parquet(content, name)])
    text = decode(content, name, options.encoding, notes)
    return iter([delimited.split(text, name, options.separator, options.skip_rows)])


def _unpack(content: bytes, name: str, member: str | None) -> tuple[bytes, str] | None:
    """One layer of packing removed, with the name of what was inside. None if there is no such layer."""
    for signature, codec in _STREAMS:
        if re.match(signature, content):
            with codec.open(io.BytesIO(content)) as stream:
                pieces, size = [], 0
                while piece := stream.read(2**24):
                    pieces.append(piece)
                    size += len(piece)
                    limits.check_bytes(name, size, unpacked=True)
            return b"".join(pieces), name
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            limits.check_bytes(name, sum(entry.file_size for entry in archive.infolist()), unpacked=True)
            workbooks.check_extent(archive, name)
            return None
        entry = _choose_member(archive, name, member)
        limits.check_bytes(name, entry.file_size, unpacked=True)
        with archive.open(entry) as stream:
            return stream.read(entry.file_size + 1), f"{name} ({entry.filename})"


def _choose_member(archive: zipfile.ZipFile, name: str, member: str | None) -> zipfile.ZipInfo:
    entries = [entry for entry in archive.infolist() if not re.search(r"(^|/)(\.[^/]|__MACOSX)|/$", entry.filename)]
    if not entries:
        raise InputError(f"{name}: the archive is empty.")
    if member is None:
        papers = r"(^|/)(readme|licen[cs]e|metadata)|\.(pdf|md|html?)$"
        chosen = [entry for entry in entries if not re.search(papers, entry.filename, re.IGNORECASE)] or entries
    else:
        chosen = [
            entry
            for entry in entries
            if name_matches(member, entry.filename) or name_matches(member, PurePosixPath(entry.filename).name)
        ]
    if len(chosen) == 1:
        return chosen[0]
    problem = "several files" if chosen else f"no file {quoted(member or '')}"
    names = [entry.filename for entry in chosen or entries]
    raise InputError(f"{name}: holds {problem}. Choose one of {listing(names)} with {option('member', names[0])}.")
