"""Rounds of passes, passes that only scout, and sweeps, on trees small enough for an exact optimum."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import cutbank
from cutbank.trainer.sddp import fan, passes, sweeps, training
from cutbank.trainer.sddp.sampled import testing
from cutbank.trainer.sddp.sampled import training as sampled
from cutbank.trainer.sddp.stopping import Stopping
from tests.trainer.random_problems import random_problem
from tests.trainer.test_policy import assert_closed_on, train


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(found := real(*given)) or found)
    return calls


def lakes(seed, stages=4, outcomes=7, spill=np.inf, **options):
    """Three lakes and a convex cost of what they leave unserved. With little `spill`, a full lake may be infeasible."""
    random = np.random.default_rng(seed)

    def build(stage, t):
        used = []
        for name, level in stage.states("level", "abc", upper=12).items():
            used.append(stage.control(f"used_{name}", upper=5))
            spilt = stage.control(f"spilt_{name}", upper=spill)
            stage.constraint(level.outgoing == level.incoming + stage.noise(name) - used[-1] - spilt)
        plants = [stage.control(f"plant{at}", upper=1) for at in range(12)]
        stage.constraint(sum(used) + sum(plants) >= 12)
        stage.objective(sum(1.5**at * plant for at, plant in enumerate(plants)))

    def inflows(t):
        return {name: random.uniform(0, 7, outcomes if t else 1) for name in "abc"}

    return cutbank.linear_graph(build, stages, initial_state={"level": 3}, noise=inflows, **options)


@pytest.fixture
def hurried(monkeypatch):
    for module, name, value in [
        (training, "SMALL_TREE", 0),
        (training, "FEW_BRANCHES", 0),
        (training, "SHARE_OF_A_ROUND", 1),
        (sweeps, "FIRST_SWEEP", 2),
    ]:
        monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("paths", [1, 2, 3])
def test_scouted_states_close_the_gap_on_the_optimum(paths, hurried, monkeypatch):
    scouted = counted(monkeypatch, sweeps.Schedule, "scouts")
    for seed, risk in enumerate([None, "cvar(tail=0.3, weight=0.5)"]):
        problem = lakes(2 * paths + seed, risk=risk)
        assert_closed_on(train(problem, paths=paths)[1], cutbank.solve_extensive(problem).value)
    assert any(scouted)


@pytest.mark.parametrize("seed", range(12))
def test_rounds_close_the_gap_across_regimes(seed, hurried):
    problem = random_problem(seed, [None, "total_variation(radius=0.2)"][seed % 2], regimes=2)
    assert_closed_on(train(problem)[1], cutbank.solve_extensive(problem).value)


def test_states_with_no_decision_are_left_out_of_a_call_for_many(hurried, monkeypatch):
    answers = counted(monkeypatch, fan.Fan, "solve")
    for seed in range(2):
        problem = lakes(seed, spill=0.0, discount=0.9)
        assert_closed_on(train(problem)[1], cutbank.solve_extensive(problem).value)
    assert any(failed for _, failed in answers)


def test_scouting_keeps_to_the_limit_on_iterations(hurried, monkeypatch):
    walked = counted(monkeypatch, passes, "_walk")
    policy, result = train(lakes(0, stages=8), gap=0, iterations=37, paths=2)
    assert (result.iterations, len(walked), policy.history[-1].number) == (37, 37, 37)
    assert max(Counter(each.number for each in policy.history).values()) == 1


@pytest.mark.parametrize("seed", range(3))
def test_cuts_made_again_raise_the_bound_and_stay_below_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(testing, "SMALL_TREE", 0)
    problem, bounds = lakes(seed, stages=6, outcomes=3), []
    for first in (10**6, 8):
        monkeypatch.setattr(sampled, "FIRST_SWEEP", first)
        bounds.append(train(problem, bounds="sampled", iterations=8)[1].lower_bound)
    assert bounds[0] < bounds[1] <= cutbank.solve_extensive(problem).value * (1 + 1e-9)


def test_setting_up_counts_toward_the_time_limit(monkeypatch):
    clock, prepare = [0.0], cutbank.trainer.policy.prepare
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(cutbank.trainer.policy, "prepare", lambda *given: clock.insert(0, 5.0) or prepare(*given))
    policy, result = train(lakes(0), time_limit=4, iterations=3)
    assert (result.status, result.iterations, result.seconds) == ("time_limit", 0, 5.0)
    assert result.decision
    assert policy.train().iterations == 3


def test_a_last_test_just_after_a_sweep_keeps_the_scale_from_before_it(monkeypatch):
    swept, problem = counted(monkeypatch, sweeps, "stale_cuts"), lakes(0, 10, 3, risk="cvar(tail=0.5, weight=0.5)")
    before = train(problem, bounds="sampled", gap=1e-3, iterations=12)[1]
    monkeypatch.setattr(sampled, "FIRST_SWEEP", 12)
    after = [train(problem, bounds="sampled", gap=1e-3, iterations=count)[1].sample.scale for count in (12, 13)]
    assert len(swept) == 2
    assert after == [before.sample.scale] * 2
    assert before.sample.scale > 10 * 1e-3 * before.lower_bound  # far from the scale that would close the gap


@pytest.mark.parametrize("again", ["certify", "train"])
def test_a_policy_that_learned_from_a_test_never_faces_its_paths_again(again, monkeypatch):
    monkeypatch.setattr(testing.Tests, "due", lambda self, iterations, *_: iterations == 3)
    samples, lessons, taught = counted(monkeypatch, testing.Tests, "_next"), testing.Tests.lessons, []

    def teach(self):
        yield from lessons(self)
        taught.append(True)

    monkeypatch.setattr(testing.Tests, "lessons", teach)
    policy = cutbank.Policy(lakes(1, stages=8), cutbank.Settings(bounds="sampled", gap=1e-4, threads=1))
    assert policy.train(stop=lambda: bool(taught)).status == "interrupted"
    monkeypatch.setattr(Stopping, "limit_reached", lambda self: "iteration_limit")
    sample = getattr(policy, again)().sample
    assert sample.test == samples[0].test
    assert sample.position > samples[0].position


@pytest.mark.parametrize("bounds", ["both", "sampled"])
def test_the_largest_time_limit_is_as_none(bounds, hurried, monkeypatch):
    monkeypatch.setattr(sampled, "FIRST_SWEEP", 8)
    ends = [train(lakes(0, 8), bounds=bounds, iterations=10, time_limit=limit)[1] for limit in (None, 1e308)]
    assert replace(ends[0], seconds=0) == replace(ends[1], seconds=0)
