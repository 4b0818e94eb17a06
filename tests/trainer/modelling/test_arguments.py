"""The builders, training and simulation take arguments in the forms that people have them in."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import cutbank
from cutbank import ModelError

MATRICES = [[[0.5, 0.5], [0.25, 0.75]], [[1.0, 0.0], [0.5, 0.5]]]


def regimes(transitions, stages=3, **options):
    def build(stage, t, regime):
        stage.objective(regime * 10**t)

    return cutbank.markov_graph(build, stages, first=[1, 0], transitions=transitions, initial_state={}, **options)


@pytest.mark.parametrize(
    "transitions",
    [
        MATRICES,
        [*MATRICES, np.eye(2)],
        np.array(MATRICES),
        [pd.DataFrame(matrix) for matrix in MATRICES],
        [{at: dict(enumerate(row)) for at, row in enumerate(matrix)} for matrix in MATRICES],
    ],
)
def test_a_list_has_the_transitions_out_of_each_stage(transitions):
    assert cutbank.solve_extensive(regimes(transitions)).value == pytest.approx(0.5 * 10 + 0.25 * 100)


def test_a_list_of_transitions_has_to_fit_the_stages():
    assert regimes(MATRICES, 2, cyclic=True, discount=0.5).nodes["1/1"].successors == {"0/0": 0.25, "0/1": 0.25}
    with pytest.raises(ModelError, match="2 matrices, but 5 stages need 4"):
        regimes(MATRICES, 5)


def test_single_precision_probabilities_sum_to_one():
    chances = np.float32([0.1, 0.9])
    problem = regimes(np.array([chances, chances]), noise={"rain": [1, 2], "probability": chances})
    assert cutbank.solve_extensive(problem).value == pytest.approx(0.9 * 110)


def lakes(initial_state, stages=2, **options):
    def build(stage, t):
        for worth, level in zip((1, 10), stage.states("level", ["south", "north"], upper=9).values(), strict=True):
            stage.constraint(level.outgoing == level.incoming)
            stage.objective(worth * level.incoming)

    return cutbank.linear_graph(build, stages, initial_state=initial_state, **options)


@pytest.mark.parametrize(
    ("given", "south", "north"),
    [
        ({"level": [1, 2]}, 1, 2),
        ({"level": np.array([1, 2])}, 1, 2),
        ({"level": np.int64(3)}, 3, 3),
        ({"level[north]": 4, "level": 3}, 3, 4),
    ],
)
def test_an_indexed_state_starts_from_a_list_or_one_number(given, south, north):
    assert lakes(given).initial_state == {"level[south]": south, "level[north]": north}
    policy, _ = cutbank.train(lakes({"level": 0}), threads=1)
    assert cutbank.simulate(policy, 1, initial_state=given).totals[0] == pytest.approx(2 * (south + 10 * north))


def test_a_terminal_value_is_spread_alike():
    assert cutbank.solve_extensive(lakes({"level": 1}, terminal={"level": [100, 1000]})).value == pytest.approx(1122)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"level": [1, 2, 3]}, r"3 values for 'level\[south\]', 'level\[north\]'"), ({"levl": [1, 2]}, "mean 'level'")],
)
def test_a_list_that_does_not_fit_is_refused(given, message):
    with pytest.raises(ModelError, match=message):
        lakes(given)


@pytest.mark.parametrize("number", [np.int32, np.array])
def test_numpy_numbers_go_wherever_numbers_do(number, tmp_path):
    risk = {"kind": "cvar", "tail": number(1)}
    problem = lakes({"level": number(1)}, number(3), discount=number(1), bound=number(0), risk=risk)
    settings = {name: number(1) for name in ("threads", "paths", "seed")} | {"iterations": number(20)}
    policy, result = cutbank.train(
        problem, gap=np.float32(1e-6), time_limit=number(600), database=tmp_path / "lakes.db", **settings
    )
    assert result.upper_bound == pytest.approx(33)
    assert json.loads(json.dumps(asdict(policy.settings)))["seed"] == 1
    assert cutbank.simulate(policy, number(2), seed=number(1), depth=number(2)).totals.tolist() == [22, 22]
