"""The command `serve`."""

import os
import signal
from typing import Annotated

import typer

from cutbank.cli.group import project_folder
from cutbank.scheduler import logs


def serve(
    folders: Annotated[
        list[str] | None, typer.Argument(metavar="[DIR]...", help="The projects' folders, if not just this one.")
    ] = None,
) -> None:
    """Run projects on their schedules until stopped.

    The log goes to standard error as JSON lines. SIGTERM or Ctrl-C saves the training under way and exits with 0.
    """
    os.environ[logs.VARIABLE] = "json"
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: received.append(number))

    from cutbank.scheduler import service

    service.serve([project_folder() / folder for folder in folders or ["."]], lambda: bool(received))
