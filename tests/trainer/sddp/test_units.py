"""Bounds, certificates and decisions do not depend on units, on ceilings that never bind, or on unpaid penalties."""

import math

import numpy as np
import pytest

import cutbank
from tests.trainer.test_policy import ListJournal, train

SIZES = [1e-9, 1e-3, 3e7, 1e13]


def assert_proven(result, optimum, gap=1e-6):
    assert (result.status, result.certificate) == ("converged", "proven")
    slack = 1e-10 * abs(optimum)
    assert result.lower_bound - slack <= optimum <= result.upper_bound + slack
    assert result.upper_bound - result.lower_bound <= gap * abs(optimum)


def reservoir(water=1.0, money=1.0, ceiling=math.inf):
    def month(stage, t):
        level, hydro = stage.state("level", upper=200 * water), stage.control("hydro", upper=150 * water)
        spill = stage.control("spill", upper=ceiling * water)
        stage.constraint(level.outgoing + hydro + spill == level.incoming + stage.noise("inflow"))
        stage.objective(money * 50 * (t + 1) / water * (150 * water - hydro))

    noise = {"inflow": [0, 50 * water, 100 * water]}
    return cutbank.linear_graph(month, 3, initial_state={"level": 200 * water}, noise=noise)


@pytest.mark.parametrize("money", [1e-9, 1, 1e13])
@pytest.mark.parametrize("water", SIZES)
def test_the_manuals_reservoir_in_any_unit(water, money):
    policy, result = train(reservoir(water, money))
    assert_proven(result, 25_000 / 3 * money)
    assert policy.decide(0, {"level": 200 * water}, {"inflow": 0}).state["level"] == pytest.approx(200 * water)


@pytest.mark.parametrize("size", SIZES)
def test_a_first_stage_without_constants_takes_its_scale_from_the_next(size):
    def build(stage, t):
        if t == 0:
            stage.objective(stage.state("stock").outgoing)
        else:
            sold = stage.control("sold", upper=stage.noise("demand"))
            stage.constraint(sold <= stage.incoming("stock"))
            stage.objective(-2.5 * sold)

    problem = cutbank.linear_graph(build, 2, initial_state={}, noise={"demand": [size, 2 * size, 3 * size]})
    assert_proven(result := train(problem, iterations=20)[1], -13 / 6 * size)
    assert result.decision == {"stock": pytest.approx(2 * size)}


@pytest.mark.parametrize("ceiling", [1e4, 1e10, 1e13])
def test_a_stage_whose_only_constant_is_a_loose_ceiling(ceiling):
    def shop(stage, t):
        if t == 0:
            stage.objective(stage.state("stock", upper=ceiling).outgoing)
        else:
            short, over = stage.control("short"), stage.control("over")
            stage.constraint(stage.incoming("stock") + short - over == stage.noise("demand"))
            stage.objective(10 * short + 5 * over)

    problem = cutbank.linear_graph(shop, 2, initial_state={}, noise={"demand": [3, 0.8]})
    early = train(problem, iterations=1)[1]
    assert early.lower_bound <= 8.5 <= early.upper_bound
    assert_proven(train(problem)[1], 8.5)


@pytest.mark.parametrize("ceiling", [1e7, 1e13])
def test_loose_ceilings_on_the_spills_of_many_lakes_leave_the_bound_proven(ceiling):
    def month(stage, t):
        hydro = stage.controls("hydro", range(7), upper=3)
        for lake, level in stage.states("level", range(7), upper=10).items():
            spill = stage.control(f"spill{lake}", upper=ceiling)
            stage.constraint(level.outgoing + hydro[lake] + spill == level.incoming + stage.noise("inflow"))
        stage.objective((1 + t) * (21 - sum(hydro.values())))

    problem = cutbank.linear_graph(month, 3, initial_state={"level": 2}, noise={"inflow": [0, 2]})
    assert_proven(train(problem)[1], cutbank.solve_extensive(problem).value)


def shortage(penalty, demand):
    def month(stage, t):
        lake, hydro = stage.state("lake", upper=200), stage.control("hydro")
        thermal, short = stage.control("thermal", upper=150), stage.control("short")
        stage.constraint(lake.outgoing + hydro + stage.control("spill") == lake.incoming + stage.noise("inflow"))
        stage.constraint(hydro + thermal + short == demand)
        stage.objective(50 * (1 + t % 3) * thermal + penalty * short)

    return cutbank.linear_graph(month, 5, initial_state={"lake": 200}, noise={"inflow": [0, 50, 100]})


@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e13])
def test_a_penalty_that_is_never_paid(penalty):
    assert_proven(train(shortage(penalty, 180), gap=1e-6)[1], cutbank.solve_extensive(shortage(1e5, 180)).value)


@pytest.mark.parametrize("penalty", [1e9, 1e13])
def test_a_penalty_that_is_paid(penalty):
    low, high = (cutbank.solve_extensive(shortage(each, 200)).value for each in (1e5, 2e5))
    assert_proven(train(shortage(penalty, 200), gap=1e-6)[1], low + (high - low) / 1e5 * (penalty - 1e5))


def offset_lake(level, as_bound, most=math.inf):
    def day(stage, t):
        lake = stage.state("lake", lower=level * as_bound, upper=level + 8)
        buy = stage.control("buy", upper=most)
        stage.constraint(lake.outgoing >= level)
        stage.constraint(lake.outgoing <= lake.incoming + buy - stage.noise("need"))
        stage.objective((1 + t) * buy)

    return cutbank.linear_graph(day, 3, initial_state={"lake": level + 4}, noise={"need": [2, 5]})


@pytest.mark.parametrize(("level", "as_bound"), [(6e6, True), (6e9, True), (1e13, True), (6e6, False), (6e9, False)])
def test_a_large_level_does_not_hide_a_small_flow(level, as_bound):
    result, optimum = train(offset_lake(level, as_bound), gap=1e-4, iterations=20)[1], 8.75
    assert cutbank.solve_extensive(offset_lake(0, as_bound)).value == pytest.approx(optimum)
    assert result.lower_bound <= optimum <= result.upper_bound
    assert result.gap <= max(1e-4, 1e-13 * level) or not as_bound


@pytest.mark.parametrize("level", [1e7, 1e11])
def test_a_large_level_with_feasibility_cuts(level):
    result = train(offset_lake(level, True, 3.9), gap=1e-3, iterations=20)[1]
    assert result.status == "converged" or level > 1e9  # there the level's own rounding keeps the gap open
    assert result.lower_bound <= cutbank.solve_extensive(offset_lake(0, True, 3.9)).value <= result.upper_bound


@pytest.mark.parametrize("solver", ["auto", "ortools"])
@pytest.mark.parametrize("penalty", [1e12, 1e13])
def test_a_cut_made_where_a_huge_penalty_is_paid_keeps_the_small_costs(penalty, solver):
    def build(stage, t):
        north, south = stage.state("north", upper=200), stage.state("south", upper=200)
        if t == 0:
            stage.objective(0.1 * (north.outgoing + south.outgoing) + 50)
        else:
            sent, short = stage.control("sent", upper=10), stage.controls("short", "ns")
            stage.constraint(north.incoming - sent + short["n"] >= 50)
            stage.constraint(south.incoming + sent + short["s"] >= 50)
            stage.objective(penalty * sum(short.values()) - sent)

    problem = cutbank.linear_graph(build, 2, initial_state={"north": 0, "south": 0})
    policy, result = train(problem, solver=solver, iterations=30)
    assert_proven(result, 50)
    assert policy.future_value(0, {"north": 60, "south": 40})[0] <= -10


def test_cuts_made_far_away_hold_nearby():
    def shop(stage, t):
        stock, buy = stage.state("stock", lower=-math.inf), stage.control("buy", upper=5)
        held, owed = stage.control("held"), stage.control("owed")
        stage.constraint(stock.outgoing == stock.incoming + buy - stage.noise("demand"))
        stage.constraint(stock.outgoing == held - owed)
        stage.objective(1.1 * buy + 0.3 * held + 2.7 * owed)

    journal = ListJournal()
    for start in (-1e11, 1e13, -20):
        problem = cutbank.linear_graph(shop, 3, initial_state={"stock": start}, noise={"demand": [1.3, 4.7, 6.1]})
        result = train(problem, journal)[1]
    assert_proven(result, 162.84)


@pytest.mark.slow
def test_many_free_states_are_not_called_unbounded():
    def build(stage, t):
        for k in range(60):
            if t == 0:
                stage.objective(0.5 * stage.state(f"x{k}", lower=-math.inf).outgoing)
            else:
                up, down = stage.control(f"up{k}"), stage.control(f"down{k}")
                stage.constraint(stage.incoming(f"x{k}") + up - down == k)
                stage.objective(up + down)

    result = train(cutbank.linear_graph(build, 2, initial_state={}), iterations=3)[1]
    assert -np.inf < result.lower_bound <= 885 <= result.upper_bound < np.inf
