"""Integer decisions, against enumeration, the extensive MIP and published optima."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import cutbank
from cutbank.trainer.sddp import team
from cutbank.trainer.sddp.integers import search
from cutbank.trainer.sddp.sampled import testing
from tests.stress import integers
from tests.stress.coverage import ExactCost
from tests.trainer.test_policy import ListJournal, train


def air_conditioning():
    def month(stage, t):
        kept = stage.state("kept", upper=100, integer=True)
        regular, late = stage.control("regular", upper=200, integer=True), stage.control("late", integer=True)
        stage.constraint(kept.incoming + regular + late - kept.outgoing == stage.noise("orders"))
        stage.objective(100 * regular + 300 * late + 50 * kept.outgoing)

    return cutbank.linear_graph(
        month, 3, initial_state={"kept": 0}, noise=lambda t: {"orders": [100, 300][: 1 + bool(t)]}
    )


def seats(offers, together):
    """Two seats sell for 3, 3 and 6. `offers` has each period's equally likely pairs of bids."""

    def sell(stage, t):
        free = stage.states("free", "ab", upper=1, integer=True)
        agreed = stage.controls("agreed", "a" if together else "ab", upper=1, integer=True)
        for seat, each in free.items():
            sold = each.incoming - each.outgoing
            stage.constraint(sold == stage.noise(seat) * agreed["a" if together else seat])
            stage.objective((3, 3, 6)[t] * sold)

    def bids(t):
        return dict(zip("ab", zip(*offers[t], strict=True), strict=True))

    return cutbank.linear_graph(sell, 3, initial_state={"free": 1}, noise=bids, sense="max")


def booking():
    """Five requests, each for either of two rooms, which earn more the later they come."""

    def request(stage, t):
        agreed = stage.control("agreed", upper=1, integer=True)
        for room, free in stage.states("free", (1, 2), upper=1, integer=True).items():
            stage.constraint(free.incoming - free.outgoing == stage.noise(f"wants{room}") * agreed)
            stage.objective((room + t) * (free.incoming - free.outgoing))

    wishes = {"wants1": [1, 0], "wants2": [0, 1]}
    return cutbank.linear_graph(request, 5, initial_state={"free": 1}, noise=wishes, sense="max")


def expansion():
    doubled = ["5", "4 3 1 3 0 9 8 17", "0 9 4 2 19 19 13 7", "25 11 4 14 4 6 15 12", "6 7 5 3 8 4 17 13"]

    def year(stage, t):
        built = list(stage.states("built", range(5), upper=1, integer=True).values())
        output, short = stage.control("output"), stage.control("short")
        for plant in built:
            stage.constraint(plant.outgoing >= plant.incoming)
        for first, second in itertools.pairwise(built):
            stage.constraint(first.outgoing >= second.outgoing)
        stage.constraint(output <= sum(plant.outgoing for plant in built))
        stage.constraint(output + short >= stage.noise("load"))
        new = sum(plant.outgoing - plant.incoming for plant in built)
        stage.objective(0.99**t * (1e4 * new + 4 * output) + 5e5 * short)

    def load(t):
        return {"load": [int(each) / 2 for each in doubled[t].split()]}

    return cutbank.linear_graph(year, 5, initial_state={"built": 0}, noise=load)


def lots(stages=3, whole=lambda t: True, **more):
    def order(stage, t):
        stock, made, short = stage.state("stock", upper=40), stage.control("made"), stage.control("short")
        running = stage.control("running", upper=1, integer=whole(t))
        stage.constraint(made <= 30 * running)
        stage.constraint(stock.outgoing == stock.incoming + made + short - stage.noise("demand"), "balance")
        stage.objective(40 * running + made + 0.7 * stock.outgoing + 9 * short)

    def demand(t):
        return {"demand": [3.5, 8.0, 12.25] if t else [7.0]}

    return cutbank.linear_graph(order, stages, initial_state={"stock": 2}, noise=demand, **more)


@pytest.mark.parametrize(
    ("problem", "optimum", "within"),
    [
        (air_conditioning, 62_500, 1e-3),
        (lambda: seats([[(1, 1)], [(1, 0)], [(0, 1)]], together=True), 9, 1e-7),
        (lambda: seats([[(1, 1), (0, 0), (1, 1)], [(1, 0), (0, 0), (0, 0)], [(0, 1), (1, 0), (1, 1)]], False), 8, 1e-7),
        (booking, 7.25, 1e-7),
        (expansion, 2_078_860, 1000),
    ],
)
def test_the_optima_of_sddp_jls_examples(problem, optimum, within):
    result = train(problem(), gap=1e-8)[1]
    assert result.status == "converged"
    assert [result.lower_bound, result.upper_bound] == pytest.approx([optimum] * 2, abs=within)


@pytest.mark.parametrize("number", range(2 * len(integers.KINDS)))
def test_bounds_and_policies_against_enumeration(number):
    assert integers.trial(1, number) in ("converged", "integrality", "at the limit", "infeasible")


def test_the_extensive_form_is_the_mip():
    cases = [case for number in range(40) if (case := integers.Case(2, number)).stages == 2]
    for case in (each for each in cases if each.kind in ("binary", "whole", "hidden")):
        assert cutbank.solve_extensive(case.problem()).value == pytest.approx(case.sign * case.unit * case.optimum())


@pytest.mark.parametrize("risk", [None, "cvar(tail=0.4, weight=0.5)"])
def test_a_gap_that_cuts_cannot_close_ends_training_and_no_point_is_mixed(risk):
    problem, journal = lots(risk=risk), ListJournal()
    policy, result = train(problem, journal)
    optimum = cutbank.solve_extensive(problem).value
    assert result.certificate == "proven" and "integrality is why" in result.reason and result.iterations < 60
    assert result.lower_bound < optimum - 1 and optimum <= result.upper_bound + 1e-7
    assert result.upper_bound == pytest.approx(ExactCost(policy).value(), rel=1e-9)
    assert not any(len(learned.points.state) for saved in journal.saved for learned in saved.learned.values())
    assert set(cutbank.simulate(policy, 40).controls["running"]) == {0.0, 1.0}


def test_a_mix_of_points_would_be_below_the_true_value():
    """One later switch makes the value concave in places, though today's stage has no integer."""
    problem = lots(2, whole=lambda t: t == 1)
    last = replace(problem, first={"1": 1.0})
    truth = np.array([cutbank.solve_extensive(replace(last, initial_state={"stock": s})).value for s in (0, 2, 5)])
    assert truth[1] > 0.6 * truth[0] + 0.4 * truth[2] + 0.1
    lower, upper = train(problem)[0].future_value(0, [0, 2, 5, 41])
    assert (lower[:3] <= truth + 1e-7).all() and (upper == np.inf).all() and lower[3] == -np.inf


def test_tighter_kinds_of_cut_give_higher_bounds_and_scip_gives_the_same(monkeypatch):
    kinds = ("relaxed", "strengthened", "lagrangian", "auto")
    found = [train(lots(), integer_cuts=kind, iterations=25)[1] for kind in kinds]
    bounds = [each.lower_bound for each in found]
    assert bounds[0] - 1e-7 <= bounds[1] < bounds[2] == pytest.approx(bounds[3], rel=0.01)
    assert 'integer_cuts = "auto"' in found[0].reason
    monkeypatch.setattr(search, "MOST_BRANCHES", 0)
    by_scip = train(lots(), integer_cuts="relaxed", iterations=8)[1]
    assert (by_scip.lower_bound, by_scip.upper_bound) == pytest.approx((bounds[0], found[0].upper_bound), rel=1e-3)


def test_a_strengthened_cut_rises_to_the_next_whole_number():
    def write(stage, t):
        level = stage.state("level", upper=3, integer=True)
        stage.constraint(level.outgoing >= (level.incoming + 0.5 if t else 1))
        stage.objective(t * level.outgoing)

    problem = cutbank.linear_graph(write, 2, initial_state={"level": 0})
    found = [train(problem, integer_cuts=kind)[1].lower_bound for kind in ("relaxed", "strengthened")]
    assert found == pytest.approx([1.5, 2])


def test_integers_today_use_the_relaxations_cuts_and_say_so():
    journal = ListJournal()
    relaxed = train(lots(whole=lambda t: False), journal)[0]
    policy, result = train(lots(), journal, integers="today", gap=1e-8)
    exact = cutbank.solve_extensive(lots(whole=lambda t: t == 0))
    assert policy.outline.functions == relaxed.outline.functions
    assert (result.certificate, result.relaxed, result.summary()["relaxed"]) == ("proven", True, True)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([exact.value] * 2)
    assert policy.decide(1, {"stock": 0}, {"demand": 8}).values["running"] in (0, 1)
    assert not train(lots(whole=lambda t: t == 0))[1].relaxed


def test_a_large_tree_is_sampled_alike_on_any_threads_and_its_test_repeats(monkeypatch):
    monkeypatch.setattr(testing, "SMALL_TREE", 0)
    monkeypatch.setattr(team, "LIGHT_CALL", 0)
    journal, settings = ListJournal(), {"iterations": 6, "paths": 2}
    (policy, one), (_, other) = train(lots(), journal, threads=1, **settings), train(lots(), threads=2, **settings)
    assert replace(one, seconds=0) == replace(other, seconds=0) and one.certificate == "statistical"
    assert ExactCost(policy).value() <= one.upper_bound
    again = cutbank.Policy(lots(), cutbank.Settings(**settings), journal).certify(one.sample)
    assert (again.upper_bound, again.decision) == (one.upper_bound, one.decision)


def test_stochoptformat_keeps_integers(tmp_path):
    for problem in (air_conditioning(), lots()):
        cutbank.write_stochoptformat(problem, tmp_path / "it.json")
        again = cutbank.read_stochoptformat(tmp_path / "it.json")
        assert [node.stage.integer for node in again.nodes.values()] == [
            n.stage.integer for n in problem.nodes.values()
        ]
        assert cutbank.solve_extensive(again).value == pytest.approx(cutbank.solve_extensive(problem).value)
    assert '"ZeroOne"' in (tmp_path / "it.json").read_text()


def parity(stage, t):
    """The second stage needs both switches alike, which half of each would do."""
    switches = stage.states("on", range(2), upper=1, integer=True)
    if t:
        stage.constraint(2 * stage.control("pairs", integer=True) == sum(each.incoming for each in switches.values()))
    else:
        stage.objective(3 * switches[1].outgoing - 5 * switches[0].outgoing)


def test_states_without_a_whole_decision_are_cut_off_and_a_problem_with_none_is_refused():
    result = train(cutbank.linear_graph(parity, 2, initial_state={"on": 0}))[1]
    assert (result.status, result.upper_bound, result.state) == ("converged", -2, {"on[0]": 1, "on[1]": 1})

    def odd(stage, t):
        stage.constraint(2 * stage.control("pairs", upper=9, integer=True) == 2 + t)

    for solve in (train, cutbank.solve_extensive):
        with pytest.raises(cutbank.InfeasibleError, match="whole numbers"):
            solve(cutbank.linear_graph(odd, 2, initial_state={}))
    with pytest.raises(cutbank.ModelError, match=r"no whole number lies between 0\.25 and 0\.75"):
        train(cutbank.linear_graph(lambda stage, t: stage.control("n", 0.25, 0.75, integer=True), 1, initial_state={}))
