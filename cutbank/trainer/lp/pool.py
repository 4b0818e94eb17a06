"""The cuts or points of one LP, laid out for a single vectorised pass."""

import numpy as np

from cutbank.trainer.arrays import Flags, Floats


class Pool:
    """`lines` is (width + 1, capacity): a column for each cut or point, whose last entry is its lower bound."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.size = 0
        self.lines = np.zeros((width + 1, 0))
        self.usage = np.zeros(0)

    def add(self, lines: Floats) -> None:
        """Append lines given as (count, width + 1)."""
        end = self.size + len(lines)
        if end > len(self.usage):
            # An odd number of cache lines a row keeps the rows from competing for the same places in the cache.
            room = (end + end // 2) // 16 * 16 + 24 - len(self.usage)
            self.lines = np.concatenate([self.lines, np.zeros((self.width + 1, room))], axis=1)
            self.usage = np.concatenate([self.usage, np.zeros(room)])
        self.lines[:, self.size : end] = lines.T
        self.usage[self.size : end] = 0.0
        self.size = end

    def keep(self, kept: Flags) -> None:
        end = int(kept.sum())
        self.lines[:, :end] = self.lines[:, : self.size][:, kept]
        self.usage[:end] = self.usage[: self.size][kept]
        self.size = end
