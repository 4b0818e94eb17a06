"""Saving what training learns as it goes."""

import time

from cutbank.trainer.records import Checkpoint, Iteration, Journal
from cutbank.trainer.sddp.approximation import Approximation, NewRows

CHECKPOINT_SECONDS = 1.0


class Checkpoints:
    """`position` counts the iterations of all calls so far."""

    def __init__(self, journal: Journal | None, position: int) -> None:
        self._journal, self.position = journal, position
        self.unsaved: list[NewRows] = []
        self.records: list[Iteration] = []
        self._saved_at = time.perf_counter()

    def due(self) -> bool:
        return time.perf_counter() - self._saved_at >= CHECKPOINT_SECONDS

    def save(self, approximation: Approximation) -> None:
        # Taken first: after a failed save it is unknown what was stored, and saving again would hide the first error.
        entries, records, self.unsaved, self.records = self.unsaved, self.records, [], []
        if self._journal is not None and (entries or records):
            self._journal.save(Checkpoint(approximation.gather(entries), self.position, records))
        self._saved_at = time.perf_counter()
