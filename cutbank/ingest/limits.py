"""How much is read before a file is refused. docs/reading.md states these figures."""

from cutbank.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_SETTINGS_BYTES = 16 * 2**20
MAX_COLUMNS = 10_000
MAX_ROWS = 20_000_000
MAX_CELLS = 100_000_000
MAX_PACKING_DEPTH = 3


def check_bytes(name: str, size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        state = " once unpacked" if unpacked else ""
        raise InputError(f"{name}: larger than the limit of {MAX_BYTES // 2**20} MB{state}. Split it into parts.")


def check_shape(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, what in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (max(cells, rows * columns), MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name}: {count:,} {what} are more than the limit of {limit:,}. Split it into parts.")
