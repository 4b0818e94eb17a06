"""Compiling a loop when it is first needed, so that reading a risk spec does not import Numba."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """The function as machine code that runs without the GIL. It may call NumPy, but no function of ours."""
    return cast(Loop, _lazily(loop))


@cache
def _lazily(loop: Callable[..., Any]) -> Callable[..., Any]:
    code: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not code:
            from cutbank.trainer.compiling import compile_cached

            code.append(compile_cached(loop, arguments, nogil=True, error_model="numpy"))
        return code[0](*arguments)

    return call
