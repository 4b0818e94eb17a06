"""Conditional value at risk, mixed with the mean."""

import numpy as np

from cutbank.trainer.risk.arguments import number, spec_text, tail_probability
from cutbank.trainer.risk.tails import TailMixture


class CVaR(TailMixture):
    """`1 - weight` of the mean, plus `weight` of the mean of the worst `tail` of outcomes."""

    def __init__(self, tail: float, weight: float = 1.0) -> None:
        self.tail = tail_probability(tail)
        self.weight = number("weight", weight, 0, 1)
        self.tails = np.array([self.tail, 1.0] if self.tail < 1 else [1.0])
        self.shares = np.array([self.weight, 1 - self.weight] if self.tail < 1 else [1.0])

    @property
    def spec(self) -> str:
        return spec_text("cvar", tail=self.tail, weight=self.weight)
