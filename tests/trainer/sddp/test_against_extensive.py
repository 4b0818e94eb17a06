"""Training against the extensive form: the bounds hold at every iteration, and close."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.graphs import linear_graph
from cutbank.trainer.policy import Policy
from cutbank.trainer.settings import Settings
from tests.trainer.newsvendor import nested_optimum, newsvendor
from tests.trainer.random_problems import POLYHEDRAL, random_problem

GAP = 1e-6
FORMS = ("single", "multi", "dual")
SAMPLINGS = ("gap", "dynamic", "nominal")
SOLVERS = ("auto", "ortools")
ACROSS_REGIMES = [name for name, spec in POLYHEDRAL.items() if "extra_outcomes" not in spec]


def assert_brackets_and_closes(problem, optimum=None, **settings):
    optimum = solve_extensive(problem).value if optimum is None else optimum
    rounding, seen = 1e-8 * max(1, abs(optimum)), []
    result = Policy(problem, settings=Settings(gap=GAP, iterations=2000, **settings)).train(progress=seen.append)
    assert len(seen) == result.iterations
    for bounds in (*seen, result):
        assert bounds.lower_bound is None or bounds.lower_bound <= optimum + rounding, (bounds, optimum)
        assert bounds.upper_bound is None or bounds.upper_bound >= optimum - rounding, (bounds, optimum)
    assert (result.status, result.certificate) == ("converged", "proven"), (result, optimum)
    assert result.upper_bound - result.lower_bound <= GAP * abs(optimum) + rounding


def seeded(*choices):
    """Every combination, each on a problem of its own. Dynamic sampling on GLOP takes long."""
    return [
        pytest.param(seed, *choice, marks=[pytest.mark.slow] * ("ortools" in choice and "dynamic" in choice))
        for seed, choice in enumerate(itertools.product(*choices))
    ]


@pytest.mark.parametrize(("seed", "measure", "cuts"), seeded(POLYHEDRAL, FORMS))
def test_each_polyhedral_measure_and_cut_form(seed, measure, cuts):
    assert_brackets_and_closes(random_problem(seed, POLYHEDRAL[measure]), cuts=cuts)


@pytest.mark.parametrize(("seed", "measure", "cuts"), seeded(ACROSS_REGIMES, FORMS))
def test_each_measure_across_regimes(seed, measure, cuts):
    assert_brackets_and_closes(random_problem(50 + seed, regime_risk=POLYHEDRAL[measure]), cuts=cuts)


@pytest.mark.parametrize("cuts", FORMS)
def test_moment_bounds_across_regimes(cuts):
    problem = newsvendor("wasserstein(1.5, moments={'demand': [2, 3.2]})", "regime_risk")
    assert_brackets_and_closes(replace(problem, regime_risk=None), cuts=cuts)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_steep_first_cut_two_stages_on_does_not_make_the_problem_unbounded(solver):
    def build(stage, t):
        stock, buy = stage.state("stock"), stage.control("buy")
        stage.constraint(stock.outgoing <= stock.incoming + buy - stage.noise("demand"))
        stage.objective((1, 4, 3)[t] * buy)

    problem = linear_graph(build, 3, initial_state={"stock": 0}, noise={"demand": [1, 3]})
    assert_brackets_and_closes(problem, solver=solver)


@pytest.mark.parametrize(("seed", "sampling", "solver", "cuts"), seeded(SAMPLINGS, SOLVERS, FORMS))
@pytest.mark.parametrize("measure", ["total_variation", "wasserstein_extra"])
def test_each_sampling_and_solver(seed, sampling, solver, cuts, measure):
    problem = random_problem(100 + seed, POLYHEDRAL[measure], regimes=1, stages=3)  # a shallow tree has no rare paths
    assert_brackets_and_closes(problem, sampling=sampling, solver=solver, cuts=cuts)


def test_dynamic_sampling_visits_outcomes_of_probability_zero():
    problem = random_problem(107, POLYHEDRAL["wasserstein_extra"])
    assert_brackets_and_closes(problem, sampling="dynamic", cuts="multi")


@pytest.mark.parametrize(
    ("seed", "measure", "across", "solver"),
    seeded(("expectation", "mean_cvar", "total_variation", "wasserstein_2"), ("risk", "regime_risk"), SOLVERS),
)
def test_risk_limits(seed, measure, across, solver):
    problem = random_problem(200 + seed, **{across: POLYHEDRAL[measure]}, risk_limit=True)
    assert_brackets_and_closes(problem, solver=solver)


def test_a_risk_limit_weighs_extra_outcomes():
    assert_brackets_and_closes(random_problem(250, POLYHEDRAL["wasserstein_extra"], risk_limit=True))


@pytest.mark.parametrize(("seed", "regimes", "sampling", "solver"), seeded((2, 3), SAMPLINGS, SOLVERS))
def test_hidden_nodes(seed, regimes, sampling, solver):
    problem = random_problem(300 + seed, regimes=regimes, hidden=True)
    assert_brackets_and_closes(problem, sampling=sampling, solver=solver)


@pytest.mark.parametrize("spec", ["chi2(0.4)", "entropic(0.3)"])
@pytest.mark.parametrize(("across", "sense"), [("risk", "min"), ("risk", "max"), ("regime_risk", "max")])
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_smooth_measures_agree_with_a_nested_search(spec, across, sense, cuts):
    assert_brackets_and_closes(newsvendor(spec, across, sense), nested_optimum(spec, across, sense), cuts=cuts)


def in_other_units(problem, seed, spread):
    """The same problem with each variable, each row and the cost in a random unit. Also returns the cost's."""
    rng, units = np.random.default_rng(seed), {}

    def unit(name):
        return units.setdefault(name, 10.0 ** rng.uniform(-spread, spread))

    def converted(stage):
        names = {at: name for name, at in stage.outgoing.items()}
        columns = np.array([unit(names.get(at, name)) for at, name in enumerate(stage.columns)])
        factors = np.concatenate([columns, [unit(name) for name in stage.incoming], [1.0]])
        rows = np.append(10.0 ** rng.uniform(-spread, spread, len(stage.rows)), unit(None))
        return replace(
            stage,
            column_lower=stage.column_lower / columns,
            column_upper=stage.column_upper / columns,
            row_lower=stage.row_lower * rows[:-1],
            row_upper=stage.row_upper * rows[:-1],
            term_value=stage.term_value * factors[stage.term_factor] * rows[stage.term_row],
            risk_limits=tuple(
                replace(limit, exposure=limit.exposure * np.append(columns, 1) / columns[limit.margin])
                for limit in stage.risk_limits
            ),
        )

    stages = {stage: converted(stage) for stage in dict.fromkeys(node.stage for node in problem.nodes.values())}
    nodes = {name: replace(node, stage=stages[node.stage]) for name, node in problem.nodes.items()}
    start = {name: value / unit(name) for name, value in problem.initial_state.items()}
    return replace(problem, nodes=nodes, initial_state=start), unit(None)


@pytest.mark.parametrize("seed", [1101, 1164, 1165, 1166])
def test_a_huge_stand_in_for_infinity_changes_nothing(seed):
    def capped(stage):
        return replace(
            stage, column_lower=stage.column_lower.clip(min=-1e9), column_upper=stage.column_upper.clip(max=1e9)
        )

    for spec in (None, "cvar(tail=0.6)", "total_variation(radius=0.2)"):
        problem = random_problem(seed, spec, risk_limit=True)
        nodes = {name: replace(node, stage=capped(node.stage)) for name, node in problem.nodes.items()}
        assert_brackets_and_closes(replace(problem, nodes=nodes))


@pytest.mark.parametrize("seed", range(12))
def test_units_change_nothing(seed):
    problem = random_problem(900 + seed, "cvar(tail=0.6)" if seed % 2 else None, risk_limit=seed % 3 == 0)
    converted, cost = in_other_units(problem, seed, 6)
    result = Policy(converted, Settings(gap=GAP, iterations=2000)).train()
    optimum = solve_extensive(problem).value
    assert (result.status, result.certificate) == ("converged", "proven")
    assert result.lower_bound / cost - 1e-8 * abs(optimum) <= optimum <= result.upper_bound / cost + 1e-8 * abs(optimum)
