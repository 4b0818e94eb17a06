"""What all commands share: `-C DIR`, notes on standard error, and errors as messages with an exit status."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperGroup

from cutbank.cli.output import PasswordFilter, note
from cutbank.cli.signals import end_with_service
from cutbank.errors import CutbankError, InputError, out_of_memory
from cutbank.passwords import remember_passwords
from cutbank.scheduler.logs import fields_of

LIMIT_REACHED = 3
"""The exit status when a limit came before the gap closed."""

_BROKEN_PIPE = 141
_folder: ContextVar[Path] = ContextVar("folder")


def project_folder() -> Path:
    """The folder named by `-C`, or the current one."""
    return _folder.get(Path())


class Commands(TyperGroup):
    """The top of the command line."""

    def main(self, args: Sequence[str] | None = None, *others: Any, **options: Any) -> Any:
        remember_passwords(*(sys.argv[1:] if args is None else args), os.environ.get("CUTBANK_DATABASE", ""))
        before = sys.stderr
        if before is not None:
            sys.stderr = PasswordFilter(before)
        if args is None:
            end_with_service()
        try:
            return super().main(args, *others, **options)
        finally:
            if args is not None:  # otherwise the process is ours, and a traceback may be still to come
                sys.stderr = before

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _directory_first(args))

    def invoke(self, ctx: Any) -> Any:
        token = _folder.set(Path(ctx.params.get("directory") or ".").expanduser())
        try:
            with _notes_on_stderr(), _errors_as_messages():
                result = super().invoke(ctx)
                sys.stdout.flush()
                return result
        finally:
            _folder.reset(token)


def _directory_first(args: list[str]) -> list[str]:
    """Move `-C DIR` in front of the command, wherever it was typed."""
    moved: list[str] = []
    rest: list[str] = []
    words = iter(args)
    for word in words:
        if word == "--":
            rest += [word, *words]
        elif word in ("-C", "--directory"):
            value = next(words, None)
            if value is None:
                return [word]
            moved += [word, value]
        elif word.startswith(("-C", "--directory=")):
            moved.append(word)
        else:
            rest.append(word)
    return moved + rest


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A closed standard error must not cost a decision.
        with suppress(OSError):
            note(record.getMessage(), **fields_of(record))


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("cutbank"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        _drop_unwritable_output()
        raise typer.Exit(_BROKEN_PIPE) from None
    except (typer.Exit, typer.Abort):
        raise
    except Exception as error:
        failure = out_of_memory(error) or (_from_system(error) if isinstance(error, OSError) else error)
        if not isinstance(failure, CutbankError) or os.environ.get("CUTBANK_TRACEBACK"):
            raise
        _drop_unwritable_output()
        note(f"Error: {failure}", level="error", event="error")
        raise typer.Exit(failure.exit_status) from None


def _drop_unwritable_output() -> None:
    """Python flushes once more on its way out, and would complain of a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _from_system(error: OSError) -> CutbankError:
    message = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
    wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
    return InputError(message) if isinstance(error, wrong_path) else CutbankError(message)
