"""The command line: arguments in, one library call, output out.

Commands import what they need in their bodies, so that `--help` and `status` answer at once.
"""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from cutbank.cli import ask, check, db, decide, forecast, ingest, judge, look, read, serve, solve, start
from cutbank.cli.group import Commands

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cutbank {version('cutbank')}")
        raise typer.Exit


@app.callback()
def cutbank(
    directory: Annotated[
        str | None,
        typer.Option("-C", "--directory", metavar="DIR", help="The project's folder. Before or after the command."),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """One decision a period from your time series, with a certificate of how close to optimal it is.

    Start with `cutbank demo`.
    """


app.command()(start.demo)
app.command()(start.init)
app.command()(read.read)
app.command()(ingest.ingest)
app.command()(forecast.forecast)
app.command()(check.check)
app.command()(decide.train)
app.command()(decide.run)
app.command()(decide.record)
app.command()(decide.skip)
app.command()(check.accept)
app.command()(serve.serve)
app.command()(look.status)
app.command()(look.decisions)
app.command()(ask.ask)
app.command()(ask.explain)
app.command()(look.replay)
app.command()(look.sql)
app.command()(judge.simulate)
app.command()(judge.backtest)
app.command()(judge.tune)
app.command()(judge.report)
app.command()(solve.solve)
app.add_typer(db.app, name="db")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:
        # The process is ours. Searching freshly imported modules for garbage takes much of a short command's time.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not stop a run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(args=arguments, prog_name="cutbank")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    return 0
