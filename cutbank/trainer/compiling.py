"""Compiling with Numba's cache, which a full disk or a killed process may have left damaged."""

import logging
from collections.abc import Callable
from typing import Any

import numba

_log = logging.getLogger("cutbank")


def compile_cached(function: Callable[..., Any], arguments: tuple[Any, ...], **options: Any) -> Callable[..., Any]:
    """Machine code for arguments of these types: from the cache if it can be read, and otherwise compiled anew."""
    signature = tuple(numba.typeof(argument) for argument in arguments)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
        try:
            dispatcher.compile(signature)
        except Exception:  # a torn file fails to unpickle in any number of ways; a fault of ours is raised again below
            dispatcher.recompile()  # which empties the cache's index
            dispatcher.compile(signature)
    except (RuntimeError, OSError):
        _log.warning("No folder can cache the compiled solver; set NUMBA_CACHE_DIR to one.")
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile(signature)
    return dispatcher  # type: ignore[no-any-return]
