"""Results to standard output and notes to standard error. Users' text is never markup or a control sequence."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TextIO

import typer

from cutbank.ingest.export import plain
from cutbank.passwords import hide_passwords
from cutbank.scheduler import logs

Json = Annotated[bool, typer.Option("--json", help="Print JSON, for machines.")]


class PasswordFilter:
    """Standard error with no passwords, whoever writes: the argument parser, a library's warning or a traceback."""

    def __init__(self, stream: TextIO) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> int:
        self.unfiltered.write(hide_passwords(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


def say(text: object = "") -> None:
    """A line of the result."""
    print(plain(hide_passwords(str(text))), flush=True)


def note(text: object = "", /, **fields: object) -> None:
    """A line about the work. `fields` show only in a log of JSON lines."""
    line = logs.line(str(text), fields) if logs.structured() else plain(hide_passwords(str(text)))
    # Past the filter, which could cut a quote out of JSON. One write, so that the lines of several threads stay whole.
    stream = sys.stderr.unfiltered if isinstance(sys.stderr, PasswordFilter) else sys.stderr
    stream.write(f"{line}\n")
    stream.flush()


def say_json(value: object) -> None:
    """One line of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_finite(value), default=str), flush=True)


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float | None) -> str:
    """Six significant digits, or a dash for a value not yet found."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value + 0.0:.6g}"


def certificate(kind: str | None, confidence: float | None, relaxed: bool = False) -> str | None:
    """A statistical one is never named without its level, nor one of a relaxation without saying so."""
    named = kind if confidence is None else f"{kind}, {100 * confidence:g}% confidence"
    return f"{named}, with later stages relaxed" if kind and relaxed else named


def percent(share: float | None) -> str:
    """A gap or another share, or a dash."""
    if share is None:
        return "-"
    return f"{share:.2%}" if share >= 1e-4 or share < 1e-12 else f"{100 * share:.1g}%"


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns, numbers to the right. Nothing is cut off or wrapped, so that a line is always one row."""
    from rich.cells import cell_len

    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    lines = [""] * len(cells)
    for column in zip(*cells, strict=True):
        width = max(map(cell_len, column))
        right = all(map(_is_number, column[1:]))
        for position, text in enumerate(column):
            padding = " " * (width - cell_len(text))
            lines[position] += (padding + text if right else text + padding) + "  "
    print("\n".join(line.rstrip() for line in lines), flush=True)


def _cell(value: object) -> str:
    text = number(value) if isinstance(value, float) else "" if value is None else plain(value)
    return text.replace("\n", "\\n").replace("\t", "\\t")


def _is_number(text: str) -> bool:
    try:
        float(text.removesuffix("%"))
    except ValueError:
        return text in ("", "-")
    return True
