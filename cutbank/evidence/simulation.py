"""A project's current policy, and others beside it, on the same paths. Nothing is stored."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy import stats

from cutbank.cluster.executors import Cores, Workers
from cutbank.config.project import Config, parse_config
from cutbank.errors import InputError
from cutbank.evidence import rollouts
from cutbank.evidence.baselines import POLICY
from cutbank.evidence.baselines import baselines as baselines_of
from cutbank.evidence.grid import Grid, label, overrides_of, points
from cutbank.evidence.metrics import Metrics, distribution
from cutbank.evidence.trials import live_records
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.due import next_turn
from cutbank.scheduler.cycle.foreseen import foreseen
from cutbank.scheduler.cycle.inputs import make_planner, situation_of
from cutbank.scheduler.cycle.learning import Fitted, filter_belief, load_fit, logged_belief, process_spec
from cutbank.scheduler.cycle.loop import Stop
from cutbank.scheduler.project import Project
from cutbank.store.projects import Records
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.calendar import period_range, season_of, shift
from cutbank.trainer.memory_journal import MemoryJournal
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.records import Result, briefly

Source = Literal["scenarios", "fresh", "history"]

CONFIDENCE = 0.95
MOST_VALUES = 200_000_000
# Paths are followed in batches that do not depend on the workers, since a tie in an LP goes by the path solved before.
_BATCH = 250
_log = logging.getLogger("cutbank")


@dataclass(frozen=True, eq=False)
class Simulated:
    """One policy: its training's `result`, and on each path its discounted `totals` and each stage's `objectives`.

    `states` gives each outgoing state as (paths, periods), NaN where there is none.
    `difference` is of its totals less those of the first policy.
    """

    result: Result
    totals: Floats
    objectives: Floats
    states: dict[str, Floats]
    metrics: Metrics
    difference: Metrics | None


@dataclass(frozen=True, eq=False)
class ProjectSimulation:
    """`policies` by name, the project's own first, on the same `observations`: (paths, periods after the first)."""

    source: Source
    sense: str
    periods: tuple[str, ...]
    observations: dict[str, Floats]
    policies: dict[str, Simulated]

    def __repr__(self) -> str:
        means = {name: each.metrics["mean"] for name, each in self.policies.items()}
        paths = len(self.policies[POLICY].totals)
        return f"<ProjectSimulation of {paths:,} paths to {self.periods[-1]}, with the mean totals {briefly(means)}>"

    @property
    def states(self) -> dict[str, Floats]:
        """Those of the project's own policy."""
        return self.policies[POLICY].states

    def summary(self) -> dict[str, Any]:
        """What `simulate --json` prints."""
        return {
            "on": self.source,
            "sense": self.sense,
            "paths": len(self.policies[POLICY].totals),
            "periods": list(self.periods),
            "confidence": CONFIDENCE,
            "policies": {
                name: {**each.result.summary(), "metrics": each.metrics, "difference": each.difference}
                for name, each in self.policies.items()
            },
        }


def simulate_project(
    project: Project,
    on: Source = "scenarios",
    *,
    paths: int = 1000,
    periods: int | None = None,
    seed: int = 0,
    against: Grid | None = None,
    baselines: bool = False,
    workers: Workers | None = None,
    stop: Stop | None = None,
) -> ProjectSimulation:
    """Follow the policy of the latest decision, or else of the first period, for `periods` more or to its plan's end.

    The paths are its own `scenarios`, `fresh` draws from its process, or stretches of `history`. Each point of the grid
    `against`, and with `baselines` those that are policies, is trained from the same state and meets the same paths.
    """
    if on not in get_args(Source):
        raise InputError(f"a simulation runs on {', '.join(get_args(Source))}, not {on!r}")
    for name, value, least in (("paths", paths, 1), ("periods", periods, 1), ("seed", seed, 0)):
        if value is not None and value < least:
            raise InputError(f"{name} must be at least {least}, not {value}")
    config, live = project.config, live_records(project)
    configs = {POLICY: config}
    if baselines:
        configs |= {name: each.config for name, each in baselines_of(config).items() if each.rule is None}
    for point in points(against) if against else ():
        configs[label(point)] = config.with_overrides(overrides_of(config, point))
    today = _Today(config, live)
    trained = {name: today.train(each, stop) for name, each in configs.items()}
    own = trained[POLICY]
    steps, names = _steps(trained, periods), own.process.fit.names
    if paths * (steps + 1) * (len(names) + len(trained) * len(own.planner.model.initial_state)) > MOST_VALUES:
        raise InputError(f"{paths:,} paths of {steps} periods are too many to hold: ask for fewer")
    span = period_range(
        today.data.period, shift(today.data.period, steps, config.data.frequency), config.data.frequency
    )
    values, regimes = _paths(own, today.data, on, span, paths, np.random.default_rng(seed))

    jobs, batches = [], range(0, len(values), _BATCH)
    for name, each in trained.items():
        if absent := set(each.process.fit.names) - set(names):
            raise InputError(f"{name} reads {min(absent)!r}, which the project's own process does not draw")
        seen = values[:, :, [names.index(column) for column in each.process.fit.names]]
        told = regimes if each.process.fit.address == own.process.fit.address else None
        for rows in (slice(start, start + _BATCH) for start in batches):
            jobs.append(each.rollout(span[1:], seen[rows], None if told is None else told[rows]))
    finished = dict((workers or Cores(1)).run(jobs))
    policies: dict[str, Simulated] = {}
    for number, (name, each) in enumerate(trained.items()):
        parts = [finished[number * len(batches) + at] for at in range(len(batches))]
        objectives, states = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if each.planner.model.closes and steps == each.steps and not each.planner.horizon.periodic:
            states[:, -1] = np.nan  # that stage only settles the last decision
        totals = objectives @ each.planner.horizon.discount ** np.arange(steps + 1)
        policies[name] = Simulated(
            each.result,
            totals,
            objectives,
            {state: states[:, :, at] for at, state in enumerate(each.planner.model.initial_state)},
            interval(totals) | distribution(totals, each.planner.model.sense),
            interval(totals - policies[POLICY].totals) if policies else None,
        )
    observations = {column: values[:, :, at] for at, column in enumerate(names)}
    return ProjectSimulation(on, own.planner.model.sense, tuple(span), observations, policies)


def interval(values: Floats) -> Metrics:
    """The mean of independent values, and Student's confidence interval for it."""
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return {"mean": mean, "mean_low": None, "mean_high": None}
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * values.std(ddof=1) / np.sqrt(count))
    return {"mean": mean, "mean_low": mean - half, "mean_high": mean + half}


class _Today:
    """The period that policies are trained for, with the data and the state that its decision had."""

    def __init__(self, config: Config, live: Records) -> None:
        self._live, self._decision = live, live.decisions.last()
        frequency, turn = config.data.frequency, next_turn(config, live)
        if self._decision is not None:
            period, revision = self._decision.period, self._decision.revision
        elif turn.period is not None and turn.state == "due":
            period, revision = turn.period, live.observations.revision()
        else:
            raise InputError(f"the first period, {turn.period}, cannot be decided yet, so there is no policy to follow")
        self.data = DataAsOf(live.observations, frequency, period, revision)
        stored = load_fit(live, self._decision.fit_id if self._decision else None)
        if stored and self._decision is None and (stored.process.fit.last, stored.revision) != (period, revision):
            stored = None
        self._fits = [stored] if stored else []

    def train(self, config: Config, stop: Stop | None) -> rollouts.Trained:
        data, live, columns = self.data, self._live, self.data.columns()
        planner = make_planner(config, columns)
        names = planner.random(columns)
        fitted = self._fitted(config, names, lags=planner.allows_lags(data.period, names))
        yesterday = shift(data.period, -1, data.frequency)
        if self._decision is not None:
            recorded = self._decision.details.get("recorded", {})
        else:
            actuals = live.actuals.between(None, yesterday).values()
            recorded = {name: value for actual in actuals for name, value in actual.state.items()}
        situation = situation_of(data, live.decisions.last(yesterday), recorded, planner)
        logged = self._decision.belief if self._decision else None
        own = logged if logged and logged.fit_id == fitted.id else None
        belief = logged_belief(fitted, data, own) if own else filter_belief(fitted, data)
        batch = self._decision.details.get("forecasts", 0) if self._decision else live.forecasts.batch()
        situation = foreseen(situation, live, data, process_spec(config), batch)
        return rollouts.train(
            config, planner, fitted.process, belief, situation, MemoryJournal(live.policies.frozen()), stop
        )

    def _fitted(self, config: Config, names: tuple[str, ...], *, lags: bool) -> Fitted:
        spec = process_spec(config)
        for each in self._fits:
            fit = each.process.fit
            if (fit.settings, fit.seed, fit.names) == (spec.fitting(), config.seed, names):
                return each
        # On the same data as the first, so that neither has the better of it.
        last = min(self._fits[0].process.fit.last, self.data.period) if self._fits else self.data.period
        _log.info("Fitting a process on the data up to %s.", last)
        fit = fit_process(self.data.history(names).until(last), spec, config.seed, lags=lags)
        self._fits.append(Fitted(0, self.data.revision, load_process(fit)))
        return self._fits[-1]


def _steps(trained: Mapping[str, rollouts.Trained], asked: int | None) -> int:
    ends = [each.steps for each in trained.values() if not each.planner.horizon.periodic]
    if asked is not None and ends and asked > min(ends):
        raise InputError(f"the plan reaches {min(ends)} periods ahead, not {asked}. To plan anew each period, backtest")
    if asked is None and len(set(ends)) > 1:
        _log.warning("The plans differ in length, so all are followed for the %d periods of the shortest.", min(ends))
    return asked or min(ends, default=max(2 * trained[POLICY].steps, 24))


def _paths(
    own: rollouts.Trained, data: DataAsOf, on: Source, span: list[str], paths: int, rng: np.random.Generator
) -> tuple[Floats, Integers | None]:
    """The values (paths, steps, names) and, on the policy's own scenarios, their regimes."""
    process, lattice, steps = own.process, own.plan.lattice, len(span) - 1
    if lattice is None:
        raise InputError(f"the plan of {data.period} ends with that period, so there is nothing to simulate")
    if on == "history":
        return _stretches(own, data, span)[:paths], None
    if on == "fresh":
        rolling = own.planner.horizon.stages is not None
        return process.draw(
            span[0], steps, own.belief, own.situation.observation, paths, rng, rolling=rolling
        ).values, None
    drawn = own.plan.unrolled(steps).draw(paths, rng)
    return drawn.values, drawn.regimes


def _stretches(own: rollouts.Trained, data: DataAsOf, span: list[str]) -> Floats:
    """Complete stretches of the data that start in tomorrow's season, latest first. They do not overlap."""
    history, steps = data.history(own.process.fit.names), len(span) - 1
    kinds = {own.process.fit.spec.seasons, *(own.planner.model.seasons or ())}
    periods, found, row = history.periods, [], len(history.values) - steps
    while row >= 0:
        alike = all(
            season_of(periods[row], kind, data.frequency) == season_of(span[1], kind, data.frequency) for kind in kinds
        )
        if alike and np.isfinite(history.values[row : row + steps]).all():
            found.append(history.values[row : row + steps])
            row -= steps
        else:
            row -= 1
    if not found:
        raise InputError(f"the data hold no complete stretch of {steps} periods that starts in the season of {span[1]}")
    return np.array(found)


def latest_outlook(project: Project, paths: int = 250) -> ProjectSimulation | None:
    """The scenarios of the latest decision, under the settings it was made with and with no more training."""
    live = project.find()
    decision = live.decisions.last() if live else None
    if decision is None:
        return None
    table = {**decision.configuration, "database": project.config.database}
    config = parse_config(table, project.config.folder).with_overrides({"training.iterations": 0})
    with Project(config) as then:
        return simulate_project(then, paths=paths)
