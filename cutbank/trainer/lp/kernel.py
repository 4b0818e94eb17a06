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
    Axis,
)
from cutbank.trainer.lp.layout import basis_limit, laid_out
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.program import Answers, Care, Program
from cutbank.trainer.lp.references import Referenced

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
        self._pool = pool
        self._pools_rows = len(program.cut_columns) > 0
        self._rows, self._columns, self._basis, self._changes = laid_out(program)
        self.start_over(Care())
        self._referenced: list[Referenced[Any]] = [
            Referenced(arrays) for arrays in (self._rows, self._columns, self._basis, self._changes)
        ]

    def start_over(self, care: Care) -> None:
        """Forget the basis, and work to these tolerances from now on."""
        figures, counts = self._basis.figures, self._basis.counts
        figures[FIRST_SLACK], figures[LEAST_PIVOT], counts[LENIENT] = care
        counts[SOLVES] = 0

    def forget(self) -> None:
        """Forget the basis and the working set, so that the next answer is that of a new kernel."""
        self._basis.counts[SOLVES] = self._pooled.counts[WORKING] = 0

    def keep_most(self, keeping: bool) -> None:
        """Whether to choose, of several optimal decisions, the one that leaves the state which the cuts favour."""
        self._basis.counts[KEEPING] = keeping

    @property
    def pivots(self) -> int:
        return int(self._basis.counts[PIVOTS])

    @property
    def _pooled(self) -> Axis:
        return self._rows if self._pools_rows else self._columns

    def working_set(self) -> Integers:
        """The pooled lines that the basis may rest on."""
        return self._pooled.origin[: self._pooled.counts[WORKING]]

    def renumber(self, kept: Flags) -> None:
        """Follow the pool when it drops lines, none of which is in the working set."""
        working = self.working_set()
        working[:] = (np.cumsum(kept) - 1)[working]

    def _follow_pool(self) -> None:
        """The pool has grown into new arrays. The rest of the table stands, and is slow to make."""
        referenced = self._referenced[0 if self._pools_rows else 1]
        referenced.arrays = axis = self._pooled._replace(pool=self._pool.lines, usage=self._pool.usage)
        self._rows, self._columns = (axis, self._columns) if self._pools_rows else (self._rows, axis)
        for name, array in (("pool", axis.pool), ("usage", axis.usage)):
            referenced.table[Axis._fields.index(name)] = (array.__array_interface__["data"][0], *array.shape, 0)[:3]

    def solve(
        self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
    ) -> tuple[int, int]:
        """See `solve_batch`. All arrays are C-contiguous, since the compiled code is called without a type check."""
        axis = self._pooled
        if axis.pool is not self._pool.lines:
            self._follow_pool()
            axis = self._pooled
        axis.counts[POOLED] = self._pool.size
        arguments = (tuple([each.table for each in self._referenced]), states, outcomes, order, report, answers)
        if Kernel.compiled is None:
            with _compiling:
                Kernel.compiled = Kernel.compiled or _entry_point(arguments)
        return Kernel.compiled(*arguments)
