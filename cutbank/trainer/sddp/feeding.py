"""Keeping an LP's pool in step with the approximation, and dropping from it what answers no longer use."""

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.approximation import GrowingRows

IDLE_CALLS, WINDOW = 100, 0.5
"""Selection drops a line that sat out this many batches, or this many for each line in the pool if that is more."""

LARGEST_ENTRY = 64.0
"""Longer lines are scaled down. A weight that is negative within the tolerance then moves the bound as little."""

STEEP = 2.0**20
"""A line that is longer than this has entries small enough to pass for rounding once it is scaled down."""

ANCHORS = 80
"""A function's oldest rows are its corners and rays. They keep every state covered, so selection keeps them."""


class Feeder:
    """`feeds` pairs each table with the layout that makes lines of its rows. The cost-to-go's own table is first.

    With `support`, only the points that have a value under those members of a hidden node are fed.
    """

    def __init__(
        self,
        resolver: Resolver,
        feeds: list[tuple[GrowingRows, Floats]],
        *,
        points: bool,
        far: bool,
        members: int,
        support: Flags | None,
    ) -> None:
        self._resolver, self._feeds = resolver, feeds
        self._points, self._far, self._members, self._support = points, far, members, support
        self._seen = [0] * len(feeds)
        self._calls = 0
        self._lowest: dict[tuple[bytes, float], int] = {}
        self._superseded: list[int] = []
        self.dropped = self.steep = False

    def sync(self) -> None:
        for at, (table, layout) in enumerate(self._feeds):
            if table.size == self._seen[at]:
                continue
            rows, numbers = table.rows[self._seen[at] :], np.arange(self._seen[at], table.size)
            self._seen[at] = table.size
            if self._points and self._far:
                rows, numbers = rows[rows[:, -2] == 0], numbers[rows[:, -2] == 0]
            if self._points and at == 0 and self._support is not None:
                rows, numbers = self._supported(rows, numbers, self._support)
            lines = rows @ layout
            if self._far:
                lines[:, -1] = 0.0
            self._shorten(lines, rows)
            self._resolver.pool.add(lines, at, numbers)
            if self._points and not self._far and at == 0 and self._members == 1:
                self._supersede(table.rows, numbers)

    def _shorten(self, lines: Floats, rows: Floats) -> None:
        if len(lines) == 1 and (not self._points or rows[0, -2]):  # the usual case, for which arrays are slow
            longest = max(map(abs, lines[0, :-1].tolist()))
            self.steep = self.steep or longest > STEEP
            if longest > LARGEST_ENTRY:
                lines *= LARGEST_ENTRY / longest
            return
        largest = np.abs(lines[:, :-1]).max(axis=1, keepdims=True)
        limit = np.minimum(largest, LARGEST_ENTRY)
        if self._points:  # a ray's length is ours to choose
            limit = np.where(rows[:, -2:-1] == 0, np.maximum(limit, 1.0), limit)
        self.steep = self.steep or bool(largest.max(initial=0.0) > STEEP)
        lines *= limit / np.maximum(largest, 1e-300)

    def _supported(self, rows: Floats, numbers: Integers, support: Flags) -> tuple[Floats, Integers]:
        rows = rows.copy()
        values = rows[:, -2 - self._members : -2]
        values[:, ~support] = 0.0
        known = np.isfinite(values).all(axis=1)
        return rows[known], numbers[known]

    def _supersede(self, rows: Floats, numbers: Integers) -> None:
        """Of two points at one state only the lower counts. The others are dropped when there are enough of them."""
        for number in numbers.tolist():
            key = rows[number, :-3].tobytes(), rows[number, -2]
            known = self._lowest.setdefault(key, number)
            if known != number:
                lower, higher = (number, known) if rows[number, -3] <= rows[known, -3] else (known, number)
                self._lowest[key] = lower
                self._superseded.append(higher)
        pool = self._resolver.pool
        if len(self._superseded) > 16 + pool.size // 8:
            self._resolver.keep(~((pool.sources == 0) & np.isin(pool.numbers, self._superseded)))
            self._superseded = []

    def select(self) -> None:
        """Count a batch, and now and then drop the pooled lines that no answer has leant on."""
        pool = self._resolver.pool
        self._calls += 1
        if self._calls < max(IDLE_CALLS, WINDOW * pool.size):
            return
        kept = ~pool.idle() | (pool.numbers < ANCHORS)
        self._calls = 0
        if not kept.all():
            self._resolver.keep(kept)
            self.dropped = True

    def used_points(self, most: int | None = None) -> tuple[Floats, Floats]:
        """The cost-to-go's points that answers have leant on most, with how much. That use is not reported again."""
        pool = self._resolver.pool
        usage = pool.usage[: pool.size] * (pool.sources == 0)
        lines = np.argsort(-usage, kind="stable")[: min(most or pool.size, np.count_nonzero(usage))]
        pool.forget_usage(lines)
        return self._feeds[0][0].rows[pool.numbers[lines]], usage[lines]
