"""The `read` command, and the reading flags that it shares with `ingest`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cutbank.errors import InputError

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False, rich_help_panel="Reading")


Columns = Annotated[str | None, _flag("--columns", "A,B", "Keep these columns. A * stands for any text.")]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", "The text encoding, such as cp1250.")]
Separator = Annotated[str | None, _flag("--separator", "CHAR", "The character between cells, or tab or space.")]
Decimal = Annotated[str | None, _flag("--decimal", "MARK", "The decimal mark: point or comma.")]
Missing = Annotated[list[str] | None, _flag("--missing", "MARK", "One more mark for a missing value. Repeatable.")]
NoSentinels = Annotated[bool, _flag("--no-sentinels", "", "Read -99.99, -999 and the like as real values.")]
TimeColumn = Annotated[str | None, _flag("--time-column", "NAME", "The column of dates, by name or number from 1.")]
SeriesColumn = Annotated[str | None, _flag("--series-column", "NAME", "The column that says which series a row is of.")]
DateOrder = Annotated[str | None, _flag("--date-order", "ORDER", "dmy, mdy or ymd; my or ym for months.")]
DateFormat = Annotated[str | None, _flag("--date-format", "FORMAT", "A strptime format such as %d%m%Y, or serial.")]
GridYear = Annotated[str | None, _flag("--grid-year", "WHICH", "start or end: what names a row of Oct to Sep.")]
Timezone = Annotated[str | None, _flag("--timezone", "ZONE", "The zone of local times, such as Europe/Oslo.")]
Member = Annotated[str | None, _flag("--member", "NAME", "The file to take from a zip archive.")]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", "The worksheet, by name or number from 1.")]
Table = Annotated[str | None, _flag("--table", "N", "One of several tables, by number from 1 or words of its title.")]
Query = Annotated[str | None, _flag("--query", "SQL", "The query to run, when FILE is a database or its URL.")]


def read_options(*, columns: str | None = None, no_sentinels: bool = False, **flags: object) -> "ReadOptions":
    """Options from the flags, named as `read`'s parameters are. Flags not given leave the configuration alone."""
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


def read(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, - for standard input, or a database URL.")],
    columns: Columns = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    missing: Missing = None,
    no_sentinels: NoSentinels = False,
    time_column: TimeColumn = None,
    series_column: SeriesColumn = None,
    date_order: DateOrder = None,
    date_format: DateFormat = None,
    grid_year: GridYear = None,
    timezone: Timezone = None,
    member: Member = None,
    sheet: Sheet = None,
    table: Table = None,
    query: Query = None,
) -> None:
    """Print a file as it is understood: CSV, ISO time first, oldest first. Needs no project."""
    from cutbank import ingest

    options = read_options(
        columns=columns,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        missing=missing,
        no_sentinels=no_sentinels,
        time_column=time_column,
        series_column=series_column,
        date_order=date_order,
        date_format=date_format,
        grid_year=grid_year,
        timezone=timezone,
        member=member,
        sheet=sheet,
        table=table,
        query=query,
    )
    reading = ingest.read(file, options)
    for note in reading.notes:
        print(ingest.plain(note), file=sys.stderr)
    frame = reading.frame
    if reading.frequency == "month" and frame.index.to_series().dt.is_month_start.all():
        frame = frame.set_axis(frame.index.to_series().dt.strftime("%Y-%m").rename(frame.index.name))
    sys.stdout.write(ingest.csv_text(frame))
