"""The engine's promises: certificates, addresses, reproducibility, resuming, and decisions at new places."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import cutbank
from cutbank.errors import InputError, ModelError
from cutbank.trainer.lp import kernel
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.records import Checkpoint, Cuts, Learned, Points
from cutbank.trainer.sddp import cost_to_go, estimates, feeding, subproblem, team, training
from cutbank.trainer.sddp.components import addresses, components
from cutbank.trainer.sddp.forms import Functions
from cutbank.trainer.sddp.graph import Graph
from tests.trainer.random_problems import random_problem


class ListJournal:
    """A journal in memory."""

    def __init__(self):
        self.saved = []

    def save(self, checkpoint):
        self.saved.append(checkpoint)

    def resume(self, outline):
        def joined(kind, parts):
            arrays = zip(*(vars(part).values() for part in parts if part), strict=True)
            return kind(*map(np.concatenate, arrays)) if any(parts) else None

        learned = {}
        for address in outline.functions:
            if parts := [each.learned[address] for each in self.saved if address in each.learned]:
                cuts, points, feasibility = zip(*(vars(part).values() for part in parts), strict=True)
                learned[address] = Learned(joined(Cuts, cuts), joined(Points, points), joined(Cuts, feasibility))
        return Checkpoint(learned, self.saved[-1].position if self.saved else 0)


def train(problem, journal=None, **settings):
    policy = cutbank.Policy(problem, cutbank.Settings(**{"gap": 1e-7, "iterations": 2000} | settings), journal)
    return policy, policy.train()


def assert_closed_on(result, optimum, certificate="proven"):
    assert (result.status, result.certificate) == ("converged", certificate)
    slack = 1e-8 * max(abs(optimum), 1)
    assert result.lower_bound - slack <= optimum <= result.upper_bound + slack


def tanks(count=7, stages=3, **options):
    """Tanks that can neither spill nor run dry: no direction has a price, and there are too many corners."""
    rng = np.random.default_rng(3)

    def build(stage, t):
        for tank, level in stage.states("level", range(count), lower=0, upper=10).items():
            up, down = stage.control(f"up{tank}", upper=3), stage.control(f"down{tank}", upper=3)
            off = stage.control(f"off{tank}")
            stage.constraint(level.outgoing == level.incoming + up - down + stage.noise("rain") * (-1) ** tank)
            stage.constraint(off >= level.outgoing - 6)
            stage.constraint(off >= 3 * (4 - level.outgoing))
            stage.objective((1 + t) * (up + down) + 40.0**t / 20 * off)

    noise = [{"rain": rng.uniform(-2, 2, 2)} for _ in range(stages)]
    start = {f"level[{tank}]": 1.0 + tank for tank in range(count)}
    return cutbank.linear_graph(build, stages, initial_state=start, noise=lambda t: noise[t], **options)


def test_without_rays_or_few_corners_the_bound_is_estimated():
    assert_closed_on(train(tanks())[1], cutbank.solve_extensive(tanks()).value, "estimated")


def test_corners_prove_the_same_model_when_it_is_small():
    assert_closed_on(train(tanks(3))[1], cutbank.solve_extensive(tanks(3)).value)


def test_declared_slopes_prove_it():
    problem = replace(tanks(), slopes={f"level[{tank}]": (-300.0, 300.0) for tank in range(7)})
    assert_closed_on(train(problem)[1], cutbank.solve_extensive(problem).value)


@pytest.mark.parametrize("promise", [{"slopes": {f"level[{tank}]": (0.0, 0.0) for tank in range(7)}}, {"bound": 1e4}])
def test_a_false_promise_is_an_error_and_not_a_bound(promise):
    with pytest.raises(ModelError, match=r"bounds crossed.*do not hold"):
        train(replace(tanks(), **promise))


def test_a_steeper_cut_raises_the_estimate_and_voids_the_points(monkeypatch):
    real = estimates.estimate_slope
    monkeypatch.setattr(estimates, "estimate_slope", lambda s, held: real(s, held) if held.assumed_slope else 2.0**-6)
    journal, optimum = ListJournal(), cutbank.solve_extensive(tanks()).value
    policy, result = train(tanks(), journal)
    assert_closed_on(result, optimum, "estimated")
    stored = np.concatenate([each.points.assumed_slope for each in journal.resume(policy.outline).learned.values()])
    assert 2.0**-6 in stored
    again, resumed = train(tanks(), journal)
    assert (resumed.iterations, resumed.upper_bound) == (0, result.upper_bound)
    assert all(2.0**-6 not in again.learned(node).points.assumed_slope for node in again.outline.nodes)


def test_states_bounded_only_by_what_can_be_reached_are_proven():
    def build(stage, t):
        stock, buy, sell = stage.state("stock"), stage.control("buy", upper=2), stage.control("sell", upper=1)
        stage.constraint(stock.outgoing == stock.incoming + buy - sell)
        stage.constraint(stock.outgoing <= 9)
        stage.constraint(stock.outgoing >= -9)
        stage.objective(stage.noise("price") * (buy - 1.5 * sell) + 0.3 * stock.outgoing)

    problem = cutbank.linear_graph(build, 3, initial_state={"stock": 0}, noise={"price": [-1.0, 2.0]})
    assert_closed_on(train(problem)[1], cutbank.solve_extensive(problem).value)


def test_a_cycle_with_an_unbounded_state_matches_its_closed_form():
    def build(stage, t):
        debt, pay = stage.state("debt", lower=0), stage.control("pay", upper=0.5)
        stage.constraint(debt.outgoing == debt.incoming + stage.noise("bill") - pay)
        stage.objective(debt.outgoing + 2 * pay)

    problem = cutbank.cyclic_graph(build, 1, discount=0.8, initial_state={"debt": 3}, noise={"bill": [1.0, 2.0]})
    # Paying always pays, so debt grows by 1 a step: the sum of 0.8^t (3 + (t + 1) + 1).
    assert_closed_on(train(problem, gap=1e-6)[1], 5 / 0.2 + 0.8 / 0.2**2)


@pytest.mark.parametrize("paths", [1, 2, 3])
def test_threads_change_nothing(paths, monkeypatch):
    for module in (team, cost_to_go):
        monkeypatch.setattr(module, "LIGHT_CALL", 0)
    solve, used = kernel.solve_together, set()
    monkeypatch.setattr(kernel, "solve_together", lambda *given: used.add(threading.get_ident()) or solve(*given))
    problem = random_problem(4, "cvar(tail=0.5)")
    runs = [train(problem, gap=0, iterations=90, paths=paths, threads=threads, seed=7) for threads in (1, 4)]
    assert len(used) > 1
    assert replace(runs[0][1], seconds=0) == replace(runs[1][1], seconds=0)
    for node in runs[0][0].outline.nodes:
        one, other = (policy.learned(node) for policy, _ in runs)
        assert np.array_equal(one.cuts.slope, other.cuts.slope)
        assert np.array_equal(one.points.value, other.points.value)


@pytest.mark.parametrize("seed", range(4))
def test_selection_keeps_the_bounds_valid_and_monotone_and_deletes_nothing(seed, monkeypatch):
    for name, value in {"IDLE_CALLS": 2, "WINDOW": 0.1, "ANCHORS": 0}.items():
        monkeypatch.setattr(feeding, name, value)
    keep, dropped = subproblem.Resolver.keep, []
    monkeypatch.setattr(
        subproblem.Resolver, "keep", lambda self, kept: (keep(self, kept), dropped.append((~kept).sum()))
    )
    problem, journal, seen = tanks(3, 4), ListJournal(), []
    policy = cutbank.Policy(problem, cutbank.Settings(gap=0, iterations=80, seed=seed, sampling="nominal"), journal)
    monkeypatch.setattr(training.Training, "_iterate", _many_times(training.Training._iterate))
    result, optimum = policy.train(seen.append), cutbank.solve_extensive(problem).value
    assert sum(dropped) > 0
    lower, upper = np.array([(each.lower_bound, each.upper_bound) for each in [*seen, result]]).T
    assert (np.diff(lower) >= -1e-8).all() and (np.diff(upper) <= 1e-8).all()
    assert lower[-1] - 1e-7 <= optimum <= upper[-1] + 1e-7
    stored = journal.resume(policy.outline).learned
    assert all(
        len(stored[address].cuts.slope) == len(policy.learned(node).cuts.slope)
        for node, address in policy.outline.nodes.items()
    )


def _many_times(iterate):
    """So that the pools fill up before the small problem closes."""
    return lambda self: [iterate(self) for _ in range(20) if not self.stopping.limit_reached()]


def test_training_resumes_where_it_stopped_and_certifies_the_same_bits():
    problem, journal = tanks(3, 4), ListJournal()
    _, first = train(problem, journal, iterations=2)
    assert (first.status, first.iterations) == ("iteration_limit", 2)
    assert cutbank.Policy(problem, journal=journal).certify().upper_bound == first.upper_bound
    _, second = train(problem, journal)
    assert_closed_on(second, cutbank.solve_extensive(problem).value)
    assert journal.saved[-1].position == 2 + second.iterations
    saves = len(journal.saved)
    assert (train(problem, journal)[1].iterations, len(journal.saved)) == (0, saves)


@pytest.mark.parametrize("kind", [{}, {"hidden": True}, {"risk_limit": True}])
def test_a_warm_start_keeps_the_old_states_and_none_of_the_old_values(kind):
    problem = random_problem(4, **kind)
    old, _ = train(problem)
    hints = {}
    for node in old.outline.nodes:  # cuts far above the truth and points far below it
        cuts, points = old.learned(node).cuts, old.learned(node).points
        hints[node] = Learned(
            replace(cuts, intercept=cuts.intercept + 1e3),
            replace(points, value=points.value - 1e3 * ~points.ray[:, None]),
        )
    anchored = train(problem, iterations=0)[1]
    policy = cutbank.Policy(problem, cutbank.Settings(gap=1e-7, iterations=0))
    swept, optimum = policy.train(warm_start=hints), cutbank.solve_extensive(problem).value
    assert swept.lower_bound - 1e-7 <= optimum <= swept.upper_bound + 1e-7
    assert swept.upper_bound - swept.lower_bound < 0.5 * (anchored.upper_bound - anchored.lower_bound)


def test_no_time_at_all_still_gives_true_bounds_and_a_decision():
    problem = random_problem(2, "expectation")
    _, result = train(problem, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert result.lower_bound <= cutbank.solve_extensive(problem).value <= result.upper_bound


def test_addresses_follow_content_and_not_names_or_the_initial_state():
    def futures(problem):
        return set(cutbank.Policy(problem).outline.nodes.values())

    problem = tanks(2, 4)
    assert futures(replace(problem, initial_state=dict.fromkeys(problem.initial_state, 0.0))) == futures(problem)
    renamed = {
        f"x{name}": replace(node, successors={f"x{child}": p for child, p in node.successors.items()})
        for name, node in reversed(problem.nodes.items())
    }
    assert futures(replace(problem, nodes=renamed, first={f"x{name}": 1.0 for name in problem.first})) == futures(
        problem
    )
    *_, (name, last) = problem.nodes.items()
    nudged = replace(last, noise=replace(last.noise, values=np.nextafter(last.noise.values, 9)))
    for changed in (
        replace(problem, nodes={**problem.nodes, name: nudged}),
        replace(problem, sense="max"),
        tanks(2, 4, risk="cvar(tail=0.9)"),
    ):
        assert not futures(changed) & futures(problem)


@pytest.mark.parametrize("seed", range(30))
def test_two_vertices_share_an_address_only_if_they_unroll_alike(seed):
    rng = np.random.default_rng(seed)
    count = 7
    contents = [str(each) for each in rng.integers(0, 2, count)]
    children = [rng.integers(0, count, rng.integers(0, 3)).tolist() for _ in range(count)]
    unrolled = contents
    for _ in range(count + 1):
        unrolled = [hash((contents[at], *(unrolled[child] for child in children[at]))) for at in range(count)]
    found = addresses(contents, children)
    assert all(unrolled[a] == unrolled[b] for a in range(count) for b in range(count) if found[a] == found[b])
    order = rng.permutation(count).tolist()
    moved = addresses([contents[at] for at in order], [[order.index(child) for child in children[at]] for at in order])
    assert moved == [found[at] for at in order]
    reach = np.eye(count, dtype=int)
    for at in range(count):
        reach[at, children[at]] = 1
    reach = np.linalg.matrix_power(reach, count) > 0
    group = {vertex: at for at, members in enumerate(components(children)) for vertex in members}
    assert all((group[a] == group[b]) == reach[b, a] and group[b] <= group[a] for a, b in np.argwhere(reach))


@pytest.mark.parametrize("spec", ["total_variation(radius=0.4)", "cvar(tail=0.6)", "worst_case"])
@pytest.mark.parametrize("seed", range(8))
def test_a_risk_limits_function_is_the_worst_cvar(spec, seed):
    """Regimes whose tails cross, so that the worst weights depend on the threshold. The check is one LP."""
    rng, tail, measure = np.random.default_rng(seed), 0.45, cutbank.parse_risk(spec)
    stage = cutbank.Stage()
    stage.limit_cvar(stage.next_noise("r") * stage.state("x", lower=0, upper=1).outgoing, 1.0, tail, "limit")
    stage = stage.compile()
    end = replace(stage, risk_limits=())
    losses = np.array([0.8 + 0.1 * rng.normal(size=6), 2 * rng.normal(size=6) - 1, rng.normal(size=6)])
    nominal = rng.dirichlet(np.ones(3))
    nodes = {str(k): Node(end, Noise(("r",), losses[k, :, None], np.full(6, 1 / 6))) for k in range(3)}
    nodes["now"] = Node(stage, successors=dict(zip("012", nominal, strict=True)), regime_risk=measure)
    [risk] = Functions(Graph(Problem(nodes, {"now": 1.0}, {"x": 0.0})), "single").tail_risks.values()
    # Columns: 18 tail weights, 3 regime weights, 3 distances from the nominal.
    eye, zero = np.eye(3), np.zeros((3, 18))
    below = [np.hstack([np.eye(18), -np.repeat(eye, 6, axis=0) / 6 / tail, zero.T])]
    below += [np.hstack([zero, eye, -eye]), np.hstack([zero, -eye, -eye]), np.repeat([0, 0, 0.5], [18, 3, 3])[None]]
    limits = [*np.zeros(18), *nominal, *-nominal, 0.4 if "total" in spec else 1]
    bounds = [(0, None)] * 18 + [(0, q / 0.6 if "cvar" in spec else 1) for q in nominal] + [(0, None)] * 3
    sums = [np.repeat(row, [18, 3, 3]) for row in ([1, 0, 0], [0, 1, 0])]
    expected = -linprog(np.append(-losses, np.zeros(6)), np.vstack(below), limits, sums, [1, 1], bounds).fun
    upper, slope = risk.evaluate(np.ones(1))
    assert (upper, slope[0]) == pytest.approx((expected, expected), abs=1e-11)


def two_regimes(dry):
    def build(stage, t):
        level, buy = stage.state("level", lower=0, upper=8), stage.control("buy")
        stage.constraint(level.outgoing <= level.incoming + buy - stage.noise("need"), "balance")
        stage.objective((1 + 2 * t) * buy)

    stages = [cutbank.Stage() for _ in range(2)]
    for t, stage in enumerate(stages):
        build(stage, t)
    first, second = (stage.compile() for stage in stages)

    def need(*values):
        return Noise(("need",), np.array(values)[:, None], np.full(len(values), 1 / len(values)))

    nodes = {
        "now": Node(first, need(1.0), {"wet": 1 - dry, "dry": dry}),
        "wet": Node(second, need(1.0, 2.0)),
        "dry": Node(second, need(5.0, 6.0)),
    }
    return Problem(nodes, {"now": 1.0}, {"level": 0.0})


def test_a_decision_under_other_transitions_is_that_problems_optimum():
    policy, result = train(two_regimes(0.1))
    assert result.decision == {"level": pytest.approx(2), "buy": pytest.approx(3)}
    decision = policy.decide("now", {"level": 0.0}, successors={"wet": 0.1, "dry": 0.9})
    assert decision.objective + decision.future == pytest.approx(cutbank.solve_extensive(two_regimes(0.9)).value)
    assert decision.state == {"level": pytest.approx(6)}
    assert decision.marginal_values == {"level": pytest.approx(-1)}
    assert policy.certify().decision == result.decision


def test_future_value_brackets_the_true_function():
    policy, _ = train(two_regimes(0.5))
    levels = np.linspace(0, 8, 17)
    true = 3 * np.maximum(np.array([1, 2, 5, 6]) - levels[:, None], 0).mean(axis=1)
    lower, upper = policy.future_value("now", levels[:, None])
    assert (lower <= true + 1e-9).all() and (true <= upper + 1e-9).all() and np.isfinite(upper).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda policy: policy.decide("later", {}), "no node 'later'"),
        (lambda policy: policy.decide("now", {}), "incoming state 'level'"),
        (lambda policy: policy.decide("wet", {"level": 1}, {"need": np.nan}), "noise 'need'"),
        (lambda policy: policy.decide("now", {"level": 1}, successors={"damp": 1}), "'damp'"),
        (lambda policy: policy.decide_many("now", np.zeros((2, 1)), np.zeros((1, 1))), "observations"),
        (lambda policy: cutbank.Policy(policy.problem).decide("now", {"level": 1}), "train first"),
    ],
)
def test_a_bad_question_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(train(two_regimes(0.5))[0])
