"""The errors Cutbank raises on purpose. Each message names its cause and needs no traceback."""

import errno
import sys

from cutbank.passwords import hide_passwords

if sys.platform != "win32":
    import resource

_NO_ROOM_TO_MAP = ("failed to map segment", "can't start new thread")


class CutbankError(Exception):
    """A failure that is not the user's mistake."""

    exit_status = 1

    def __init__(self, *args: object) -> None:
        super().__init__(*(hide_passwords(each) if isinstance(each, str) else each for each in args))


class InputError(CutbankError):
    """A bad file, model, argument or configuration."""

    exit_status = 2


class ModelError(InputError):
    """A problem that cannot be solved as it is written."""


class InfeasibleError(ModelError):
    """A stage has no feasible decision at some state and outcome."""


class UnboundedError(ModelError):
    """A stage's objective can be improved without limit."""


class SolverError(CutbankError):
    """No solver gave an answer that passed its check, or the bounds crossed."""


class BusyError(CutbankError):
    """Another process holds the project, or has taken it over."""

    exit_status = 4


def out_of_memory(error: BaseException) -> CutbankError | None:
    """The error to tell instead, if this one came of a lack of memory, whatever it was wrapped in since."""
    cause: BaseException | None = error
    while cause is not None and not _lacks_memory(cause):
        cause = cause.__context__
    if cause is None:
        return None
    detail = f" ({cause})" if str(cause) else ""
    return CutbankError(
        f"out of memory{detail}. What was stored is kept. Free some memory, or make the problem or its data smaller"
    )


def _lacks_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    if sys.platform == "win32" or isinstance(error, CutbankError):
        return False
    # A library or a thread can fail to start for other reasons too, but under `ulimit -v` this is the likely one.
    limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    return limited and any(words in str(error) for words in _NO_ROOM_TO_MAP)


def failure_text(error: BaseException) -> str:
    """Any error in one message, for a log or a hook."""
    known = out_of_memory(error) or error
    return str(known) if isinstance(known, CutbankError) else hide_passwords(f"{type(error).__name__}: {error}")
