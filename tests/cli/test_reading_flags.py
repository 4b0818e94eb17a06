"""The reading flags are declared once, and any command can take them."""

import typer

from cutbank.cli import app
from cutbank.cli.reading_flags import with_reading_flags
from cutbank.ingest import ReadOptions


def test_read_and_ingest_have_a_flag_for_every_reading_option():
    commands = typer.main.get_command(app).commands
    for name in ("read", "ingest"):
        flags = {parameter.name.removeprefix("no_") for parameter in commands[name].params}
        assert flags >= ReadOptions.model_fields.keys()


def test_another_command_gets_only_the_flags_that_were_given_as_options():
    got, other = [], typer.Typer()

    @other.command()
    @with_reading_flags
    def command(file: str, issued: str = "", *, options: "ReadOptions"):
        got.append((file, issued, options.model_dump(exclude_unset=True)))

    other(["a.csv", "--columns", 'x,"y, z"', "--issued", "2020", "--no-sentinels"], standalone_mode=False)
    assert got == [("a.csv", "2020", {"columns": ("x", "y, z"), "sentinels": False})]
