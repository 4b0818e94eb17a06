"""The compiled re-solver as an object: its state between calls, and its compilation and cache."""

import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.compiling import compile_cached
from cutbank.trainer.lp import simplex
from cutbank.trainer.lp.compiled import (
    FIRST_SLACK,
    KEEPING,
    LEAST_PIVOT,
    LENIENT,
    OPTIONS,
    PIVOTS,
    POOLED,
    SOLVES,
    WORKING,
)
from cutbank.trainer.lp.layout import BASIS, COLUMNS, ROWS, basis_limit, laid_out
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import Answers, Care, Program

LARGEST_BASIS = 1200
"""Past this a dense inverse costs more than a sparse factorisation, and OR-Tools takes over."""

_PLAIN_FILES = ("glop", "kernel", "layout", "mip", "pool", "resolver")
"""All other files of this folder are compiled."""

_compiling = threading.Lock()


def _entry_point(arguments: tuple[Any, ...]) -> Callable[..., tuple[int, int]]:
    """Compile the kernel, or load it from Numba's cache, which moves to the user's folder if ours is read-only."""
    # Numba notices a change in the entry point's own file only, so the other files go into the cached name.
    files = (path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem not in _PLAIN_FILES)
    sources = b"".join(path.read_bytes() for path in files)
    simplex.solve_batch.__qualname__ = "solve_batch_" + hashlib.sha256(sources).hexdigest()[:12]
    with numba.core.event.install_listener("numba:compile", _Announcer()):
        dispatcher: Any = compile_cached(simplex.solve_batch, arguments, **OPTIONS)
    return dispatcher.compile(dispatcher.signatures[0])  # type: ignore[no-any-return]


def suits(program: Program) -> bool:
    return basis_limit(program) <= LARGEST_BASIS


class _Announcer(numba.core.event.Listener):
    """Tells the user once, and only if the cache did not have the kernel."""

    announced = False

    def on_start(self, event: object) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("cutbank").warning("Compiling the solver. This happens once, and takes under a minute.")

    def on_end(self, event: object) -> None:
        pass


class Kernel:
    """One program's basis and working set, kept from call to call. Not for use by two threads at once."""

    compiled: Callable[..., tuple[int, int]] | None = None

    def __init__(self, program: Program, pool: Pool) -> None:
        self._pool, self._pooled = pool, ROWS if len(program.cut_columns) else COLUMNS
        self._block = laid_out(program)
        self._lines: Floats | None = None
        self._look()
        self.start_over(Care())

    def _look(self) -> None:
        self._counts, self._pooled_counts = (self._block.array(part, "counts") for part in (BASIS, self._pooled))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._look()

    def start_over(self, care: Care) -> None:
        """Forget the basis, and work to these tolerances from now on."""
        figures = self._block.array(BASIS, "figures")
        figures[FIRST_SLACK], figures[LEAST_PIVOT], self._counts[LENIENT] = care
        self._counts[SOLVES] = 0

    def forget(self) -> None:
        """Forget the basis and the working set, so that the next answer is that of a new kernel."""
        self._counts[SOLVES] = self._pooled_counts[WORKING] = 0

    @property
    def pivots(self) -> int:
        return int(self._counts[PIVOTS])

    def working_set(self) -> Integers:
        """The pooled lines that the basis may rest on."""
        return self._block.array(self._pooled, "origin")[: self._pooled_counts[WORKING]]

    def renumber(self, kept: Flags) -> None:
        """Follow the pool when it drops lines, none of which is in the working set."""
        working = self.working_set()
        working[:] = (np.cumsum(kept) - 1)[working]

    def _follow_pool(self) -> None:
        self._lines = self._pool.lines
        self._block.attach(self._pooled, "pool", self._lines)
        self._block.attach(self._pooled, "usage", self._pool.usage)

    def ready(self, keeping: bool = False) -> int:
        """Its address for `solve_together`, which holds until the pool changes.

        With `keeping` it chooses, of several optimal decisions, the one that leaves the state which the cuts favour.
        """
        if self._lines is not self._pool.lines:
            self._follow_pool()
        self._pooled_counts[POOLED], self._counts[KEEPING] = self._pool.size, keeping
        return self._block.address

    def solve(
        self, states: Floats, outcomes: Floats, order: Integers, report: Integers, into: Answers, keeping: bool = False
    ) -> tuple[int, int]:
        return solve_together(np.array((self.ready(keeping), len(order))), states, outcomes, order, report, into)


def solve_together(
    shares: Integers, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
) -> tuple[int, int]:
    """See `solve_batch`. All arrays are C-contiguous, since the compiled code is called without a type check."""
    if Kernel.compiled is None:
        with _compiling:
            Kernel.compiled = Kernel.compiled or _entry_point((shares, states, outcomes, order, report, answers))
    return Kernel.compiled(shares, states, outcomes, order, report, answers)
