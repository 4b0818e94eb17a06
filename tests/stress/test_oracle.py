"""The stress command's oracle, against closed forms and against the extensive form."""

import math
from dataclasses import replace

import numpy as np
import pytest

import cutbank
from tests.stress.cases import ROOT, Case, Period, Term
from tests.stress.guises import Guise
from tests.stress.kinds import draw_oracle
from tests.stress.measures import worst_weights
from tests.stress.oracle import BadDecisionError, Oracle
from tests.stress.program import INF


def chain(periods, outcomes, initial, again=0):
    """Periods one after another. With `again`, that is the discount of each, and the first follows the last."""
    nodes = [f"{stage}/A" for stage in range(len(periods))]
    successors = {node: {after: again or 1} for node, after in zip(nodes, [*nodes[1:], nodes[0]], strict=True)}
    successors |= {ROOT: {nodes[0]: 1}} | ({} if again else {nodes[-1]: {}})
    noise = {node: [(1 / len(each), {"a": a}) for a in each] for node, each in zip(nodes, outcomes, strict=True)}
    return Case(dict(zip(nodes, periods, strict=True)), noise, successors, initial, cyclic=bool(again))


def store(most_bought=INF, price=10):
    row = [Term(-1, "x"), Term(1, "x.in"), Term(-1, None, "a"), Term(1, "buy")]
    return Period({"x": (0, 5), "buy": (0, most_bought)}, ["x"], [(row, "==")], [Term(price, "buy")])


@pytest.mark.parametrize("grid", [False, True])
def test_a_store_that_runs_dry_in_a_cycle(grid):
    oracle = Oracle(replace(chain([store()], [[1]], {"x": 3}, again=0.5), grid=grid))
    assert oracle.optimum == pytest.approx(10 * 0.5**3 / (1 - 0.5), abs=1e-8)

    def never_draw(_, state):
        return {"x": state["x"], "buy": 1}, 0

    assert oracle.policy_cost(never_draw) == pytest.approx(10 / (1 - 0.5))
    with pytest.raises(BadDecisionError, match="row 0"):
        oracle.policy_cost(lambda _, state: ({"x": state["x"], "buy": 0}, 0))


@pytest.mark.parametrize(
    ("spec", "risk"),
    [
        ({"kind": "worst_case"}, 30),
        ({"kind": "chi2", "radius": 0.5}, 20 + 0.5 * 10),
        ({"kind": "entropic", "aversion": 0.1}, 10 * math.log((math.e + math.e**3) / 2)),
    ],
)
def test_measures_in_cycles(spec, risk):
    carried = chain([store()], [[1, 3]], {"x": 0}, again=0.8)
    buying = Period({"buy": (0, INF)}, [], [([Term(1, "buy"), Term(-1, None, "a")], ">=")], [Term(10, "buy")])
    closed = replace(carried, periods={"0/A": buying})
    stuck = replace(carried, periods={"0/A": replace(store(), bounds={"x": (0, 0), "buy": (0, INF)})}, grid=True)
    for case in (closed, stuck):
        assert Oracle(replace(case, measures={ROOT: spec, "0/A": spec})).optimum == pytest.approx(risk / 0.2, abs=1e-7)


def test_chi2_drops_outcomes_that_would_get_negative_weight():
    weights, _ = worst_weights({"kind": "chi2", "radius": 1}, np.full(3, 1 / 3), None)(np.array([0.0, 10, 11]))
    assert weights == pytest.approx([0, 0.5 - 12**-0.5, 0.5 + 12**-0.5])


def test_no_feasible_policy():
    assert Oracle(chain([store(1)] * 2, [[1], [0, 3]], {"x": 1})).optimum == INF
    assert Oracle(replace(chain([store(1)], [[0, 2]], {"x": 5}, again=0.5), grid=True)).optimum == INF


def test_a_limit_under_moments_that_exclude_the_nominal_weights():
    """The mean gain is at least 0.1, so the worst CVaR(0.5) is 0.1 a share: 50 shares, which each gain 0.1."""
    buy = Period({"x": (0, 100)}, ["x"], limit=([Term(-1, "x", "a"), Term(-5)], 0.5))
    case = chain([buy, Period(cost=[Term(-1, "x.in", "a")])], [[0], [-0.2, 0.3]], {})
    case.measures["0/A"] = {"kind": "wasserstein", "radius": 1, "norm": 1, "moments": {"a": [0.1, 1]}}
    assert Oracle(case).optimum == pytest.approx(-5)


@pytest.mark.parametrize("kind", ["free", "hard", "markov", "regime-risk", "limit", "moments", "hidden"])
def test_trees_agree_with_the_extensive_form(kind):
    oracles = [draw_oracle(0, number, kind) for number in range(4)]
    linear = [each for each in oracles if not {"chi2", "entropic"} & {m["kind"] for m in each.case.measures.values()}]
    values = [cutbank.solve_extensive(Guise().problem(each.case)).value for each in linear if each.solved]
    assert values
    assert values == pytest.approx([each.optimum for each in linear if each.solved], abs=1e-7)
