"""The few figures of a decision that an operator reads first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Headline:
    """A constant plus multiples of reported columns and incoming states, or else the dual of the row `price`.

    An `alarm` is a figure that should be zero. Headlines are no part of a stage's address.
    """

    name: str
    unit: str = ""
    alarm: bool = False
    columns: tuple[tuple[str, float], ...] = ()
    incoming: tuple[tuple[str, float], ...] = ()
    constant: float = 0.0
    price: str | None = None

    def value(self, columns: Mapping[str, Any], incoming: Mapping[str, Any], duals: Mapping[str, Any]) -> Any:
        """From numbers by name, or from arrays of them."""
        if self.price is not None:
            return duals[self.price]
        parts = ((columns, self.columns), (incoming, self.incoming))
        return self.constant + sum(weight * values[name] for values, terms in parts for name, weight in terms)
