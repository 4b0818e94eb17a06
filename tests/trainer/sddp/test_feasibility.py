"""Models without complete recourse: feasibility cuts, and the error when no policy is feasible."""

import math

import numpy as np
import pytest

import cutbank
from cutbank.errors import InfeasibleError, ModelError, UnboundedError
from tests.trainer.test_policy import ListJournal, assert_closed_on, train


def shipping(stock):
    def period(stage, t):
        left, shipped = stage.state("stock", upper=0 if t == 2 else 5000), stage.control("shipped", upper=1000)
        stage.constraint(left.outgoing == left.incoming - shipped, "balance")
        stage.objective([650, 600, 550][t] * shipped)

    return cutbank.linear_graph(period, 3, initial_state={"stock": stock})


@pytest.mark.parametrize("solver", ["auto", "ortools"])
@pytest.mark.parametrize(("stock", "optimum"), [(1500, 850_000), (2500, 1_475_000), (3000, 1_800_000)])
def test_all_stock_must_be_gone_by_the_end(stock, optimum, solver):
    assert_closed_on(train(shipping(stock), solver=solver)[1], optimum)


def test_the_error_goes_back_from_the_stage_that_fails():
    with pytest.raises(InfeasibleError) as raised:
        train(shipping(3200))
    lines = str(raised.value).splitlines()
    assert lines[0] == "there is no feasible decision at node '2', outcome 0, with incoming state stock = 1200."
    assert "  upper bound: shipped <= 1000" in lines
    assert [line.split(", at node ")[0] for line in lines if "is needed" in line] == [
        "  stock <= 1000 is needed, but the nearest is stock = 1200",
        "  stock <= 2000 is needed, but the nearest is stock = 2200",
    ]


def lakes(count, stages=3, final=6.0, seed=0, **options):
    """A cascade whose lakes must end at a hard level."""
    rng = np.random.default_rng(seed)

    def month(stage, t):
        levels = stage.states("level", range(count), lower=final if t == stages - 1 else 0, upper=12)
        hydro, spill = stage.controls("hydro", range(count), upper=4), stage.controls("spill", range(count))
        for at, level in levels.items():
            upstream = hydro[at - 1] + spill[at - 1] if at % 2 else 0
            stage.constraint(
                level.outgoing + hydro[at] + spill[at] == level.incoming + stage.noise(f"in{at}") + upstream
            )
        thermal = stage.control("thermal")
        stage.constraint(sum(hydro.values()) + thermal >= 3 * count)
        stage.objective((stages - t) * thermal)

    noise = {f"in{at}": rng.uniform(0.5, 3, 3) for at in range(count)}
    return cutbank.linear_graph(month, stages, initial_state={"level": 7}, noise=noise, **options)


@pytest.mark.parametrize(("count", "risk"), [(1, "expectation"), (2, "cvar(tail=0.4)"), (3, "worst_case"), (7, None)])
def test_hard_final_levels_are_proven_and_met_on_every_path(count, risk):
    problem = lakes(count, risk=risk)
    policy, result = train(problem, gap=1e-6)
    assert_closed_on(result, cutbank.solve_extensive(problem).value)
    assert cutbank.simulate(policy, 100).states.xs(2, level="step").min(axis=None) >= 6


@pytest.mark.parametrize("paths", [1, 2])
def test_feasibility_cuts_are_stored_and_serve_the_next_call(database_url, paths):
    problem = lakes(2)
    first = cutbank.train(problem, database=database_url, paths=paths)[1]
    policy, again = cutbank.train(problem, database=database_url, paths=paths)
    assert (again.iterations, again.lower_bound, again.upper_bound) == (0, first.lower_bound, first.upper_bound)
    lower, upper = policy.future_value(1, {"level[0]": [0, 12], "level[1]": [0, 12]})
    assert (lower[0], upper[0]) == (math.inf, math.inf) and lower[1] <= upper[1] < math.inf

    from cutbank.store.check import check
    from cutbank.store.projects import open_store
    from tests.store.samples import rows

    with open_store(database_url) as store:
        assert check(store.database) == []
        query = "SELECT intercept, slope FROM v_feasibility_cuts WHERE node = '1' AND variable = 'level[0]'"
        driest = problem.nodes["2"].noise.values[:, 0].min()
        assert (pytest.approx(6 - driest), -1) in rows(store, query)


def test_a_hard_minimum_on_a_cycle():
    def week(stage, t):
        lake, used = stage.state("lake", lower=2, upper=10), stage.control("used", lower=3 * t, upper=5)
        stage.constraint(lake.outgoing + used <= lake.incoming + [4, 0][t])
        stage.objective(-(2 - t) * used)

    # Three units must be kept for the dry week, so the wet one uses the other one, and at first the surplus too.
    problem = cutbank.cyclic_graph(week, 2, discount=0.5, initial_state={"lake": 4})
    policy, result = train(problem, gap=1e-6)
    later = sum(problem.nodes["0"].successors.values())
    cycle = later * sum(problem.nodes["1"].successors.values())
    assert_closed_on(result, -4 - (2 + 3 * later) / (1 - cycle))
    assert cutbank.simulate(policy, 1, depth=12).states["lake"].min() >= 2


def test_a_cycle_that_runs_dry_after_many_rounds_is_infeasible():
    def period(stage, t):
        store = stage.state("store", upper=50)
        stage.constraint(store.outgoing <= store.incoming - 1)

    with pytest.raises(InfeasibleError, match="and so on for"):
        train(cutbank.cyclic_graph(period, 1, discount=0.5, initial_state={"store": 45}))


@pytest.mark.parametrize(
    ("risk", "feasible"), [(None, True), ("cvar(tail=0.5)", True), ("total_variation(0.1)", False)]
)
def test_an_impossible_outcome_counts_only_if_the_measure_can_weigh_it(risk, feasible):
    def period(stage, t):
        stage.objective(stage.control("buy", lower=stage.noise("demand"), upper=10))

    problem = cutbank.linear_graph(
        period, 2, initial_state={}, noise={"demand": [5, 99], "probability": [1, 0]}, risk=risk
    )
    if feasible:
        assert_closed_on(train(problem)[1], 10)
    else:
        with pytest.raises(InfeasibleError, match="demand = 99"):
            train(problem)


def test_what_is_feasible_at_hidden_nodes_depends_on_what_the_belief_rules_out():
    def period(stage, node):
        stock = stage.state("stock", upper=20)
        if node.startswith("buy"):
            stage.objective(stock.outgoing)
        else:
            stage.constraint(stock.outgoing <= stage.incoming("stock") - stage.noise("demand"))

    demands = {"low": [1, 2], "high": [2, 9]}
    graph = {f"buy {kind}": {f"sell {kind}": 1.0} for kind in demands} | {f"sell {kind}": {} for kind in demands}
    problem = cutbank.policy_graph(
        period,
        graph,
        first={"buy low": 0.5, "buy high": 0.5},
        hidden=[["buy low", "buy high"], ["sell low", "sell high"]],
        initial_state={},
        noise=lambda node: {"demand": demands[node.split()[1]]},
    )
    # A demand of 1 or 9 shows the truth; after one of 2 the stock must cover the worst.
    policy, result = train(problem)
    assert_closed_on(result, 0.25 * 2 + 0.75 * 9)
    assert policy.decide("buy low", {}, {"demand": 1}).state == {"stock": pytest.approx(2)}


def test_a_feasibility_cut_ends_estimates():
    def build(stage, t):
        for tank, level in stage.states("level", range(7), lower=4 * (t == 2), upper=10).items():
            up, down = stage.control(f"up{tank}", upper=3), stage.control(f"down{tank}", upper=3)
            stage.constraint(level.outgoing == level.incoming + up - down)
            stage.objective((3 - t) * up)

    problem, journal = cutbank.linear_graph(build, 3, initial_state={"level": 0}), ListJournal()
    assert_closed_on(train(problem, journal)[1], 7 * (2 * 1 + 3))


@pytest.mark.parametrize("demand", [5, 50])
def test_a_ray_is_called_unbounded_only_if_a_policy_is_feasible(demand):
    def build(stage, t):
        stock = stage.state("stock")
        if t == 0:
            stage.objective(stock.outgoing)
        elif t == 1:
            stage.constraint(stock.outgoing == 0.9 * stock.incoming)
        else:
            stage.constraint(stage.control("served", upper=10) == demand)
            stage.objective(-1.2 * stock.incoming)

    error, words = (
        (UnboundedError, "^the objective .* as 'stock' moves") if demand == 5 else (InfeasibleError, "served")
    )
    with pytest.raises(error, match=words):
        train(cutbank.linear_graph(build, 3, initial_state={}))


def test_an_old_policys_prices_do_not_make_a_new_problem_unbounded():
    def problem(price, salvage):
        def build(stage, t):
            stock = stage.state("stock")
            if t == 0:
                stage.objective(price * stock.outgoing)
            elif t == 1:
                stage.constraint(stock.outgoing == stock.incoming)
            else:
                sold, dumped = stage.control("sold", upper=10), stage.control("dumped")
                stage.constraint(sold + dumped <= stock.incoming)
                stage.objective(-5 * sold - salvage * dumped)

        return cutbank.linear_graph(build, 3, initial_state={"stock": 0})

    old, _ = train(problem(3, 2))
    assert_closed_on(cutbank.Policy(problem(1, 0.5)).train(warm_start={node: old.learned(node) for node in "01"}), -40)


def test_a_belief_that_is_never_held_does_not_make_a_problem_unbounded():
    def build(stage, t, regime):
        held, price = stage.state("held", upper=math.inf if t else 0), stage.noise("price")
        stage.objective([0, held.outgoing, -price * held.incoming][t])

    def noise(t, regime):
        return {"price": [0.5, 1.5], "probability": [[0.2, 0.8], [0.9, 0.1]][regime] if t == 2 else [1, 0]}

    chain = {"first": [0.5, 0.5], "transitions": [[0.95, 0.05], [0.05, 0.95]], "hidden": True}
    assert_closed_on(train(cutbank.markov_graph(build, 3, noise=noise, initial_state={"held": 0}, **chain))[1], 0)


@pytest.mark.parametrize(
    ("graph", "hidden", "optimum"),
    [
        ({"a": {"b": 1, "c": 0}, "b": {}, "c": {"unbounded": 1}, "unbounded": {}}, [], 4),
        ({"a": {"b": 0.5, "c": 0.5}, "b": {}, "c": {"d": 1}, "d": {}}, [["b", "c"]], 5),
    ],
)
def test_a_node_that_is_never_reached_and_a_hidden_one_that_ends_the_problem(graph, hidden, optimum):
    def build(stage, node):
        level = stage.state("level", upper=5)
        stage.constraint(level.outgoing == level.incoming)
        stage.objective(1 + level.incoming - (stage.control("gain") if node == "unbounded" else 0))

    problem = cutbank.policy_graph(build, graph, hidden=hidden, first={"a": 1}, initial_state={"level": 1})
    assert_closed_on(train(problem)[1], optimum)


def test_declared_slopes_that_a_hard_limit_contradicts_are_refused():
    def build(stage, t):
        for at in range(8):
            level, used = (
                stage.state(f"x{at}", lower=5 * (t == 2 and at == 0), upper=10),
                stage.control(f"used{at}", 0, 10),
            )
            stage.constraint(level.outgoing == level.incoming - used)
            stage.objective(-(1 + (t == 0)) * used)

    names = [f"x{at}" for at in range(8)]
    model = {"initial_state": dict.fromkeys(names, 10), "slopes": dict.fromkeys(names, (-1, -1))}
    with pytest.raises(ModelError, match="finite price on 'x0'"):
        train(cutbank.linear_graph(build, 3, **model))
