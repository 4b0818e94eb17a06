"""The forms in which people name nodes and states when they ask a policy."""

import numpy as np
import pandas as pd
import pytest

import cutbank
from cutbank.errors import InputError


@pytest.fixture(scope="module")
def policy():
    def build(stage, t):
        if t == 0:
            for name in ("a", "unread", "b"):
                stage.state(name, upper=10)
        else:
            stage.objective(100 * stage.incoming("b") + stage.incoming("a"))

    return cutbank.train(cutbank.linear_graph(build, 2, initial_state={}))[0]


@pytest.mark.parametrize(
    "states",
    [
        [[1, 7, 0], [2, 7, 3]],
        np.array([[1, 0], [2, 3]]),
        {"b": [0, 3], "a": np.array([1, 2]), "unread": 7},
        [{"a": 1, "b": 0}, {"b": 3, "a": 2}],
        pd.DataFrame({"b": [0, 3], "a": [1, 2]}),
        pd.DataFrame([[1, 7, 0], [2, 7, 3]]),
    ],
)
def test_future_value_takes_states_by_name_or_in_the_nodes_own_order(policy, states):
    assert np.array(policy.future_value(0, states)) == pytest.approx(np.array([[1, 302], [1, 302]]))


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([[1, 2, 3, 4]], "a column for each of 'a', 'unread', 'b'"),
        ({"a": 1}, "also depends on 'b'"),
        ({"a": 1, "b": 2, "unred": 0}, "Did you mean 'unread'"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "as many of each"),
        ({"a": np.nan, "b": 1}, "finite"),
    ],
)
def test_states_that_do_not_fit_are_refused(policy, states, message):
    with pytest.raises(InputError, match=message):
        policy.future_value("0", states)


def test_nodes_go_by_their_labels_and_indexed_states_by_lists():
    def build(stage, t, regime):
        for level in stage.states("level", ["north", "south"], upper=9).values():
            stage.constraint(level.outgoing == level.incoming + 1)

    transition = [[0.5, 0.5], [0.5, 0.5]]
    policy, _ = cutbank.train(
        cutbank.markov_graph(build, 2, transitions=transition, first=[1, 0], initial_state={"level": 0})
    )
    for state in ([1, 2], {"south": 2, "north": 1}, np.array([1, 2])):
        assert policy.decide((np.int64(1), 0), {"level": state}).state == {"level[north]": 2, "level[south]": 3}
