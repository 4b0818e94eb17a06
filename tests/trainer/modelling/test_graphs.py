import numpy as np
import pandas as pd
import pytest
from ortools.math_opt.python import mathopt

import cutbank
from tests.cases.known import assert_brackets

MATRIX = [[0.9, 0.1], [0.4, 0.6]]


def toll(stage, *_):
    """Pays its noise and has nothing to decide, so that any graph's value has a closed form."""
    kept = stage.state("kept", upper=5)
    stage.constraint(kept.outgoing == kept.incoming)
    stage.objective(stage.noise("toll"))


def assert_value(problem, value):
    assert_brackets(cutbank.train(problem, gap=1e-6, iterations=500)[1], value, 1e-6)


def linear(stages=2, **options):
    return cutbank.linear_graph(toll, stages, **{"initial_state": {"kept": 2}, "noise": {"toll": [1, 3]}, **options})


@pytest.mark.parametrize(
    "noise",
    [
        {"toll": [1, 3], "other": 7, "probability": [0.25, 0.75]},
        [{"toll": 1, "other": 7, "probability": 0.25}, {"probability": 0.75, "other": 7, "toll": 3}],
        pd.DataFrame({"toll": [1, 3], "probability": [0.25, 0.75], "other": [7, 7]}, index=[5, 9]),
    ],
)
def test_every_form_of_noise_means_the_same(noise):
    first, second = linear(noise=noise).nodes.values()
    assert first.stage is second.stage
    assert first.noise is second.noise
    assert first.noise.names == ("toll", "other")
    assert (first.noise.values.tolist(), first.noise.probabilities.tolist()) == ([[1, 7], [3, 7]], [0.25, 0.75])


def test_a_series_is_a_column_if_named_and_else_one_outcome():
    assert linear(noise=pd.Series([1, 3], name="toll")).nodes["1"].noise.values.tolist() == [[1], [3]]
    assert linear(noise=pd.Series({"toll": 1, "other": 3})).nodes["1"].noise.values.tolist() == [[1, 3]]


@pytest.mark.parametrize("terminal", [{"kept": -4}, lambda stage: stage.objective(-4 * stage.incoming("kept"))])
def test_the_terminal_value_is_discounted_as_one_more_stage(terminal):
    assert_value(linear(discount=0.5, terminal=terminal), 2 + 0.5 * 2 - 0.25 * 8)


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"risk": "worst_case"}, 3 + 3 + 3),
        ({"risk": "worst_case", "sense": "max"}, 1 + 1 + 1),
        ({"risk": "worst_case", "root_risk": None}, 2 + 3 + 3),
        ({"risk": {1: "worst_case"}.get}, 2 + 2 + 3),
        ({"risk": ["expectation", "worst_case", None]}, 2 + 2 + 3),
        ({"risk": {0: {"kind": "cvar", "tail": 0.5, "weight": 0.5}}.get}, 2.5 + 2.5 + 2),
    ],
)
def test_risk_applies_where_it_is_set(options, value):
    assert_value(linear(3, **options), value)


def test_a_cycle_sums_the_geometric_series():
    problem = cutbank.cyclic_graph(
        toll, ["wet", "dry"], discount=0.8, initial_state={"kept": 2}, noise=lambda t: {"toll": len(t) + (t == "dry")}
    )
    assert_value(problem, (3 + 0.8 * 4) / (1 - 0.64))


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_markov_graph_follows_its_chain(cyclic, labelled):
    regimes = ["calm", "storm"] if labelled else [0, 1]
    problem = cutbank.markov_graph(
        toll,
        2,
        first={regimes[0]: 1},
        transitions=pd.DataFrame(MATRIX, regimes, regimes) if labelled else np.array(MATRIX),
        discount=0.5,
        cyclic=cyclic,
        initial_state={"kept": 2},
        noise=lambda t, regime: {"toll": [1, 10][regimes.index(regime)]},
    )
    step = 0.5 * np.array(MATRIX)
    visits = np.linalg.inv(np.eye(2) - step) if cyclic else np.eye(2) + step
    assert_value(problem, visits[0] @ [1, 10])


def test_hiding_the_regime_costs_what_knowing_it_is_worth():
    def build(stage, t, regime):
        bet, miss = stage.state("bet", upper=1), stage.control("miss")
        stage.constraint(miss >= t * (stage.noise("coin") - bet.incoming))
        stage.objective(bet.outgoing + 3 * miss)

    for hidden, value in [(False, 0.5), (True, 1.0)]:
        problem = cutbank.markov_graph(
            build,
            2,
            first=[0.5, 0.5],
            transitions=np.eye(2),
            hidden=hidden,
            initial_state={"bet": 0},
            noise=lambda t, regime: {"coin": t * regime},
        )
        assert_value(problem, value)


@pytest.mark.slow
def test_a_general_graph_may_leave_its_cycle_by_chance():
    problem = cutbank.policy_graph(
        toll, {1: {1: 0.5, 2: 0.5}, 2: {}}, first={1: 1}, initial_state={"kept": 2}, noise=lambda node: {"toll": node}
    )
    assert_value(problem, 2 * 1 + 2)


def test_indexed_states_are_given_by_key():
    def build(stage, t):
        stage.objective(sum(level.incoming for level in stage.states("level", "ab").values()))

    problem = cutbank.linear_graph(build, 1, initial_state={"level": {"a": 1, "b": 2}}, slopes={"level": {"a": (0, 1)}})
    assert (problem.initial_state, problem.slopes) == ({"level[a]": 1, "level[b]": 2}, {"level[a]": (0, 1)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 2.0}, "whole number"),
        ({"risk": ["worst_case"]}, "1 measures for 2 stages"),
        ({"terminal": lambda stage: mathopt.fast_sum([stage.control("u")]) <= np.int64(1)}, r"in float\(\)"),
        ({"stages": 0}, "at least one stage"),
        ({"stages": [1, "1"]}, "two stages are named '1'"),
        ({"discount": 1.05}, "discount must be"),
        ({"rsk": "worst_case"}, "Did you mean 'risk'"),
        ({"noise": [1, 3]}, "give the noise with names"),
        ({"noise": {"toll": []}}, "no outcomes"),
        ({"noise": {"toll": [1, 3], "other": [1, 2, 3]}}, "'toll' has 2 but 'other' has 3"),
        ({"noise": {"toll": ["low"]}}, "'toll' must be one column of numbers"),
        ({"noise": [{"toll": 1}, {"tol": 2}]}, "outcomes 0 and 1"),
        ({"noise": {"toll": [1, 3], "probability": [1, 1]}}, "sum to 2"),
        ({"terminal": {"kep": 1}}, "reads the state 'kep'"),
        ({"terminal": lambda stage: stage.control("")}, "node 'end': a name"),
        ({"slopes": {"kep": (0, 1)}}, "no state. Did you mean 'kept'"),
        ({"initial_state": {"kept": "two"}}, "'kept' must be a number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(cutbank.InputError, match=message):
        linear(**options)


@pytest.mark.parametrize(
    ("transitions", "message"),
    [([[0.9, 0.4], [0.1, 0.6]], "regime 0: .* sum to 1.3"), ([[1.0]], "no row for regime 1")],
)
def test_bad_transitions_are_named(transitions, message):
    with pytest.raises(cutbank.ModelError, match=message):
        cutbank.markov_graph(toll, 2, first=[0.5, 0.5], transitions=transitions, initial_state={"kept": 2})
