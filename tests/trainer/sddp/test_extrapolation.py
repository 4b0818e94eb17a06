"""Lightly discounted cycles against value iteration. With whole numbers for data, whole decisions are optimal."""

import numpy as np
import pytest

import cutbank
from cutbank.trainer.sddp import extrapolation, passes
from cutbank.trainer.sddp.graph import Graph

TOP = 9


@pytest.fixture(autouse=True)
def short_passes(monkeypatch):
    monkeypatch.setattr(passes, "DEEPEST", 40)


def lake(seed):
    """Weeks in a ring, each with one to three regimes. Some regimes stay where they are, which nests the cycles."""
    rng = np.random.default_rng(seed)
    weeks, regimes, discount = rng.integers(1, 5), rng.integers(1, 4), rng.choice([0.9, 0.97, 0.995])
    nodes, sign = {}, rng.choice([-1, 1])
    for week, regime in np.ndindex(weeks, regimes):
        chances = rng.dirichlet(np.ones(regimes)) * (discount if week == 0 or seed % 3 == 0 else 1.0)
        onward = {f"{(week + 1) % weeks}/{to}": chance for to, chance in enumerate(chances)}
        if seed % 3 == 0 and weeks > 1:
            onward = {name: chance / 2 for name, chance in onward.items()} | {f"{week}/{regime}": discount / 2}
        prices = np.sort(rng.integers(1, 30, 2)).tolist()
        nodes[f"{week}/{regime}"] = prices, float(rng.integers(-40, 5)), rng.integers(0, 6, 3).tolist(), onward
    return nodes, sign


def as_problem(nodes, sign):
    def write(stage, name):
        prices, fee, *_ = nodes[name]
        level, flow = stage.state("level", upper=TOP), stage.control("flow")
        cheap, dear = stage.control("cheap", upper=2), stage.control("dear")
        stage.constraint(level.outgoing <= level.incoming + stage.noise("inflow") - flow)
        stage.constraint(flow + cheap + dear == 4)
        stage.objective(sign * (prices[0] * cheap + prices[1] * dear + fee + 0.3 * level.outgoing))

    return cutbank.policy_graph(
        write,
        {name: each[3] for name, each in nodes.items()},
        first={"0/0": 1.0},
        noise=lambda name: {"inflow": nodes[name][2]},
        initial_state={"level": 4},
        sense="min" if sign > 0 else "max",
    )


def by_policy_iteration(nodes):
    """Each node's cost-to-go at the levels 0 to TOP, and the optimum."""
    names, size = list(nodes), TOP + 1
    level, left = np.arange(size)[:, None, None], np.arange(size)
    chances = np.array([[nodes[name][3].get(to, 0.0) for to in names] for name in names])
    costs = []
    for prices, fee, inflows, _ in nodes.values():
        water = level + np.array(inflows)[:, None] - left
        short = (4 - water).clip(min=0)
        cost = prices[0] * short.clip(max=2) + prices[1] * (short - 2).clip(min=0) + fee + 0.3 * left
        costs.append(np.where(water < 0, np.inf, cost))
    costs, future = np.array(costs), np.zeros((len(names), size))
    for _ in range(50):
        best = (costs + future[:, None, None]).argmin(axis=3)
        paid = np.take_along_axis(costs, best[..., None], 3).mean(axis=(2, 3))
        moves = np.einsum("ab,bxy->axby", chances, np.eye(size)[best].mean(axis=2)).reshape(future.size, -1)
        future = np.linalg.solve(np.eye(future.size) - moves, (chances @ paid).ravel()).reshape(future.shape)
    return dict(zip(names, future, strict=True)), (costs[0, 4] + future[0]).min(axis=1).mean()


@pytest.mark.parametrize("rounds", [2, 10])
@pytest.mark.parametrize("seed", range(18))
def test_every_cut_and_point_is_a_bound(seed, rounds, monkeypatch):
    """Two rounds leave the guess poor, so that the bounds rest on how far they are moved back."""
    monkeypatch.setattr(extrapolation, "MOST_ROUNDS", rounds)
    nodes, sign = lake(seed)
    futures, optimum = by_policy_iteration(nodes)
    policy, result = cutbank.train(as_problem(nodes, sign), gap=1e-4, iterations=4, bounds="both", seed=seed)
    slack = 1e-9 * max(np.abs(each).max() for each in futures.values())
    assert result.certificate == "proven"
    assert result.lower_bound - slack <= sign * optimum <= result.upper_bound + slack
    for name, future in futures.items():
        cuts, points = policy.learned(name).cuts, policy.learned(name).points
        assert (cuts.intercept[:, None] + cuts.slope * np.arange(TOP + 1) <= future + slack).all()
        states, values = points.state[~points.ray, 0], points.value[~points.ray, 0]
        assert (values >= np.interp(states, np.arange(TOP + 1), future) - slack).all()


def test_it_closes_a_gap_that_passes_alone_leave_open(monkeypatch):
    problem = as_problem(*lake(4))
    assert cutbank.train(problem, iterations=12, bounds="both")[1].gap < 0.01
    monkeypatch.setattr(extrapolation, "SLOW", 1.0)
    assert cutbank.train(problem, iterations=12, bounds="both")[1].gap > 0.5


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_a_round_of_a_ring_is_discounted_once(seed):
    nodes, sign = lake(seed)
    [way] = extrapolation.slow_rounds(Graph(as_problem(nodes, sign)))
    assert way.discount == pytest.approx(sum(nodes["0/0"][3].values()))


@pytest.mark.parametrize("seed", [14, 29])
def test_a_floor_too_far_to_start_from_still_bounds_a_cycle(seed):
    nodes, sign = lake(seed)
    for name, (price, fee, wet, onward) in nodes.items():
        kept = 0.9995 / sum(onward.values()) if name[0] == "0" else 1.0
        nodes[name] = (price, fee - 1e6, wet, {after: chance * kept for after, chance in onward.items()})
    result, optimum = cutbank.train(as_problem(nodes, sign), iterations=4)[1], sign * by_policy_iteration(nodes)[1]
    assert result.certificate == "proven"
    assert result.lower_bound - 1e-9 * abs(optimum) <= optimum <= result.upper_bound + 1e-9 * abs(optimum)
