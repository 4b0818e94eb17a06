"""The flags that say how to read a file, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cutbank.errors import InputError

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions


def _flag(name: str, metavar: str, text: str, kind: Any = str | None) -> inspect.Parameter:
    option = typer.Option(name, metavar=metavar, help=text, show_default=False, rich_help_panel="Reading")
    return inspect.Parameter(
        name.partition("/")[0].removeprefix("--").replace("-", "_"),
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )


_FLAGS = (
    _flag("--columns", "A,B", "Keep these columns. A * stands for any text."),
    _flag("--encoding", "NAME", "The text encoding, such as cp1250."),
    _flag("--separator", "CHAR", "The character between cells, or tab or space."),
    _flag("--decimal", "MARK", "The decimal mark: point or comma."),
    _flag("--missing", "MARK", "One more mark for a missing value. Repeatable.", list[str] | None),
    _flag("--no-sentinels", "", "Read -99.99, -999 and the like as real values.", bool),
    _flag("--time-column", "NAME", "The column of dates, by name or number from 1."),
    _flag("--time-parts", "PARTS", "The columns of a split time, such as year=2,month=3,day=4."),
    _flag("--times", "WHICH", "start or end: which end of its interval a time marks."),
    _flag("--across", "WHAT", "hours or days: what numbered columns stand for."),
    _flag("--transactions/--no-transactions", "", "Add up rows that are single sales or trades.", bool | None),
    _flag("--series-column", "NAME", "The column that says which series a row is of."),
    _flag("--date-order", "ORDER", "dmy, mdy or ymd; my, wy, qy or the reverse for months, weeks, quarters."),
    _flag("--date-format", "FORMAT", "A strptime format such as %d%m%Y, or serial."),
    _flag("--grid-year", "WHICH", "start or end: what names a row of Oct to Sep."),
    _flag("--timezone", "ZONE", "The zone of local times, such as Europe/Oslo."),
    _flag("--member", "NAME", "The file to take from a zip archive."),
    _flag("--sheet", "NAME", "The worksheet, by name or number from 1."),
    _flag("--table", "N", "One of several tables, by number from 1 or words of its title."),
    _flag("--skip-rows", "N", "Leave out the first N lines."),
    _flag("--skip-footer", "N", "Leave out the last N lines that are not empty."),
    _flag(
        "--skip-matching",
        "TEXT",
        "Leave out rows with such a cell. A * stands for any text. Repeatable.",
        list[str] | None,
    ),
    _flag("--query", "SQL", "The query to run, when FILE is a database or its URL."),
)


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. They reach it as one `ReadOptions`, in its keyword parameter `options`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        options = _read_options(**{flag.name: arguments.pop(flag.name) for flag in _FLAGS})
        command(**arguments, options=options)

    # Typer finds a command's parameters in these two attributes.
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
    with_flags.__signature__ = inspect.Signature([*own, *_FLAGS])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in (*own, *_FLAGS)}
    return with_flags


def _read_options(*, columns: str | None, no_sentinels: bool, **flags: object) -> "ReadOptions":
    """Flags that were not given stay unset, and so leave the configuration alone."""
    import csv

    from pydantic import ValidationError

    from cutbank.ingest import ReadOptions

    given = {key: value for key, value in flags.items() if value is not None and value != []}
    if columns is not None:
        given["columns"] = [name.strip() for name in next(csv.reader([" ".join(columns.splitlines())]), [])]
    if no_sentinels:
        given["sentinels"] = False
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}.") from None
