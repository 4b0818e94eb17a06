"""What the periods after a backtest are worth, by the policy's last plan. All its strategies are valued alike."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cutbank.config.project import Config
from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.cycle.recall import recall
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision
from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.curves import Bounds, ValueFunction

SECONDS = 2.0
"""About the training that the states get, each time some are valued."""


class Aftermath:
    def __init__(self, function: ValueFunction, last: LoggedDecision, stop: Callable[[], bool]) -> None:
        self.function, self._stop = function, stop
        self._left = {**last.details.get("lags", {}), **last.outgoing}

    @classmethod
    def of(cls, config: Config, main: Records, until: str, stop: Callable[[], bool]) -> "Aftermath | None":
        """None where nothing follows, and for a portfolio, whose wealth is its own value."""
        if isinstance(config.model, Portfolio) or (last := main.decisions.last(until)) is None:
            return None
        function = recall(main, last, config).policy(config.training.settings(config.seed)).value_function()
        return cls(function, last, stop) if function and function.variables else None

    def rows(self, states: Sequence[Mapping[str, float]]) -> Floats:
        """With the lags, which no strategy decides."""
        return np.array([self.function.row({**self._left, **each}) for each in states])

    def bounds(self, rows: Floats) -> Bounds:
        """After training there: the cuts alone would flatter a state that the policy never left."""
        self.function.refine(rows, max(self.function.iterations_in(SECONDS), 4 * len(rows)), self._stop)
        return self.function.bounds(rows)

    def beyond_policy(self, states: Sequence[Mapping[str, float]]) -> list[float]:
        """For each state, the later periods' objective less theirs after the policy's own."""
        lower = self.bounds(self.rows([{}, *states])).lower
        return [float(self.function.sign * (each - lower[0])) + 0.0 for each in lower[1:]]
