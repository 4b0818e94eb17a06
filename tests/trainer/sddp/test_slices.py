"""Both bounds at any state hold in any units, with far points beside near ones."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import cutbank
from cutbank.trainer.records import Cuts, Learned, Points
from cutbank.trainer.sddp.slices import bounds_at


def test_a_ceiling_that_never_binds_leaves_the_future_value_alone():
    def shop(stage, t):
        stock, buy = stage.state("stock", upper=1e11), stage.control("buy")
        stage.constraint(stock.outgoing == stock.incoming + buy - stage.noise("demand"))
        stage.objective(2 * buy + 0.5 * stock.outgoing)

    problem = cutbank.linear_graph(shop, 2, initial_state={"stock": 1}, noise={"demand": [3, 5]})
    lower, upper = cutbank.train(problem, threads=1)[0].future_value("0", [[8]])
    assert lower[0] - 1e-9 <= 0.5 * (8 - 4) <= upper[0] + 1e-9 < 20


def only_points(states, values, rays):
    width = states.shape[1]
    cuts = Cuts(np.zeros(0), np.zeros((0, width)), np.zeros((0, width)), np.ones((0, 1)))
    return Learned(cuts, Points(states, values[:, None], rays, np.zeros(len(states))))


def test_far_points_on_either_side_do_not_hide_the_state():
    """The function is the distance between the two coordinates."""
    states, values = np.array([[1e13, 1e13], [-1e13, -1e13], [1, 0]]), np.array([0.0, 0.0, 1.0])
    rays, asked = np.array([False, False, True]), np.array([[8.0, 3.0], [8.0, 8.0], [3.0, 8.0]])
    assert (bounds_at(only_points(states, values, rays), asked)[1] >= [5, 0, np.inf]).all()
    assert bounds_at(only_points(states[:2], values[:2], rays[:2]), asked)[1].tolist() == [np.inf, 0, np.inf]


def test_nothing_known_gives_infinite_bounds():
    lower, upper = bounds_at(only_points(np.zeros((0, 1)), np.zeros(0), np.zeros(0, bool)), np.ones((1, 1)))
    assert (lower[0], upper[0]) == (-np.inf, np.inf)


def check_random_function(seed):
    """Under each true node the cost is a maximum of planes. With hidden nodes the better of two plans is taken."""
    rng = np.random.default_rng(seed)
    width, members = rng.integers(1, 5), rng.choice([1, 1, 2, 3])
    slopes, heights = rng.normal(size=(min(members, 2), members, 5, width)), rng.normal(size=(2, members, 5))
    heights = heights[: len(slopes)]

    def planes(state):
        return slopes @ state + heights

    def truth(state, belief):
        return (planes(state).max(axis=2) @ belief).min()

    # The plans share their planes but for a constant under each node, so the better one is convex in the state.
    slopes[:], heights[:] = slopes[0], heights[0] + rng.normal(size=(len(slopes), members, 1))
    near = rng.uniform(0, 10, (12, width)) * (rng.random((12, width)) < 0.8)
    far = 10 ** rng.uniform(4, 13) * rng.integers(-rng.integers(2), 2, (rng.integers(1, 30), width))
    directions = np.vstack([np.eye(width), -np.eye(width)])[rng.random(2 * width) < 0.4]
    places = np.vstack([near, far, directions])
    rays = np.arange(len(places)) >= len(near) + len(far)
    values = np.array([planes(place)[rng.integers(len(slopes))].max(axis=1) for place in places])
    values[rays] = (slopes[0] @ directions.T).max(axis=1).T
    values[len(near) :] += 1e-14 * np.abs(places[len(near) :]).sum(axis=1, keepdims=True)  # the test's own rounding

    made_at = np.vstack([near, far])
    beliefs = np.vstack([np.eye(members), rng.dirichlet(np.ones(members), 3)])[np.arange(len(made_at)) % (members + 3)]
    cut_slopes = np.array(
        [b @ slopes[0, np.arange(members), planes(x)[0].argmax(axis=1)] for x, b in zip(made_at, beliefs, strict=True)]
    )
    intercepts = np.array([truth(x, b) - g @ x for x, b, g in zip(made_at, beliefs, cut_slopes, strict=True)])
    intercepts -= 1e-14 * np.abs(made_at).sum(axis=1)

    unit, money = 10 ** rng.uniform(-9, 13, width), 10 ** rng.uniform(-9, 13)
    learned = Learned(
        Cuts(intercepts * money, cut_slopes * money / unit, made_at * unit, beliefs),
        Points(places * unit, values * money, rays, np.zeros(len(places))),
    )
    belief = rng.dirichlet(np.ones(members))
    asked = np.vstack(
        [rng.dirichlet(np.ones(12)) @ near, near[0], rng.uniform(0, 12, width), (near.mean(axis=0) + far[0]) / 2]
    )
    lower, upper = (bound / money for bound in bounds_at(learned, asked * unit, belief))
    for state, least, most in zip(asked, lower, upper, strict=True):
        exact, slack = truth(state, belief), 1e-11 * (1 + np.abs(state).max())
        assert -np.inf < least <= exact + slack and exact - slack <= most
        # The near points alone, in their own units, are an easy LP. More points can only lower it.
        kept = rays | (np.arange(len(places)) < len(near))
        alone = linprog(values[kept] @ belief, A_eq=np.vstack([places[kept].T, ~rays[kept]]), b_eq=[*state, 1])
        assert not alone.success or most <= alone.fun + 1e3 * slack
    if np.abs(far).max() < 1e10:  # from farther, the near points are all but one point, and the hull a sliver
        assert upper[3] <= (values[: len(near)].mean(axis=0) + values[len(near)]) @ belief / 2 + 1e3 * slack
    assert members > 1 or lower[1] == approx(truth(near[0], belief), abs=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_random_functions_are_bracketed_closely(seed):
    check_random_function(seed)
