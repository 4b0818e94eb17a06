"""Compiling a loop when it is first needed, so that reading a risk spec does not import Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

_COMPILED: dict[object, object] = {}


def compiled(loop: Loop) -> Loop:
    """The function as machine code that runs without the GIL. It may call NumPy, but no function of ours."""
    if loop not in _COMPILED:
        import numba

        try:
            _COMPILED[loop] = numba.njit(cache=True, nogil=True, error_model="numpy")(loop)
        except RuntimeError:  # no folder to keep the cache in can be written
            _COMPILED[loop] = numba.njit(nogil=True, error_model="numpy")(loop)
    return cast(Loop, _COMPILED[loop])
