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
        self._lowest: dict[tuple[float, ...], tuple[float, int]] = {}  # by state, a value and its number
        self._superseded: list[int] = []
        self.dropped = self.steep = False

    def sync(self) -> None:
        for at, (table, layout) in enumerate(self._feeds):
            if table.size != (first := self._seen[at]):
                self._seen[at] = table.size
                if table.size > first + 1 or not self._feed_one(table.rows[first], layout, at, first):
                    self._feed(table.rows[first:], layout, at, np.arange(first, table.size))

    def _feed_one(self, row: Floats, layout: Floats, source: int, number: int) -> bool:
        """The usual case, for which arrays are slow. False if this is not it."""
        if self._far or (self._points and (self._support is not None or not row[-2])):
            return False
        line = row.dot(layout)
        if (longest := max(map(abs, line.tolist()[:-1]))) > LARGEST_ENTRY:
            self.steep = self.steep or longest > STEEP
            line *= LARGEST_ENTRY / longest
        self._resolver.pool.add_one(line, source, number)
        if self._points and source == 0 and self._members == 1:
            self._supersede([row.tolist()], [number])
        return True

    def _feed(self, rows: Floats, layout: Floats, source: int, numbers: Integers) -> None:
        if self._points and self._far:
            rows, numbers = rows[rows[:, -2] == 0], numbers[rows[:, -2] == 0]
        if self._points and source == 0 and self._support is not None:
            rows, numbers = self._supported(rows, numbers, self._support)
        lines = rows @ layout
        if self._far:
            lines[:, -1] = 0.0
        self._shorten(lines, rows)
        self._resolver.pool.add(lines, source, numbers)
        if self._points and not self._far and source == 0 and self._members == 1:
            self._supersede(rows.tolist(), numbers.tolist())

    def _shorten(self, lines: Floats, rows: Floats) -> None:
        sizes = np.abs(lines[:, :-1])
        if (longest := sizes.max(initial=0.0)) <= LARGEST_ENTRY and (not self._points or rows[:, -2].all()):
            return
        largest = sizes.max(axis=1, keepdims=True)
        limit = np.minimum(largest, LARGEST_ENTRY)
        if self._points:  # a ray's length is ours to choose
            limit = np.where(rows[:, -2:-1] == 0, np.maximum(limit, 1.0), limit)
        self.steep = self.steep or bool(longest > STEEP)
        lines *= limit / np.maximum(largest, 1e-300)

    def _supported(self, rows: Floats, numbers: Integers, support: Flags) -> tuple[Floats, Integers]:
        rows = rows.copy()
        values = rows[:, -2 - self._members : -2]
        values[:, ~support] = 0.0
        known = np.isfinite(values).all(axis=1)
        return rows[known], numbers[known]

    def _supersede(self, rows: list[list[float]], numbers: list[int]) -> None:
        """Of two points at one state only the lower counts. The others are dropped when there are enough of them."""
        for row, number in zip(rows, numbers, strict=True):
            key, new = (*row[:-3], row[-2]), (row[-3], number)
            if (known := self._lowest.setdefault(key, new)) is not new:
                self._lowest[key], higher = (new, known) if new[0] <= known[0] else (known, new)
                self._superseded.append(higher[1])
        pool = self._resolver.pool
        if len(self._superseded) > 16 + pool.size // 8:
            kept = np.ones(max(self._seen), bool)
            kept[self._superseded] = False
            self._resolver.keep(kept[pool.numbers] | (pool.sources != 0))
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
