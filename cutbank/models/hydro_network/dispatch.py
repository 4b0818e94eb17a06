"""One period's LP. Flows are in m3/s, volumes in hm3 and power in MW; a price is for a MWh, or for a hm3."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise

from cutbank.models.hydro_network.figures import Figures
from cutbank.models.hydro_network.rivers import Reach
from cutbank.models.hydro_network.system import Line, System
from cutbank.models.hydro_network.tables import Data, Row
from cutbank.trainer.calendar import Seasons
from cutbank.trainer.modelling.assembly import ONE, StageAssembly, Term
from cutbank.trainer.modelling.headlines import Headline
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning.model import Model, Step

HM3 = 0.0036
"""What one m3/s brings in an hour."""

_HEADLINES = {"load shed": "GWh", "stored": "GWh", "hydro": "GWh", "thermal": "GWh", "spill": "hm3"}
_ALARMS = ("load shed", "flow limits missed", "below least storage", "water added")


class HydroNetwork(Model):
    """The states are the volumes in the lakes. A stage has thousands of terms, so it is assembled without MathOpt."""

    softening = (
        "In the tables, a limit is hard until the column of its cost is filled: min_storage_cost or min_outflow_cost "
        "in lakes, max_spill_cost in stations, and min_flow_cost or max_flow_cost in waterways."
    )

    def __init__(self, system: System, frequency: str, added_water_cost: float | None) -> None:
        self.system, self._added_water_cost = system, added_water_cost
        self.reads = tuple(dict.fromkeys(each.name for each in system.data if not each.known))
        self.figures = tuple(dict.fromkeys(each.name for each in system.data if each.known))
        yearly: Seasons = "month"
        seasons = [each.schedule.seasons or yearly for each in system.series] + [yearly] * (frequency == "month")
        self.seasons = tuple(dict.fromkeys(seasons))
        lakes = system.rivers.lakes
        self.initial_state = {
            f"stored_{name}": lakes[name].constant("initial") or 0.0 for name in lakes if system.rivers.stores(name)
        }
        self._figures: dict[Step, Figures] = {}

    def key(self, step: Step) -> Hashable:
        return self._figures_of(step).key, step.last and bool(self.system.tranches)

    def needs(self, step: Step) -> tuple[str, ...]:
        return self.reads + self.figures

    def compile(self, step: Step) -> StageLP:
        return _Dispatch(self.system, self._figures_of(step), self._added_water_cost).stage(last=step.last)

    def _figures_of(self, step: Step) -> Figures:
        if (step := replace(step, first=False, last=False)) not in self._figures:
            self._figures[step] = Figures(self.system, step)
        return self._figures[step]


class _Dispatch:
    """`_water` has what each place gains, and `_power` what each node does, both as rates in each block."""

    def __init__(self, system: System, figures: Figures, added_water_cost: float | None) -> None:
        self._system, self._at, self._added_water_cost = system, figures, added_water_cost
        self._hours, self._rivers, self._lp = figures.hours, system.rivers, StageAssembly()
        self._all, self._length = range(len(figures.hours)), sum(figures.hours)
        self._water, self._power = (defaultdict[tuple[str, int], list[Term]](list) for _ in range(2))
        self._released, self._costs = defaultdict[str, list[Term]](list), list[Term]()
        self._totals: dict[str, list[tuple[str, float]]] = {name: [] for name in _HEADLINES}
        self._noises: dict[str, int] = {}
        self._energy: dict[str, Term] = {}

    def stage(self, *, last: bool) -> StageLP:
        system, rivers = self._system, self._rivers
        below = rivers.power_below(lambda row: self._at.whole(row, "specific_power"))
        for reach in rivers.reaches:
            self._station(reach) if reach.station else self._waterway(reach)
        for name, row in rivers.junctions.items():
            self._junction(name, row)
        for name, row in rivers.lakes.items():
            self._lake(name, row, below[name])
        for name, row in system.thermal.items():
            self._plant(name, row)
        for name, line in system.lines.items():
            self._line(name, line)
        prices = [price for name, row in system.nodes.items() for price in self._node(name, row)]
        for lake, rows in system.tranches.items() if last else ():
            self._end_value(lake, rows)
        self._lp.add_to_objective(self._costs)
        totals = [
            Headline(name, _HEADLINES.get(name, "hm3"), name in _ALARMS, tuple(parts))
            for name, parts in self._totals.items()
        ]
        return replace(self._lp.compile(), headlines=(*totals, *prices))

    def _label(self, kind: str, name: str, blocks: range) -> str:
        return f"{kind}[{name}]" if blocks == self._all else f"{kind}[{name},{self._at.blocks[blocks[0]]}]"

    def _column(self, name: str, lower: float = 0.0, upper: float = math.inf, cost: float = 0.0) -> int:
        column = self._lp.variable(name, "column")
        self._lp.bounds[column] = (lower, upper)
        self._costs += [(ONE, column, cost)] if cost else []
        return column

    def _count(self, headline: str, column: int, weight: float) -> None:
        self._totals.setdefault(headline, []).append((self._lp.names[column], weight))

    def _each_block(self) -> list[range]:
        return [range(block, block + 1) for block in self._all]

    def _carry(self, reach: Reach, column: int, blocks: range) -> None:
        for block in blocks:
            self._water[reach.source, block].append((ONE, column, -1.0))
            self._water[reach.target, block].append((ONE, column, 1.0))
            self._released[reach.source].append((ONE, column, self._hours[block] / self._length))

    def _station(self, reach: Reach) -> None:
        row, node = reach.row, self._system.node_of[reach.row]
        figures = self._at.of(row, "specific_power", "capacity", "outage", "max_flow", "cost")
        for block, (power, capacity, outage, most, cost) in enumerate(figures):
            most = min(most, max(capacity - outage, 0.0) / power) if power else most
            blocks, energy = range(block, block + 1), power * self._hours[block]
            turbined = self._column(self._label("turbined", reach.name, blocks), 0.0, most, cost * energy)
            self._carry(reach, turbined, blocks)
            self._power[node, block].append((ONE, turbined, power))
            self._count("hydro", turbined, energy / 1000)
        self._flow(reach, "spill", [(0.0, math.inf, *each) for each in self._at.of(row, "max_spill", "max_spill_cost")])

    def _waterway(self, reach: Reach) -> None:
        self._flow(reach, "flow", self._at.of(reach.row, "min_flow", "min_flow_cost", "max_flow", "max_flow_cost"))

    def _flow(self, reach: Reach, kind: str, limits: list[tuple[float, ...]]) -> None:
        """Between lakes nothing tells the blocks apart, unless the limits do, so one flow serves them all."""
        alike = len(set(limits)) == 1 and not {reach.source, reach.target} & self._rivers.junctions.keys()
        for blocks in [self._all] if alike else self._each_block():
            (least, below, most, above), hours = limits[blocks[0]], sum(self._hours[block] for block in blocks)
            self._at.in_order(reach.row, "min_flow", least, most, "the least flow, {:g}, is above the most, {:g}.")
            ends = least if below == math.inf else 0.0, max(most, least) if above == math.inf else math.inf
            if ends[1] == 0:
                continue
            flow = self._column(label := self._label(kind, reach.name, blocks), *ends)
            self._carry(reach, flow, blocks)
            if kind == "spill":
                self._count("spill", flow, HM3 * hours)
            if least > ends[0]:
                self._at_least(f"min_{label}", [(ONE, flow, 1.0)], least, below * hours, HM3 * hours)
            if most < ends[1]:
                self._at_least(f"max_{label}", [(ONE, flow, -1.0)], -most, above * hours, HM3 * hours)

    def _at_least(self, name: str, terms: list[Term], least: float, cost: float, volume: float | None) -> None:
        """A limit that may be missed at a cost. A unit of a flow's miss is that `volume`."""
        if cost < math.inf:
            missed = self._column(f"missed_{name}", cost=cost)
            self._count("flow limits missed" if volume else "below least storage", missed, volume or 1.0)
            terms = [*terms, (ONE, missed, 1.0)]
        self._lp.row(f"_{name}", terms, least, math.inf)

    def _gains(self, name: str, row: Row, blocks: range) -> list[Term]:
        """In hm3."""
        terms, inflow = list[Term](), row.figures["inflow"]
        for block in blocks:
            given, factor = self._at.of(row, "inflow", "inflow_factor")[block]
            rates = [*self._water[name, block], (ONE, ONE, given * factor)]
            if isinstance(inflow, Data) and not inflow.known:
                if inflow.name not in self._noises:
                    self._noises[inflow.name] = self._lp.variable(inflow.name, "noise")
                rates.append((self._noises[inflow.name], ONE, factor))
            terms += [(noise, column, HM3 * self._hours[block] * rate) for noise, column, rate in rates]
        if self._added_water_cost is not None:
            hours = sum(self._hours[block] for block in blocks)
            added = self._column(self._label("added", name, blocks), cost=self._added_water_cost * hours)
            self._count("water added", added, HM3 * hours)
            terms.append((ONE, added, HM3 * hours))
        return terms

    def _junction(self, name: str, row: Row) -> None:
        for blocks in self._each_block():
            self._lp.row(self._label("_water", name, blocks), self._gains(name, row, blocks), 0.0, 0.0)

    def _lake(self, name: str, row: Row, power_below: float) -> None:
        balance = [(noise, column, -value) for noise, column, value in self._gains(name, row, self._all)]
        least, most, cost = (self._at.whole(row, each) for each in ("min_storage", "max_storage", "min_storage_cost"))
        self._at.in_order(row, "min_storage", least, most, "the least storage, {:g}, is above the most, {:g}.")
        if self._rivers.stores(name):
            most = most if self._at.complete or not isinstance(row.figures["max_storage"], Data) else math.inf
            stored = self._column(state := f"stored_{name}", min(least, most) if cost == math.inf else 0.0, most)
            self._lp.outgoing[state] = stored
            balance += [(ONE, stored, 1.0), (ONE, self._lp.variable(state, "incoming"), -1.0)]
            self._energy[name] = (ONE, stored, power_below / HM3 / 1000)
            self._count("stored", stored, self._energy[name][2])
            if least and cost < math.inf:
                self._at_least(f"min_storage[{name}]", [(ONE, stored, 1.0)], least, cost, None)
        self._lp.row(f"water[{name}]", balance, 0.0, 0.0)
        if outflow := self._at.whole(row, "min_outflow"):
            cost = self._at.whole(row, "min_outflow_cost") * self._length
            self._at_least(f"min_outflow[{name}]", self._released[name], outflow, cost, HM3 * self._length)

    def _plant(self, name: str, row: Row) -> None:
        sizes = self._at.of(row, "capacity", "outage", "min_output")
        prices = self._at.of(row, "cost", "heat_rate", "fuel_price", "emissions", "carbon_price")
        for block, (capacity, outage, least) in enumerate(sizes):
            (cost, heat_rate, fuel, emissions, carbon), hours = prices[block], self._hours[block]
            most, price = max(capacity - outage, 0.0), cost + heat_rate * fuel + emissions * carbon
            label = self._label("thermal", name, range(block, block + 1))
            output = self._column(label, min(least, most), most, price * hours)
            self._power[self._system.node_of[row], block].append((ONE, output, 1.0))
            self._count("thermal", output, hours / 1000)

    def _line(self, name: str, line: Line) -> None:
        """Half of what is lost is charged at each end. An outage takes the flows that would lose the most."""
        for block, (capacity, outage, loss, cost) in enumerate(
            self._at.of(line.row, "capacity", "outage", "loss", "cost")
        ):
            most = max(capacity - outage, 0.0)
            steps = [(0.0, loss), *(self._at.of(row, "above", "loss")[block] for row in line.steps), (math.inf, 1.0)]
            for row, (before, after) in zip(line.steps, pairwise(steps), strict=False):
                self._at.in_order(
                    row, "above", before[0], after[0], "a line's rows must rise, but {1:g} follows {0:g}."
                )
                self._at.in_order(row, "loss", before[1], after[1], "a line's loss cannot fall, as from {:g} to {:g}.")
            for number, ((start, loss), (end, _)) in enumerate(pairwise(steps), 1):
                label = self._label("line", f"{name},{number}" if line.steps else name, range(block, block + 1))
                flow = self._column(label, 0.0, max(min(end, most) - start, 0.0), cost * self._hours[block])
                self._power[line.source, block].append((ONE, flow, -1 - loss / 2))
                self._power[line.target, block].append((ONE, flow, 1 - loss / 2))

    def _node(self, name: str, row: Row) -> list[Headline]:
        """Its rows are in MWh, so that their duals are prices. A MWh more, spread over all hours, gives their mean."""
        evenly, loaded = None, row.constant("demand") != 0
        if loaded and len(self._all) > 1:
            evenly = self._column(f"_evenly[{name}]", -math.inf)
            self._lp.row(f"demand[{name}]", [(ONE, evenly, 1.0)], 0.0, 0.0)
        for block, (demand, other) in enumerate(self._at.of(row, "demand", "other_supply")):
            blocks, hours, supply = range(block, block + 1), self._hours[block], self._power[name, block]
            for tier, own in self._system.tiers[name].items() if loaded else ():
                share, cost = self._at.of(own, "share", "cost")[block]
                label = self._label("unserved", f"{name},{tier}", blocks)
                supply.append((ONE, shed := self._column(label, 0.0, share * max(demand, 0.0), cost * hours), 1.0))
                self._count("load shed", shed, hours / 1000)
            terms = [(ONE, column, hours * value) for _, column, value in supply]
            terms += [] if evenly is None else [(ONE, evenly, -hours / self._length)]
            self._lp.row(self._label("demand", name, blocks), terms, hours * (demand - other), math.inf)
        return [Headline(f"price {name}", "per MWh", price=f"demand[{name}]")] if loaded else []

    def _end_value(self, lake: str | None, rows: list[Row]) -> None:
        """What is not in store at the end costs what it would be worth."""
        terms, start, before = [term for name, term in self._energy.items() if lake in (None, name)], 0.0, math.inf
        for number, row in enumerate(rows, 1):
            end, value = self._at.whole(row, "up_to"), self._at.whole(row, "value")
            self._at.in_order(row, "up_to", start, end, "the rows must rise, but {1:g} follows {0:g}.")
            self._at.in_order(row, "value", value, before, "more water cannot be worth more, as {:g} after {:g}.")
            label = f"unfilled[{number}]" if lake is None else f"unfilled[{lake},{number}]"
            terms.append((ONE, self._column(label, 0.0, max(end - start, 0.0), 1000 * value), 1.0))
            start, before = end, value
        self._lp.row("_end" if lake is None else f"_end[{lake}]", terms, start, math.inf)
