"""The system's figures in one period."""

import math
from datetime import timedelta

from cutbank.errors import InputError
from cutbank.models.hydro_network.schedules import Series, outside
from cutbank.models.hydro_network.system import System
from cutbank.models.hydro_network.tables import Data, Row
from cutbank.trainer import calendar
from cutbank.trainer.planning.model import Step

HOURS_OFF = 0.3
"""The share by which the blocks' hours may miss the period's, as in a year's last week of nine days."""


class Figures:
    """`hours` has those of each load block. Unless `complete`, some known columns have stand-ins."""

    def __init__(self, system: System, step: Step) -> None:
        self._step, self._known = step, dict(step.known)
        self.blocks = list(system.blocks) or [""]
        self.complete = all(each.name in self._known for each in system.data if each.known)
        self._series = {
            each: [each.schedule.value(each.column, step, block) for block in range(len(self.blocks))]
            if each.schedule.by_block
            else [each.schedule.value(each.column, step, 0)] * len(self.blocks)
            for each in system.series
        }
        self.hours = self._hours(list(system.blocks.values()))

    @property
    def key(self) -> tuple[object, ...]:
        """All that tells this period's figures from another's."""
        return *map(tuple, self._series.values()), *self.hours, *self._known.values(), self.complete

    def by_block(self, row: Row, heading: str) -> list[float]:
        """0 for a random inflow."""
        figure = row.figures[heading]
        if isinstance(figure, Series):
            return self._series[figure]
        if isinstance(figure, Data):
            value, column = self._known.get(figure.name, figure.stand_in) if figure.known else 0.0, figure.column
            if not column.least <= value <= column.most:
                raise self.fault(row, heading, f"{figure.name} = {outside(value, column.least, column.most)}")
            figure = value
        return [figure] * len(self.blocks)

    def of(self, row: Row, *headings: str) -> list[tuple[float, ...]]:
        """For each block, these figures."""
        return list(zip(*(self.by_block(row, heading) for heading in headings), strict=True))

    def whole(self, row: Row, heading: str) -> float:
        """Its mean over the period's hours."""
        values = self.by_block(row, heading)
        if len(set(values)) == 1:
            return values[0]
        return math.fsum(value * hours for value, hours in zip(values, self.hours, strict=True)) / sum(self.hours)

    def in_order(self, row: Row, heading: str, low: float, high: float, message: str) -> None:
        if low > high and self.complete:
            raise self.fault(row, heading, message.format(low, high))

    def fault(self, row: Row, heading: str | None, message: str) -> InputError:
        constant = all(isinstance(each, float) for each in row.figures.values())
        when = "in the cycle, " if self._step.cyclic else f"in {self._step.period}, "
        return row.fault(heading, ("" if constant else when) + message)

    def _hours(self, blocks: list[Row]) -> list[float]:
        length = _hours_in(self._step)
        if not blocks:
            return [length]
        hours = [
            self.by_block(row, "hours")[at] + length * self.by_block(row, "share")[at] for at, row in enumerate(blocks)
        ]
        if not self.complete:
            return [each or 1.0 for each in hours]
        if 0 in hours:
            raise self.fault(blocks[hours.index(0)], None, "the block has no `hours` and no `share`.")
        if abs(sum(hours) / length - 1) > (1e-3 if all(row.constant("hours") == 0 for row in blocks) else HOURS_OFF):
            message = f"the blocks make {sum(hours):g} hours, but the {self._step.frequency} has {length:g}."
            raise self.fault(blocks[-1], None, message)
        return hours


def _hours_in(step: Step) -> float:
    """In a cycle February has 28 days."""
    if step.frequency != "month":
        return {"week": 168.0, "hour": 1.0}.get(step.frequency, 24.0)
    start = calendar.start_of(step.period, "month")
    days = ((start + timedelta(days=31)).replace(day=1) - start).days
    return 24.0 * (28 if step.cyclic and start.month == 2 else days)
