"""Lags as states, against a tree with none: each node is the model's own stage, with its values spelled out."""

from dataclasses import replace

import numpy as np
import pytest

from cutbank.errors import ModelError
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.planning.model import Situation, Step
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.settings import Settings
from tests.models.chains import planner_of
from tests.trainer.processes.histories import periodic_series, rivers

LAKE = """
def build(stage, sign=1, unit=1.0):
    lake, hydro, spill = stage.state("lake", upper=40), stage.control("hydro", upper=25), stage.control("spill")
    coal, oil = stage.control("coal", upper=8), stage.control("oil")
    stage.constraint(lake.outgoing + hydro + spill == lake.incoming + unit * stage.noise("a"))
    stage.constraint(hydro + coal + oil >= 12 + 0.5 * unit * stage.noise("b"))
    stage.objective(sign * (coal + 6 * oil + 0.01 * spill + 0.1 * unit * stage.noise("b")))
"""


@pytest.fixture
def lake(tmp_path):
    (tmp_path / "lake.py").write_text(LAKE)
    return lambda **keys: planner_of("lake.py:build", "ab", folder=tmp_path, initial={"lake": 10}, **keys)


def planned(planner, history, until=None, forecasts=None, **keys):
    process = load_process(fit_process(history, ProcessSpec(kind="autoregressive", seasons="month", **keys)))
    period = until or history.last
    situation = Situation(period, history.observation(period), forecasts=forecasts or {})
    return planner.plan(process, process.belief_at(history, period), situation)


def spelled_out(planner, plan, history):
    nodes = {}

    def grow(name, step, period, values, states):
        layer, successors = next(iter(plan.lattice.layers[step:]), None), {}
        for at, outcome in enumerate(layer.noises[0].values if layer else ()):
            brought = layer.recursion.values(states, outcome[None])
            grow(f"{name}.{at}", step + 1, layer.period, brought, layer.recursion.advance(states, brought))
            successors[f"{name}.{at}"] = planner.horizon.discount * layer.noises[0].probabilities[at]
        stage = planner.model.stage(Step(period, "month", first=not step, last=layer is None))
        nodes[name] = Node(stage, Noise(history.names, values), successors, planner.risk if layer else None)

    grow("root", 0, history.last, history.values[-1:], plan.lattice.lags[None])
    return Problem(nodes, {"root": 1.0}, plan.problem.initial_state, plan.problem.sense)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_close_on_the_tree_without_lags(lake, seed):
    rng, sign = np.random.default_rng(seed), (-1) ** (seed // 3)
    measure = "cvar(tail=0.4, weight=0.5)" if seed % 4 == 3 else None
    planner = lake(stages=4, discount=0.95, sign=sign, sense="min" if sign > 0 else "max", measure=measure)
    periods = 240 + int(rng.integers(12))
    if seed % 3 == 2:  # a negative coefficient, and so no floor
        history = periodic_series([[0.9, -0.4]] * 12, periods, seed=seed, mean=15, deviation=1, width=2)
    else:
        history = rivers(periods, seed=seed)
    coming = history.between(history.last, "2000-01").periods
    forecasts = {coming[1]: {"a": {"": 3.0}}, coming[2]: {"b": {"x": 4.0, "y": 30.0}}} if seed % 2 else None
    keys = {"order": int(rng.integers(1, 4)), "transform": ("log", "raw", "raw")[seed % 3], "samples": 3}
    plan = planned(planner, history, forecasts=forecasts, **keys)
    optimum = solve_extensive(spelled_out(planner, plan, history)).value
    result = Policy(plan.problem, Settings(gap=1e-7, iterations=300, threads=1)).train()
    assert (result.status, result.certificate) == ("converged", "proven")
    assert [result.lower_bound, result.upper_bound] == pytest.approx([optimum, optimum], rel=1e-6)
    assert not [name for name in result.decision if name.startswith("_")]


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e4])
def test_negative_inflows_leave_every_stage_feasible_and_no_water_is_bought_needlessly(lake, unit):
    history = rivers(240)
    history.values[:, 0] -= 15
    history.values[-1, 0] = -8
    plan = planned(lake(stages=4, unit=unit), replace(history, values=history.values / unit), samples=3, order=1)
    result = Policy(plan.problem, Settings(gap=1e-6, iterations=300, threads=1)).train()
    assert (result.status, result.certificate) == ("converged", "proven")
    assert result.lower_bound == pytest.approx(solve_extensive(plan.problem).value, rel=1e-5)
    stage = plan.problem.nodes[plan.nodes[1][0]].stage
    price = stage.coefficients(np.zeros(len(stage.noise))).toarray()[-1, stage.columns.index("_more[a]")] / unit
    assert 6 * 50 < price < 6 * 500  # a unit of water saves at most a unit of oil


@pytest.mark.parametrize("transform", ["log", "raw"])
def test_a_cycle_is_proven_and_its_functions_serve_any_month_and_any_lags(lake, transform):
    history, planner = rivers(360), lake(periodic=True, discount=0.9)
    history.values[:] *= np.tile([1, 3, 0.5], 120)[:, None]  # some months' coefficients are then far above 1
    plans = [
        planned(planner, history, until, transform=transform, order=2, samples=2) for until in ("1979-12", "1970-05")
    ]
    one, other = (Policy(plan.problem, Settings(iterations=2, threads=1)) for plan in plans)
    assert one.outline.functions.keys() == other.outline.functions.keys()
    assert one.train().certificate == "proven"


def test_a_series_that_multiplies_a_decision_is_sent_to_the_lattice():
    planner = planner_of("portfolio", "ab", stages=2, loss_limit=0.1)
    history = rivers(120)
    assert not planner.allows_lags(history.last, "ab")
    with pytest.raises(ModelError, match=r"'a' multiplies a decision.*\"lattice\""):
        planned(planner, history)
