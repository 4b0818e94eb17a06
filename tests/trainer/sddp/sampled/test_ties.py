"""The policy that a test follows is the one that users get, however its cuts tie and whatever was asked before."""

import numpy as np
import pytest

import cutbank
from tests.stress.coverage import ExactCost


def stores(seed):
    """Three stores share a random supply, under a risk limit. Many splits are equally good by early cuts."""
    rng = np.random.default_rng(seed)
    noise = {f"loss{at}": rng.integers(-3, 4, 3).astype(float) for at in range(3)}
    noise["supply"] = rng.integers(2, 10, 3).astype(float)
    needs, limit = rng.integers(0, 4, (4, 3)), float(rng.integers(2, 8))

    def build(stage, t):
        held, short = stage.states("held", range(3), upper=10), stage.controls("short", range(3))
        for at in range(3):
            stage.constraint(short[at] + held[at].incoming >= needs[t, at])
        stage.constraint(sum(each.outgoing for each in held.values()) <= stage.noise("supply"))
        stage.objective(sum(short.values()) + 1)
        if t < 3:
            stage.limit_cvar(sum(stage.next_noise(f"loss{at}") * held[at].outgoing for at in held), limit, 0.34)

    return cutbank.linear_graph(build, 4, initial_state={"held": 1}, noise=noise)


@pytest.mark.parametrize("seed", [67, 77, 142, 164])
def test_risk_cuts_from_earlier_decisions_move_no_tie(seed):
    policy, result = cutbank.train(stores(seed), bounds="sampled", iterations=1 + seed % 3, threads=1)
    assert [ExactCost(policy).value() for _ in range(2)] == pytest.approx([result.upper_bound] * 2, rel=1e-8)
