"""`cutbank db`: upkeep of the database, with all the projects in it."""

import os
import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.group import project_folder
from cutbank.cli.output import note, say, say_table
from cutbank.errors import CutbankError, InputError

if TYPE_CHECKING:
    from cutbank.store.database import Database

app = typer.Typer(help="Upgrade, check, back up, restore or prune the database.", no_args_is_help=True)

Url = Annotated[str | None, typer.Option("--database", metavar="URL", help="A database other than the project's.")]


@app.command()
def upgrade(database: Url = None) -> None:
    """Bring the database up to date. A SQLite file is backed up first."""
    from cutbank.store import backup, schema

    with _connect(database) as connected:
        former, copy = backup.upgrade(connected)
    if copy:
        say(f"Backed up to {copy}")
    if former == schema.REVISIONS[-1]:
        say(f"{connected.location} is up to date (version {former})")
    else:
        say(f"{'Upgraded' if former else 'Created'} {connected.location} (version {schema.REVISIONS[-1]})")


@app.command()
def check(database: Url = None) -> None:
    """Look for damage and for records that disagree. Exits with 1 if there is any."""
    from cutbank.store import schema
    from cutbank.store.check import check as find_faults

    with _connect(database, untouched=True) as connected:
        revision = schema.existing_revision(connected)
        faults = find_faults(connected)
    if revision != schema.REVISIONS[-1]:
        note("It is from an older version of Cutbank, and stays so: its records are checked in an upgraded copy.")
    for fault in faults:
        say(fault)
    if faults:
        raise CutbankError(f"{connected.location} failed its check")
    say(f"{connected.location} is ok")


@app.command()
def backup(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A new file, or a folder for a dated one. Default: the project's folder."
        ),
    ] = None,
    database: Url = None,
) -> None:
    """Copy the database to a SQLite file, while runs go on."""
    from cutbank.store.backup import back_up, stamp

    target = project_folder() if file is None else _not_a_url(file)
    if target.is_dir():
        target /= f"cutbank-{stamp()}.db"
    with _connect(database, untouched=True) as connected:
        back_up(connected, target)
    say(f"Backed up {connected.location} to {target}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or any SQLite database of Cutbank's.")],
    database: Url = None,
) -> None:
    """Fill a new or empty database from a backup. This also moves SQLite to PostgreSQL."""
    from cutbank.store import backup

    with _connect(f"sqlite:///{_not_a_url(file).resolve()}", untouched=True) as source, _connect(database) as connected:
        backup.restore(source, connected)
    say(f"Restored {file} to {connected.location}")


@app.command()
def prune(
    before: Annotated[
        str | None,
        typer.Option(
            metavar="PERIOD",
            help="Also remove the cuts and points of earlier decisions. They stay logged, but cannot be replayed.",
        ),
    ] = None,
    backtests: Annotated[bool, typer.Option("--backtests", help="Also remove backtests and tuning results.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would go, and remove nothing.")] = False,
    database: Url = None,
) -> None:
    """Remove cuts, points and fits that no decision refers to.

    It prunes this project, or with --database every project in the database.
    """
    from cutbank.store import prune as pruning
    from cutbank.store.projects import open_store

    if before is not None:
        _check_period(before)
    url, name = _locate(database)
    table: list[tuple[object, ...]] = []
    gone = 0
    with open_store(url, project_folder(), create=False) as store:
        for project in store.projects():
            if name is not None and (project.kind == "solve" or name != (project.parent or project.name)):
                continue
            if backtests and project.kind in ("backtest", "tuning"):
                gone += 1
                if not dry_run:
                    pruning.remove(project)
            elif (pruned := pruning.prune(project, before, dry_run=True)).policies or pruned.fits:
                pruned = pruned if dry_run else pruning.prune(project, before)
                table.append((project.name, project.kind, *vars(pruned).values()))
        verb = "Would remove" if dry_run else "Removed"
        if table:
            say(f"{verb}:")
            say_table(("project", "kind", "policies", "cuts", "points", "fits", "decisions past replay"), table)
        if gone:
            say(f"{verb} backtests and tunings: {gone}")
        if not table and not gone:
            say("Nothing to prune")
        elif not dry_run:
            try:
                pruning.compact(store.database)
            except CutbankError as error:
                note(f"The file keeps its size, and will reuse the room: {error}")


def _check_period(period: str) -> None:
    """Periods are compared as text, so a misspelt one could take in every decision."""
    date = r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])(T([01]\d|2[0-3]):00)?)?)?"
    if not re.fullmatch(date, period, re.ASCII):
        raise InputError(f"--before takes a period such as 2021-03 or 2021-03-05, not {period!r}")


def _locate(url: str | None) -> tuple[str, str | None]:
    """The database's URL, and the project's name if that is where the URL came from."""
    if url is not None:
        return url, None
    if os.environ.get("CUTBANK_DATABASE") and not (project_folder() / "cutbank.toml").exists():
        return os.environ["CUTBANK_DATABASE"], None
    from cutbank.config.project import load_config

    config = load_config(project_folder())
    return config.database_url, config.name


def _not_a_url(file: Path) -> Path:
    if re.match(r"\w[\w+]+:/", file.as_posix()) and not file.parent.is_dir():
        raise InputError("FILE takes a file's name, not a URL. To name the database, use --database URL")
    return file


def _connect(url: str | None, *, untouched: bool = False) -> "closing[Database]":
    from cutbank.store.database import Database
    from cutbank.store.urls import parse_url

    return closing(Database(parse_url(_locate(url)[0], project_folder()), untouched=untouched))
