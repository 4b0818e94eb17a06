"""The command `ingest`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.display import counted
from cutbank.cli.group import project_folder
from cutbank.cli.output import Json, note, say, say_json, say_table
from cutbank.cli.reading_flags import with_reading_flags

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions
    from cutbank.scheduler.cycle.intake import Intake

_MOST_LISTED = 8
_MOST_CHANGES = 40


@with_reading_flags
def ingest(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, - for standard input, or a database URL.")
    ],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Keep values that differ from stored ones, as a revision.")
    ] = False,
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Take a portfolio's returns even if far larger than all stored ones.")
    ] = False,
    as_json: Json = False,
    *,
    options: "ReadOptions",
) -> None:
    """Store observations: all that the files hold, or nothing."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        intake = project.ingest(*map(_located, files), options=options, overwrite=overwrite, as_is=as_is)
    if as_json:
        say_json(asdict(intake))
    else:
        _report(intake)


def _located(file: str) -> str:
    """A file is looked for in the current folder, and then in the project's."""
    if file == "-" or "://" in file or Path(file).exists():
        return file
    beside = project_folder() / file
    return str(beside) if beside.exists() else file


def _report(intake: "Intake") -> None:
    say(f"rows       {intake.new:,} new, {intake.unchanged:,} unchanged, {intake.changed:,} changed")
    if intake.first is not None:
        say(f"range      {intake.first} to {intake.last}")
        say(f"variables  {_some(list(intake.variables))}")
    gaps = [first if first == last else f"{first} to {last}" for first, last in intake.gaps]
    say(f"gaps       {_some(gaps) or 'none'}")
    if intake.changes:
        say()
        rows = [(each.period, each.variable, repr(each.old), repr(each.new)) for each in intake.changes[:_MOST_CHANGES]]
        say_table(("period", "variable", "was", "now"), rows)
    if len(intake.changes) > _MOST_CHANGES:
        note(f"{counted(len(intake.changes) - _MOST_CHANGES, 'more value')} changed. The store keeps the old ones.")


def _some(texts: list[str]) -> str:
    more = f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more
