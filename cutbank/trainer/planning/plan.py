"""From a model, a fitted process and today's situation to the problem whose first node is today's."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cutbank.errors import InputError, ModelError
from cutbank.trainer import calendar
from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning import lagged, node_names, rounds
from cutbank.trainer.planning.ahead import KnownValues, LaggedStages, without_lags
from cutbank.trainer.planning.forecasts import with_forecasts
from cutbank.trainer.planning.horizon import MOST_STAGES, Horizon
from cutbank.trainer.planning.model import Model, Situation, Step, Values
from cutbank.trainer.planning.plan_graph import LatticeNode, Level, PlanGraph, branches_of, model_noise
from cutbank.trainer.processes.process import Lattice, Process
from cutbank.trainer.risk.measure import RiskMeasure

_log = logging.getLogger("cutbank")
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Plan:
    """A period's problem, and the lattice behind it (None if today is the last stage).

    `nodes[0]` names today's nodes: one, or one for each hidden regime. `nodes[t][k]` is the node of regime or path
    `k` in the lattice's layer `t - 1`; where a model remembers the period before, it is the first of several.
    On a periodic horizon the cycle begins with the layer `cycle_from`. `relays` are the addresses of the stages that
    stand between two periods.
    """

    problem: Problem
    lattice: Lattice | None
    nodes: tuple[tuple[str, ...], ...]
    cycle_from: int = 0
    known: KnownValues = field(default_factory=KnownValues)
    relays: frozenset[str] = frozenset()

    def layer_at(self, step: int) -> int:
        """The layer that a path meets `step` periods after tomorrow, going round the cycle."""
        return step if step < self.cycle_from else self.cycle_from + (step - self.cycle_from) % self._round

    def unrolled(self, steps: int) -> Lattice:
        """The lattice that a path meets in so many steps."""
        assert self.lattice is not None
        layers = self.lattice.layers
        entries = [layers[self.layer_at(step - 1) + 1 if step else 0].transition for step in range(steps)]
        met = (replace(layers[self.layer_at(step)], transition=entry) for step, entry in enumerate(entries))
        return replace(self.lattice, layers=tuple(met))

    @property
    def _round(self) -> int:
        return len(self.nodes) - 1 - self.cycle_from

    def like(self, old_nodes: Iterable[str]) -> dict[str, str]:
        """For nodes of this plan, the most alike among an old policy's: where to look first in a warm start."""
        return node_names.match([name for name, node in self.problem.nodes.items() if node.successors], old_nodes)


@dataclass(frozen=True, eq=False)
class Planner:
    """Makes each period's plan. `risk` weighs all next outcomes together, and `regime_risk` the next regime.

    The columns in `known` are not random. `slack_cost` prices a departure from a series that has lags and no floor.
    """

    model: Model
    frequency: str
    horizon: Horizon
    risk: RiskMeasure | None = None
    regime_risk: RiskMeasure | None = None
    known: tuple[str, ...] = ()
    slack_cost: float | None = None

    def __post_init__(self) -> None:
        if self.risk is not None and self.regime_risk is not None:
            raise InputError("[risk] takes `regimes` or `measure`, not both")
        if self.horizon.end is not None:
            try:
                calendar.parse_period(self.horizon.end, self.frequency)
            except InputError as error:
                raise InputError(f"[model] end: {error}") from None
        for seasons in self.model.seasons or ():
            try:
                calendar.cycle_length(seasons, self.frequency)
            except InputError:
                raise InputError(f"the model changes by {seasons}, but a period is a whole {self.frequency}") from None
        if self.horizon.periodic and self.model.seasons is None:
            raise InputError("a periodic horizon needs stages that repeat: read `month`, not `period`, in the model")

    def plan(self, process: Process, belief: Floats, situation: Situation) -> Plan:
        """Today's problem. `belief` has seen today's observation; the process's spec says how it is used."""
        today, (stage, noise) = self.step_of(situation), self.first_stage(situation)
        state, _ = self.incoming(situation)
        if today.last:
            name = node_names.rolling(1) if self.horizon.stages else situation.period
            return Plan(Problem({name: Node(stage, noise)}, {name: 1.0}, state, self.model.sense), None, ((name,),))

        dated = self._dated(process, situation)
        count = dated + self._steps_ahead(process.cycle, situation.period)
        # One more layer of a periodic horizon gives the transition that closes the loop.
        lattice = process.lattice(
            situation.period,
            count + self.horizon.periodic,
            belief,
            situation.observation,
            rolling=self.horizon.stages is not None,
        )
        lattice = with_forecasts(lattice, situation.forecasts, process.fit.spec)
        steps = self._steps(situation.period, count, dated)
        if self.horizon.dated == 1:  # without dated stages of its own, the cycle is the calendar's next round
            situation = replace(situation, last_year={})
        elif rounds.is_year(count - dated, process, self.frequency):
            lattice, steps = rounds.with_ordinary_year(lattice, steps, dated, process, belief, situation.observation)
        steps = KnownValues.of(self.model.figures, steps, situation, process.fit.spec).written_in(steps)
        layers = lattice.layers
        known = KnownValues.of(self._known_to(process, [today, *steps]), steps, situation, process.fit.spec)
        noises = [known.beside(at, layer.noises) for at, layer in enumerate(layers[:count])]
        stages = [self.model.stage(step) for step in steps]
        if lattice.lags is not None and (recursion := layers[0].recursion):
            cycle_from = dated if self.horizon.periodic else None
            stages, kept = self._lagged(steps, layers, [each[0] for each in noises], cycle_from)
            stage, noise = lagged.handing_on(stage, noise, recursion.lags, lattice.lags, kept)
        levels = []
        for at, step in enumerate(steps):
            split = bool(self.model.remembers) and not step.last
            branches = branches_of(noises[at], process.fit.kind, split=split, hidden=lattice.hidden)
            if split and at == dated - 1:  # the cycle's first stage is also entered from its last, with other values
                branches = [replace(branch, seen=f"dated_{branch.seen}") for branch in branches]
            when = step.period if at < dated else self._when(process, at + 2, step.period, count - dated)
            levels.append(Level(when, stages[at], branches))

        graph = PlanGraph(self.model, self.horizon.discount, self.risk, self.regime_risk, lattice.hidden)
        sources, rows, weights = self._sources(process, lattice, situation)
        when = situation.period if dated else self._when(process, 1, situation.period, count)
        first = graph.start(when, stage, noise, sources, rows, levels[0])
        for number, level in enumerate(levels[: count - (not self.horizon.periodic)], 1):
            graph.link(level, layers[number].transition, levels[number if number < count else dated])
        nodes, hidden = graph.finish()
        problem = Problem(nodes, dict(zip(first, weights, strict=True)), state, self.model.sense, hidden=hidden)
        return Plan(problem, lattice, (first, *map(graph.names, levels)), dated, known, graph.relays)

    def random(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The variables that the process is fitted on, given the data's columns."""
        if names := tuple(name for name in self.model.reads or columns if name not in self.known):
            return names
        raise InputError("[process] known lists every column that the model reads: leave at least one to be random")

    def allows_lags(self, period: str, names: Iterable[str]) -> bool:
        """Whether these series may all have lags as states, in the plan of that period."""
        return without_lags(self.model, self._steps(period, self._steps_ahead(1, period), 0)).isdisjoint(names)

    def check_state(self, period: str, values: Values) -> None:
        """Refuse a recorded state that the model has no name for, or that lies outside its bounds."""
        bounds = self._bounds(period)
        for name, value in values.items():
            if name not in bounds:
                raise InputError(f"{name!r} is not a state of the model; its states are {', '.join(bounds)}")
            lower, upper = bounds[name]
            if not (math.isfinite(value) and lower <= value <= upper):
                raise InputError(
                    f"{name} = {value:g} is outside its bounds, {lower:g} to {upper:g}. If it is true, widen them in "
                    "the model, and keep the limit as a cost"
                )

    def realised(self, situation: Situation, decision: Values) -> float:
        """The period's objective as it turned out, undiscounted, in the model's sense."""
        stage = self.model.stage(self.step_of(situation))
        state, carried = self.incoming(situation)
        objective = stage.coefficients(self._noise_today(situation).values[0])[[-1]].toarray()[0]
        for name, coefficient in zip(stage.columns, objective, strict=False):
            if coefficient and name not in decision:
                raise ModelError(f"the objective of {situation.period} reads {name!r}, which its decision lacks")
        point = [decision.get(name, 0.0) for name in stage.columns] + [state[name] for name in stage.incoming]
        return carried + float(objective @ np.array([*point, 1.0]))

    def noise(self, observation: Values, previous: Values | None = None) -> dict[str, float]:
        """An observation by the names of the stages' noise, to ask a trained policy for a decision."""
        before = np.array([[(previous or {}).get(name, math.nan) for name in self.model.remembers]])
        names, values = model_noise(self.model, tuple(observation), np.array([list(observation.values())]), before)
        return dict(zip(names, values[0].tolist(), strict=True))

    def _today(self, period: str) -> Step:
        if not self.horizon.covers(period):
            raise InputError(f"the horizon ended in {self.horizon.end}: to decide {period}, move [model] end")
        alone = self.horizon.stages == 1 or period == self.horizon.end
        return Step(period, self.frequency, first=True, last=alone and not self.model.closes)

    def step_of(self, situation: Situation) -> Step:
        """Today's, with the values of the model's figures."""
        period, names = situation.period, self.model.figures
        _check_present(names, situation.observation, period, period)
        return replace(self._today(period), known=tuple((name, situation.observation[name]) for name in names))

    def _steps(self, period: str, count: int, dated: int) -> list[Step]:
        periodic, frequency = self.horizon.periodic, self.frequency
        return [
            Step(
                calendar.shift(period, at, frequency),
                frequency,
                last=at == count and not periodic,
                cyclic=periodic and at > dated,
            )
            for at in range(1, count + 1)
        ]

    def _dated(self, process: Process, situation: Situation) -> int:
        """How many stages after today's come before the cycle: those asked for, and all that a forecast covers."""
        if not self.horizon.periodic:
            return 0
        used = {*process.fit.names, *self.known}
        last = max((period for period, given in situation.forecasts.items() if used & given.keys()), default=None)
        reach = calendar.steps_between(situation.period, last, self.frequency) if last else 0
        return min(max(self.horizon.dated - 1, reach), MOST_STAGES)

    @cached_property
    def _lagged(self) -> LaggedStages:
        return LaggedStages(self.model, self.slack_cost)

    def _steps_ahead(self, cycle: int, period: str) -> int:
        if self.horizon.stages is not None:
            return self.horizon.stages - 1 + self.model.closes
        if self.horizon.end is not None:
            steps = calendar.steps_between(period, self.horizon.end, self.frequency) + self.model.closes
        else:
            cycles = [calendar.cycle_length(seasons, self.frequency) for seasons in self.model.seasons or ()]
            steps = math.lcm(cycle, *cycles)
        if steps > MOST_STAGES:
            raise InputError(f"the horizon from {period} has {steps} stages, and the most is {MOST_STAGES}")
        return steps

    def _when(self, process: Process, number: int, period: str, steps: int) -> str:
        if self.horizon.periodic:
            return node_names.periodic(calendar.ordinal(period, self.frequency) % steps, today=number == 1)
        if self.horizon.end is not None:
            return period
        seasons = process.fit.spec.seasons
        season = None if seasons == "none" else calendar.season_of(period, seasons, self.frequency)
        return node_names.rolling(number, season)

    def _sources(
        self, process: Process, lattice: Lattice, situation: Situation
    ) -> tuple[list[LatticeNode], Floats, list[float]]:
        """Today's branches, their transition rows and their probabilities."""
        names = self.model.remembers
        seen = Noise(names, np.array([[situation.observation[name] for name in names]]))
        rows = lattice.layers[0].transition if lattice.hidden else lattice.today[np.newaxis]
        sources = []
        for number, row in enumerate(rows):
            regime = number if lattice.hidden else lattice.regime
            label = situation.period if regime is None else node_names.branch(process.fit.kind, regime)
            if regime is None or names:
                # A name must keep one future value, also when the period's observation is revised.
                label += "_" + digest(row, seen.values)[:8]
            sources.append(LatticeNode(label, "today", number, 1.0, seen))
        return sources, rows, lattice.belief.tolist() if lattice.hidden else [1.0]

    def _noise_today(self, situation: Situation) -> Noise:
        step = self.step_of(situation)
        _check_present(self.model.needs(step), situation.observation, situation.period, situation.period)
        previous = situation.previous
        if situation.state is None:  # nothing was decided before, so nothing is owed to that period
            previous = dict.fromkeys(self.model.remembers, 0.0)
        elif self.model.remembers:
            before = calendar.shift(situation.period, -1, self.frequency)
            _check_present(self.model.remembers, previous, before, situation.period)
        seen = self.noise({name: situation.observation[name] for name in self.model.needs(step)}, previous)
        names = self.model.stage(step).noise
        return Noise(names, np.array([[seen[name] for name in names]]))

    def first_stage(self, situation: Situation) -> tuple[StageLP, Noise]:
        """Today's stage, and its one outcome."""
        return self.model.stage(self.step_of(situation)), self._noise_today(situation)

    def incoming(self, situation: Situation) -> tuple[dict[str, float], float]:
        """Today's incoming state, and what carrying it into today added to the objective."""
        initial, left = self.model.initial_state, situation.state
        if left is None:
            return dict(initial), 0.0
        for name in sorted(left.keys() - initial.keys()):
            if left[name]:
                _log.warning("The model no longer has the state %r, so its %g is dropped.", name, left[name])
        bounds, state = self._bounds(situation.period), {}
        for name in initial:
            if name not in left:
                _log.warning("The state %r is new to the model, and starts at %g.", name, initial[name])
            value = left.get(name, initial[name])
            lower, upper = bounds[name]
            nearest = min(max(value, lower), upper)
            # A solver's answer may lie a rounding error outside a bound, where the next stage could be infeasible.
            state[name] = nearest if abs(nearest - value) <= _ROUNDING * max(1.0, abs(nearest)) else value
        _check_present(
            self.model.needs(self._today(situation.period)), situation.observation, situation.period, situation.period
        )
        carried, objective = self.model.carry(state, situation.observation)
        return dict(carried), objective

    def _bounds(self, period: str) -> Mapping[str, tuple[float, float]]:
        stage = self.model.stage(Step(period, self.frequency, first=True))
        return dict.fromkeys(self.model.initial_state, (-math.inf, math.inf)) | {
            name: (float(stage.column_lower[column]), float(stage.column_upper[column]))
            for name, column in stage.outgoing.items()
        }

    def _known_to(self, process: Process, steps: Sequence[Step]) -> list[str]:
        """The known columns that the steps after the first read. The process must give all others."""
        needed = {name for step in steps[1:] for name in self.model.needs(step)}
        if absent := needed.difference(process.fit.names, self.known):
            raise InputError(f"the model reads {min(absent)!r}, but the process was not fitted on it")
        needed.update(name for step in steps for limit in self.model.stage(step).risk_limits for name in limit.noise)
        return [name for name in self.known if name in needed and name not in process.fit.names]


def _check_present(needed: Iterable[str], observation: Values, period: str, deciding: str) -> None:
    if missing := [name for name in needed if not math.isfinite(observation.get(name, math.nan))]:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise InputError(
            f"cannot decide {deciding}: the model needs {', '.join(map(repr, missing[:5]))}{more}, "
            f"missing in {period}. Ingest the value, then run again"
        )
