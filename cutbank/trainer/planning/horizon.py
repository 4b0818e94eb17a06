"""How far a plan looks ahead."""

from dataclasses import dataclass

MOST_STAGES = 10_000


@dataclass(frozen=True)
class Horizon:
    """`stages` decisions from today; or one for each period up to and including `end`; or, with neither, no end.

    Each period counts `discount` times as much as the one before. Without an end, `dated` stages from today's on
    come before the cycle.
    """

    stages: int | None = None
    end: str | None = None
    discount: float = 1.0
    dated: int = 1

    @property
    def periodic(self) -> bool:
        return self.stages is None and self.end is None

    def covers(self, period: str) -> bool:
        """Whether the period is still to be decided: none after `end` is."""
        return self.end is None or period <= self.end
