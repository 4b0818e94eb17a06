"""Training that goes on from stored work, and stores none of its own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TypeVar

import numpy as np

from cutbank.trainer.records import Checkpoint, Cuts, Journal, Learned, Outline, Points

_Rows = TypeVar("_Rows", Cuts, Points)


class MemoryJournal:
    """A journal in memory, which starts from what `stored` knows and never writes to it."""

    def __init__(self, stored: Journal | None = None) -> None:
        self._stored, self._position = stored, 0
        self._learned: dict[str, list[Learned]] = defaultdict(list)
        self._unchecked: Mapping[str, Learned] = {}

    def resume(self, outline: Outline) -> Checkpoint:
        if self._stored is not None:
            stored, self._stored = self._stored, None
            self.save(resumed := stored.resume(outline))
            self._unchecked = resumed.unchecked
        known = {address: self._learned[address] for address in outline.functions if self._learned[address]}
        learned = {address: _together(parts) for address, parts in known.items()}
        return Checkpoint(learned, self._position, unchecked=self._unchecked)

    def save(self, checkpoint: Checkpoint) -> None:
        for address, learned in checkpoint.learned.items():
            self._learned[address].append(learned)
        self._position = checkpoint.position


def _together(parts: Sequence[Learned]) -> Learned:
    cuts, points = _joined([each.cuts for each in parts]), _joined([each.points for each in parts])
    feasibility = [each.feasibility for each in parts if each.feasibility]
    return Learned(cuts, points, _joined(feasibility) if feasibility else None)


def _joined(parts: Sequence[_Rows]) -> _Rows:
    arrays = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(parts[0]))
    return type(parts[0])(*arrays)
