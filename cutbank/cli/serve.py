"""The command `serve`."""

import logging
import signal
from contextlib import ExitStack
from typing import Annotated

import typer

from cutbank.cli.group import project_folder
from cutbank.errors import CutbankError
from cutbank.scheduler import logs


def serve(
    folders: Annotated[
        list[str] | None, typer.Argument(metavar="[DIR]...", help="The projects' folders, if not just this one.")
    ] = None,
) -> None:
    """Run projects on their schedules until stopped.

    The log goes to standard error as JSON lines. SIGTERM or Ctrl-C saves the training under way and exits with 0.
    """
    received: list[int] = []
    with ExitStack() as afterwards:
        for number in (signal.SIGINT, signal.SIGTERM):
            before = signal.signal(number, lambda number, _: received.append(number))
            afterwards.callback(signal.signal, number, before)
        afterwards.enter_context(logs.as_json())

        from cutbank.scheduler.service import serve

        try:
            serve.serve([project_folder() / folder for folder in folders or ["."]], lambda: bool(received))
        except CutbankError as error:
            logs.event("error", f"Error: {error}", logging.ERROR)
            raise typer.Exit(error.exit_status) from None
