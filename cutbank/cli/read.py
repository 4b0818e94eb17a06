"""The command `read`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.reading_flags import with_reading_flags

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions


@with_reading_flags
def read(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, - for standard input, or a database URL.")],
    *,
    options: "ReadOptions",
) -> None:
    """Print a file as it is understood: CSV, ISO time first, oldest first. Needs no project."""
    from cutbank import ingest

    reading = ingest.read(file, options)
    for note in reading.notes:
        print(ingest.plain(note), file=sys.stderr)
    frame = reading.frame
    if reading.frequency == "month" and frame.index.to_series().dt.is_month_start.all():
        frame = frame.set_axis(frame.index.to_series().dt.strftime("%Y-%m").rename(frame.index.name))
    sys.stdout.write(ingest.csv_text(frame))
