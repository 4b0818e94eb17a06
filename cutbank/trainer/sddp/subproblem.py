"""One stage with the cuts or the points of its cost-to-go, solved in the user's units."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.mip import Explicit, Whole, explicit
from cutbank.trainer.lp.program import (
    FAILED,
    INFEASIBLE,
    INTERCEPT,
    LOWER,
    SIZE,
    TOLERANCE,
    UNBOUNDED,
    UNTRIED,
    UPPER,
    Answers,
    NoOptimumError,
    Program,
    room,
)
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.feeding import Feeder
from cutbank.trainer.sddp.forms import Parts
from cutbank.trainer.sddp.programs import Feed, ProgramBuilder, add_feasibility, add_inner, add_outer
from cutbank.trainer.sddp.scaling import Units

FIRST = np.zeros(1, np.int64)
NEAR = 1e-6


class Side(IntEnum):
    OUTER = 0
    INNER = 1
    RAYS = 2  # the inner approximation seen from far away, which prices a direction
    SLOPES = 3  # the outer one seen from far away, which shows where an unbounded LP escapes


class Solved(NamedTuple):
    """One row an outcome, as costs: a proven bound, the cut `intercept + gradient @ state`, and the columns asked for.

    `value` is a lower or an upper bound, as was asked, and is infinite where none is proven. `failed` gives the status
    of each LP that has no decision. For a lower bound INFEASIBLE is proven, the value is plus infinity, and the cut
    is a feasibility cut. Any other status is a guess. `ceiling` is what the columns cost, or infinite if unchecked.
    """

    value: Floats
    intercept: Floats
    gradient: Floats
    columns: Floats
    duals: Floats
    ceiling: Floats
    failed: dict[int, int]

    def rows(self, chosen: slice | Flags) -> "Solved":
        """Some of the answers, where none failed."""
        return Solved._make((*(each[chosen] for each in self[:-1]), {}))


class _Written(NamedTuple):
    program: Program
    feeds: list[Feed]
    origin: Floats | None
    restrictions: Integers


def _floor(context: Context, stage: StageLP, cost_to_go: CostToGo) -> Floats:
    """The cost-to-go's floor, if it has one and the stage keeps within its box."""
    if floor := context.floors.get(cost_to_go):
        lower, upper = stage.box(cost_to_go.variables)
        if (lower >= floor.box[0]).all() and (upper <= floor.box[1]).all():
            return floor.value
    return np.full(cost_to_go.members, -np.inf)


class Subproblem:
    """`all_columns` are the stage's, then the cost-to-go's value under each member; `value_columns` are the latter.

    `support` marks the members that the belief allows, where that decides what is feasible.
    """

    def __init__(
        self,
        context: Context,
        approximation: Approximation,
        stage: StageLP,
        cost_to_go: CostToGo | None,
        side: Side,
        units: Units,
        support: Flags | None = None,
    ) -> None:
        self.stage, self.units, self.limits = stage, units, context.functions.limits(stage, cost_to_go)
        self._context, self._approximation, self._cost_to_go = context, approximation, cost_to_go
        self._support, self._cost, count = support, context.scales.cost, len(stage.columns)
        self._points, self._far = side in (Side.INNER, Side.RAYS), side in (Side.RAYS, Side.SLOPES)
        self._members = cost_to_go.members if cost_to_go else 0
        self._unit = np.append(self.units.variables[:count], [self._cost] * self._members)
        self.all_columns = np.arange(len(self._unit))
        self.value_columns = self.all_columns[count:]
        self.state_columns = np.array(
            [stage.outgoing[name] for name in cost_to_go.variables] if cost_to_go else [], int
        )
        self._homogeneous = self._far or (stage.homogeneous and (cost_to_go is None or cost_to_go.homogeneous))
        restricted = cost_to_go and not self._points
        self._feasibility = (
            approximation.table(cost_to_go.address, Kind.FEASIBILITY) if cost_to_go and restricted else None
        )
        self._earlier = (0, 0)
        self._build()

    def _write(self, floor: Floats, parts: Parts | None) -> _Written:
        """Feasibility cuts are rows of the LP itself, so that answers are held to them as to the stage's own."""
        cost_to_go, restrictions = self._cost_to_go, np.zeros(0, np.int64)
        builder = ProgramBuilder(self.stage, self.units, self._cost, self._context.graph.sign, centred=not self._far)
        if cost_to_go and self._points:
            add_inner(builder, cost_to_go, self.limits)
        elif cost_to_go:
            add_outer(builder, cost_to_go, floor, parts, self.limits)
            if self._feasibility_seen:
                restrictions = add_feasibility(builder, self.state_columns, self.feasibility_cuts())
        program, feeds = builder.finish(self._points)
        origin = np.append(builder.origin, np.zeros(self._members)) if builder.origin.any() else None
        return _Written(program.recession() if self._far else program, feeds, origin, restrictions)

    def _shared(self) -> _Written:
        """The nodes of one stage usually have the same LP, but for the functions whose cuts or points it is fed."""
        context, after = self._context, self._cost_to_go
        floor = _floor(context, self.stage, after) if after and not self._points else np.zeros(0)
        parts = context.functions.parts.get(after) if after and not self._points else None
        usual = self.units is context.scales.units.get(self.stage.address)
        if not (after and usual) or self._feasibility_seen:
            return self._write(floor, parts)
        joined = parts and (parts.weights, len(parts.addresses), after.discount)
        key = (self.stage.address, after.variables, self._members, self._points, self._far, floor.tobytes(), joined)
        written: _Written = context.programs.get(key) or context.programs.setdefault(key, self._write(floor, parts))
        fed = [after.address, *(parts.fed if parts else ()), *(risk.address for _, risk in self.limits)]
        return written._replace(feeds=[Feed(at, each.layout) for at, each in zip(fed, written.feeds, strict=True)])

    def _build(self) -> None:
        self._feasibility_seen = self._feasibility.size if self._feasibility else 0
        program, feeds, self._origin, self._restrictions = self._shared()
        self._resolver = Resolver(program, self._context.settings.solver)
        self._outcomes_alike = not (program.entries.parameter.any() or program.shifts.parameter.any())
        kind = Kind.POINTS if self._points else Kind.CUTS
        tables = [(self._approximation.table(feed.address, kind), feed.layout) for feed in feeds]
        self.feeder = Feeder(
            self._resolver, tables, points=self._points, far=self._far, members=self._members, support=self._support
        )

    def _rebuild(self) -> None:
        self._earlier = self.counts
        self._build()
        self.feeder.sync()

    def _sync(self) -> None:
        if self._feasibility and self._feasibility.size != self._feasibility_seen:
            self._rebuild()
        self.feeder.sync()

    def feasibility_cuts(self) -> Floats:
        assert self._cost_to_go is not None
        belief = np.ones(self._members) if self._support is None else self._support.astype(float)
        return self._approximation.feasibility_cuts(self._cost_to_go.address, belief)

    @property
    def counts(self) -> tuple[int, int]:
        return self._earlier[0] + self._resolver.solves, self._earlier[1] + self._resolver.handovers

    @property
    def _delicate(self) -> bool:
        """Whether rounding may well be why a solver finds no optimum."""
        return self.feeder.steep or self._origin is not None

    def _sizes(self, states: Floats) -> Floats:
        """(states, 1): a power of two near each state's scaled size."""
        size = np.abs(states / self.units.variables[len(self.stage.columns) :]).sum(axis=1, keepdims=True)
        if len(size) == 1 and 0 < size[0, 0] < np.inf:  # the usual case, for which arrays are slow
            size[0, 0] = 2.0 ** round(math.log2(size[0, 0]))
            return np.asarray(size)
        return np.asarray(2.0 ** np.round(np.log2(np.where(size > 0, size, 1.0))))

    def solve(
        self,
        states: Floats,
        outcomes: Floats,
        order: Integers,
        report: Integers,
        *,
        upper: bool = False,
        duals: bool = False,
        whole: bool = False,
        cold: bool = False,
        keeping: bool = False,
        patient: bool = True,
    ) -> Solved:
        """See `Resolver.attempt`. A homogeneous LP is solved at a state of size one, whatever the user's wealth.

        Unless `patient`, the first solver's guess that an LP is unbounded is enough.
        """
        self._sync()
        cost: float | Floats = self._cost
        rows, unit = len(self.stage.rows) if duals else 0, self._unit[report]
        if self._homogeneous:
            size = self._sizes(states)
            states, cost, unit = states / size, cost * size[:, 0], unit * size
        alike = self._outcomes_alike and len(states) == 1 and len(order) > 1
        asked = order[:1] if alike else order
        whole = whole and not self._delicate
        found, failed = self._resolver.attempt(states, outcomes, asked, report, rows, whole, cold, keeping)
        if failed and self.feeder.dropped:
            self._rebuild()
            found, failed = self._resolver.attempt(states, outcomes, asked, report, rows, whole, cold, keeping)
        if failed:
            failed = self._settle(states, outcomes, report, found, failed, upper, patient)
        if alike:
            for array in found:
                array[order] = array[order[0]]
            failed = dict.fromkeys(order.tolist(), failed[int(order[0])]) if failed else failed
        bounds, prices = found.bounds, found.duals * (self._cost / self.units.rows) if duals else found.duals
        value, intercept = bounds[:, UPPER if upper else LOWER] * cost, bounds[:, INTERCEPT] * cost
        columns = found.columns * unit if self._origin is None else found.columns * unit + self._origin[report]
        return Solved(value, intercept, found.gradient * self._cost, columns, prices, bounds[:, UPPER] * cost, failed)

    def plain(self, outcomes: int) -> bool:
        """Whether so many outcomes can go to the kernel as they are."""
        return not (self._homogeneous or (self._outcomes_alike and outcomes > 1)) and self._resolver.kernel is not None

    def ready(self, solves: int) -> int:
        """For so many LPs, the address of the kernel with all that is known by now; or 0 if there is none."""
        self._sync()
        if (kernel := self._resolver.kernel) is None:
            return 0
        self._resolver.solves += solves
        return kernel.ready()

    def explicit(self, state: Floats, outcome: Floats, integer: Integers) -> tuple[Explicit, Whole]:
        """One scaled LP as a matrix, and how these columns are scaled in it."""
        self._sync()
        origin = np.zeros(len(integer)) if self._origin is None else self._origin[integer]
        lp = explicit(self._resolver.program, self._resolver.pool, state, outcome)
        return lp, Whole(integer, self._unit[integer], origin)

    def _settle(
        self,
        states: Floats,
        outcomes: Floats,
        report: Integers,
        found: Answers,
        guesses: dict[int, int],
        upper: bool,
        patient: bool,
    ) -> dict[int, int]:
        """Prove the guesses or overturn them. A missing upper bound misleads nobody, and needs no proof."""
        if UNTRIED in guesses.values():
            found.bounds[list(guesses), UPPER] = np.inf
            return guesses
        trusted = UNBOUNDED if self._resolver.kernel else None  # GLOP says so of an LP that is infeasible as well
        doubtful = np.array([at for at, status in guesses.items() if status != trusted], np.int64)
        failed = {} if upper or not len(doubtful) else self._prove_infeasible(states, outcomes, doubtful, found)
        for at, status in guesses.items():
            if at in failed:
                continue
            hopeless = status != FAILED and not self._delicate and (upper or not patient)
            hand_over = status == FAILED or not (upper or status == UNBOUNDED)
            solved = not hopeless and self._resolver.insist(states, outcomes, at, report, found, hand_over=hand_over)
            if not solved or (status == UNBOUNDED and found.bounds[at, LOWER] == -np.inf):
                failed[at] = status if upper or status == UNBOUNDED else FAILED
                found.bounds[at, LOWER], found.bounds[at, UPPER] = -np.inf, np.inf
        return failed

    def _prove_infeasible(self, states: Floats, outcomes: Floats, order: Integers, found: Answers) -> dict[int, int]:
        program = self._resolver.program
        elastic = self._resolver.variant(program.elastic(np.arange(len(program.row_lower))))
        misses, failures = elastic.attempt(states, outcomes, order, order[:0])
        for at in failures:
            if not elastic.insist(states, outcomes, at, order[:0], misses):
                misses.bounds[at, LOWER] = -np.inf
        proven = order[misses.bounds[order, LOWER] > room(misses.bounds[order, SIZE])]
        found.gradient[proven], found.bounds[proven] = misses.gradient[proven], np.inf
        found.bounds[proven, INTERCEPT] = misses.bounds[proven, INTERCEPT]
        return dict.fromkeys(proven.tolist(), INFEASIBLE)

    def _once(self, resolver: Resolver, state: Floats, outcome: Floats) -> Answers | None:
        try:
            return resolver.solve(state[None], outcome[None], FIRST, np.arange(len(self.stage.columns)))
        except NoOptimumError:
            return None

    def _columns(self, found: Answers | None) -> Floats | None:
        count = len(self.stage.columns)
        origin = 0.0 if self._origin is None else self._origin[:count]
        return None if found is None else found.columns[0] * self._unit[:count] + origin

    def _boxed(self, radius: float) -> Resolver:
        program, count = self._resolver.program, len(self.stage.columns)
        return self._resolver.variant(
            program.boxed(np.where(np.arange(len(program.column_lower)) < count, radius, np.inf))
        )

    def prices_at(self, columns: Floats, state: Floats, outcome: Floats) -> tuple[Floats, Floats] | None:
        """The rows' duals and the gradient, if the outgoing states are held very near those among `columns`."""
        self._sync()
        program, held = self._resolver.program, self.state_columns
        centre = (columns[held] - (0.0 if self._origin is None else self._origin[held])) / self._unit[held]
        lower, upper, near = program.column_lower.copy(), program.column_upper.copy(), NEAR * (1 + np.abs(centre))
        lower[held], upper[held] = np.maximum(lower[held], centre - near), np.minimum(upper[held], centre + near)
        variant = self._resolver.variant(replace(program, column_lower=lower, column_upper=upper))
        found, failed = variant.attempt(state[None], outcome[None], FIRST, FIRST[:0], len(self.stage.rows))
        return None if failed else (found.duals[0] * self._cost / self.units.rows, found.gradient[0] * self._cost)

    def solve_within(self, radius: float, state: Floats, outcome: Floats) -> Floats | None:
        """The stage's best columns when none may pass `radius` scaled units."""
        self._sync()
        radius *= max(1.0, float(self._sizes(state[None])[0, 0]))
        return self._columns(self._once(self._boxed(radius), state, outcome)) if self._resolver.pool.size else None

    def escape(self, outcome: Floats) -> Floats | None:
        """On a side that looks from far away: a checked ray of the stage's columns along which the cost falls."""
        self._sync()
        found = self._once(self._boxed(1.0), np.zeros(len(self.stage.incoming)), outcome)
        falls = found is not None and found.bounds[0, UPPER] < -TOLERANCE * min(found.bounds[0, SIZE], 1.0)
        return self._columns(found) if falls else None

    def nearest(self, state: Floats, outcome: Floats) -> Floats | None:
        """The decision that misses the feasibility cuts least, or None if the stage itself has none."""
        self._sync()
        return self._columns(
            self._once(self._resolver.variant(self._resolver.program.elastic(self._restrictions)), state, outcome)
        )
