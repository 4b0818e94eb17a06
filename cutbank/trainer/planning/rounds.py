"""The cycle that dated stages lead into: one ordinary year, the same from whichever date it is entered.

The calendar's own next year would not do, since one with a 53rd week or a leap day would make another cycle.
"""

from dataclasses import replace

from cutbank.trainer import calendar
from cutbank.trainer.arrays import Floats
from cutbank.trainer.planning.model import Step, Values
from cutbank.trainer.processes.process import Lattice, Process

_FIRST = {"month": "2002-01", "week": "2001-12-31", "day": "2002-01-01"}


def is_year(steps: int, process: Process, frequency: str) -> bool:
    """Whether a cycle of so many steps is a year, and the process repeats with that. Days drift among the weeks."""
    if frequency not in _FIRST or (frequency, process.fit.spec.seasons) == ("day", "week"):
        return False
    return steps == calendar.cycle_length("month", frequency) and process.cycle in (1, steps)


def with_ordinary_year(
    lattice: Lattice, steps: list[Step], dated: int, process: Process, belief: Floats, observation: Values
) -> tuple[Lattice, list[Step]]:
    """The layers and the steps after the `dated` ones, as those of that year. The layers keep their own dates."""
    frequency, count = steps[0].frequency, len(steps) - dated
    before = calendar.shift(_FIRST[frequency], -2, frequency)
    year = process.lattice(before, count + 1, belief, observation, rolling=False).layers[1:]
    entry = _place_in_year(steps[dated])
    met = [year[(entry + at) % count] for at in range(count + 1)]
    if (first := lattice.layers[dated]).season == met[0].season:  # a 53rd week follows another than the 52nd does
        met[0] = replace(met[0], transition=first.transition)
    layers = (replace(layer, period=own.period) for layer, own in zip(met, lattice.layers[dated:], strict=True))
    cycle = [replace(step, period=layer.period) for step, layer in zip(steps[dated:], met, strict=False)]
    return replace(lattice, layers=(*lattice.layers[:dated], *layers)), steps[:dated] + cycle


def _place_in_year(step: Step) -> int:
    if step.frequency != "day":
        return step.season("month" if step.frequency == "month" else "week")
    return calendar.steps_between(_FIRST["day"], "2002" + step.period[4:].replace("-02-29", "-02-28"), "day")
