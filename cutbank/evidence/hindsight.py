"""The baseline `perfect_foresight`: the best plan for the periods as they turned out, with what is left valued."""

from dataclasses import replace

import numpy as np

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.evidence.aftermath import Aftermath
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.foreseen import foreseen
from cutbank.scheduler.cycle.inputs import make_planner, situation_of
from cutbank.scheduler.cycle.learning import process_spec
from cutbank.store.projects import Records
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Planner
from cutbank.trainer.sddp.curves import Bounds

MOST_ROUNDS, MOST_CUTS = 8, 200


def best_plan(
    config: Config, records: Records, periods: list[str], aftermath: Aftermath | None
) -> dict[str, dict[str, float]]:
    """Each period's decision. The end's value comes in as cuts, and more are added where the plan ends."""
    revision, batch = records.observations.revision(), records.forecasts.batch()
    data = [DataAsOf(records.observations, config.data.frequency, period, revision) for period in periods]
    planner = make_planner(config, data[0].columns())
    seen = [
        foreseen(situation_of(each, None, {}, planner), records, each, process_spec(config), batch) for each in data
    ]
    nodes = {each.period: _node(planner, seen[:at][-1:], each, periods[at + 1 :][:1]) for at, each in enumerate(seen)}
    problem = Problem(nodes, {periods[0]: 1.0}, planner.model.initial_state, planner.model.sense)
    if aftermath is None:
        return dict(zip(periods, solve_extensive(problem, size_limit=10**8).path, strict=True))
    function, states = aftermath.function, list(planner.model.initial_state)
    own = [name in states for name in function.variables]
    rows = aftermath.rows([{}])
    rows = np.vstack([rows, np.where(own, function.seen()[-MOST_CUTS:], rows)])
    nodes[periods[-1]] = replace(nodes[periods[-1]], successors={"end": 1.0})
    for _ in range(MOST_ROUNDS):
        cuts = function.bounds(rows)
        nodes["end"] = Node(_valued(cuts, function.variables, np.where(own, np.nan, rows[0]), function.sign))
        *path, end = solve_extensive(problem, size_limit=10**8).path
        rows = np.vstack([rows, aftermath.rows([{name: path[-1][name] for name in states if name in path[-1]}])])
        value = aftermath.bounds(rows[-1:]).lower[0]
        if value - end["later"] <= max(config.training.gap, 1e-8) / 10 * abs(end["later"]):
            break
    return dict(zip(periods, path, strict=True))


def _node(planner: Planner, before: list[Situation], situation: Situation, following: list[str]) -> Node:
    """The last period's risk limits are dropped, as its losses are not seen."""
    period = situation.period
    if before:
        step = replace(
            planner.step_of(situation), first=False, last=period == planner.horizon.end and not planner.model.closes
        )
        stage, previous = planner.model.stage(step), before[0].observation
        if missing := [name for name in planner.model.needs(step) if name not in situation.observation]:
            raise InputError(f"hindsight needs {missing[0]!r}, which is missing in {period}")
        values = planner.noise(situation.observation, previous)
        noise = Noise(tuple(values), np.array([list(values.values())]))
    else:
        stage, noise = planner.first_stage(situation)
    return Node(stage if following else replace(stage, risk_limits=()), noise, dict.fromkeys(following, 1.0))


def _valued(cuts: Bounds, names: tuple[str, ...], fixed: np.ndarray, sign: float) -> StageLP:
    stage = Stage()
    later = stage.control("later", lower=-np.inf)
    state = [stage.incoming(name) if np.isnan(value) else value for name, value in zip(names, fixed, strict=True)]
    for lower, intercept, slope in zip(cuts.lower, cuts.intercept, cuts.slope, strict=True):
        if lower > -np.inf:
            height = intercept + sum(entry * each for entry, each in zip(slope, state, strict=True))
            stage.constraint((lower < np.inf) * later >= height)
    stage.objective(sign * later)
    return stage.compile()
