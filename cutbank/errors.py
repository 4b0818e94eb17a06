"""The errors Cutbank raises on purpose. Each message names its cause and needs no traceback."""


class CutbankError(Exception):
    """A failure that is not the user's mistake."""

    exit_status = 1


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
