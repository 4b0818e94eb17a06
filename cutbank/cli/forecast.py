"""The command `forecast`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.group import project_folder
from cutbank.cli.ingest import _located, _some
from cutbank.cli.output import Json, say, say_json
from cutbank.cli.reading_flags import with_reading_flags

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions


@with_reading_flags
def forecast(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, - for standard input, or a database URL.")
    ],
    issued: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="The first period that may use them. By default the next.")
    ] = None,
    as_json: Json = False,
    *,
    options: "ReadOptions",
) -> None:
    """Store values for periods still to come. A `member` column makes an ensemble."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        intake = project.forecast(*map(_located, files), issued=issued, options=options)
    if as_json:
        say_json(asdict(intake))
        return
    say(f"issued     {intake.issued}")
    say(f"values     {intake.new:,} new, {intake.unchanged:,} unchanged")
    say(f"range      {intake.first} to {intake.last}")
    say(f"variables  {_some(list(intake.variables))}")
    if intake.members > 1:
        say(f"members    {intake.members:,}")
