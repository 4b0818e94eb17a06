"""The cuts or points of one LP, laid out for a single vectorised pass."""

import numpy as np
from numpy.typing import ArrayLike

from cutbank.trainer.arrays import Flags, Floats, Integers


class Pool:
    """`lines` is (width + 1, capacity): a column for each cut or point, whose last entry is its lower bound.

    Solvers add to a line's `usage` when an answer leans on it. Its source and its number there are the caller's labels.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.size = 0
        self.lines = np.zeros((width + 1, 0))
        self.usage = np.zeros(0)
        self._earlier_usage = np.zeros(0)
        self._labels = np.zeros((2, 0), np.int64)

    @property
    def sources(self) -> Integers:
        return self._labels[0, : self.size]

    @property
    def numbers(self) -> Integers:
        return self._labels[1, : self.size]

    def _grow(self, size: int) -> None:
        """An odd number of cache lines a row keeps the rows from competing for the same places in the cache."""
        room, used = 2 * size // 16 * 16 + 40, self.size
        old = self.lines, self.usage, self._earlier_usage, self._labels
        self.lines, self.usage = np.zeros((self.width + 1, room)), np.zeros(room)
        self._earlier_usage, self._labels = np.full(room, -1.0), np.zeros((2, room), np.int64)
        for before, now in (
            zip(old, (self.lines, self.usage, self._earlier_usage, self._labels), strict=True) if used else ()
        ):
            now[..., :used] = before[..., :used]

    def add(self, lines: Floats, source: int = 0, numbers: ArrayLike = 0) -> None:
        """Append lines given as (count, width + 1)."""
        new = slice(self.size, self.size + len(lines))
        if new.stop > len(self.usage):
            self._grow(new.stop)
        self.lines[:, new], self._labels[0, new], self._labels[1, new] = lines.T, source, numbers
        self.size = new.stop

    def add_one(self, line: Floats, source: int, number: int) -> None:
        """The usual case, for which slices are slow."""
        if (at := self.size) == len(self.usage):
            self._grow(at + 1)
        self.lines[:, at], self._labels[0, at], self._labels[1, at], self.size = line, source, number, at + 1

    def idle(self) -> Flags:
        """The lines that were here when this was last asked, and have not been used since."""
        idle = self.usage[: self.size] <= self._earlier_usage[: self.size]
        self._earlier_usage[: self.size] = self.usage[: self.size]
        return idle

    def forget_usage(self, lines: Integers) -> None:
        self._earlier_usage[lines] -= self.usage[lines]
        self.usage[lines] = 0.0

    def keep(self, kept: Flags) -> None:
        lines = np.flatnonzero(kept)
        for array in (self.lines, self.usage, self._earlier_usage, self._labels):
            array[..., : len(lines)] = array[..., lines]
        self.size = len(lines)
        self.usage[self.size :], self._earlier_usage[self.size :] = 0.0, -1.0
