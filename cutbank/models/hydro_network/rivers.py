"""Where water can flow: from lakes and junctions, through stations and waterways, down to the sea."""

from collections.abc import Callable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from cutbank.models.hydro_network.tables import Row

SEA = "sea"


@dataclass(frozen=True, eq=False)
class Reach:
    """A station with its spillway, or a waterway."""

    name: str
    row: Row
    source: str
    target: str
    station: bool


class Rivers:
    """A lake balances its water over a period, and a junction in each load block."""

    def __init__(self, lakes: dict[str, Row], junctions: dict[str, Row], reaches: list[Reach]) -> None:
        self.lakes, self.junctions, self.reaches = lakes, junctions, reaches
        places = lakes | junctions
        self._leaving = {name: list[Reach]() for name in places}
        for reach in reaches:
            self._leaving[reach.source].append(reach)
        self._upward = self._from_the_sea()
        reached = {reach.target for reach in reaches}
        for name, row in places.items():
            if not self._leaving[name]:
                raise row.fault(None, f"no station or waterway leaves {name!r}. Add one, if only to the sea.")
            if name not in reached and row.constant("inflow") == 0 and not (name in lakes and row.constant("initial")):
                reach = self._leaving[name][0]
                raise reach.row.fault(
                    "from",
                    f"{reach.name!r} is on no river: {name!r} ({row.place}) has no inflow, and nothing flows into it.",
                )

    def stores(self, lake: str) -> bool:
        """A lake that holds nothing only evens out the blocks of a period, as a station's pond does."""
        return self.lakes[lake].constant("max_storage") != 0

    def power_below(self, specific_power: Callable[[Row], float]) -> dict[str, float]:
        """For each place, the MW that one m3/s from there makes on its best way to the sea."""
        below = {SEA: 0.0}
        for name in self._upward:
            ways = self._leaving[name]
            below[name] = max(below[each.target] + (specific_power(each.row) if each.station else 0.0) for each in ways)
        return below

    def _from_the_sea(self) -> list[str]:
        """The places, each after all that it flows to."""
        after = {name: [each.target for each in ways] for name, ways in self._leaving.items()}
        try:
            return [name for name in TopologicalSorter(after).static_order() if name != SEA]
        except CycleError as error:
            loop: list[str] = error.args[1][::-1]
        ways = [next(each for each in self._leaving[name] if each.target == then) for name, then in pairwise(loop)]
        last = max(ways, key=self.reaches.index)
        others = "; ".join(each.row.place for each in ways if each is not last)
        rest = f" The rest of it is in {others}." if others else ""
        raise last.row.fault("to", f"the water runs in a loop: {' > '.join(loop)}.{rest}")
