import math
from dataclasses import replace

import numpy as np
import pytest

from cutbank import ModelError, Node, Noise, Problem, Stage, parse_risk
from cutbank.trainer.modelling.checks import check_problem

WORST = parse_risk("worst_case")


def stage(state="level", small=1.0, upper=9.0, limited=False):
    written = Stage()
    level = written.state(state, upper=upper)
    written.constraint(
        level.outgoing + small * written.control("use") - level.incoming == written.noise("rain"), "flow"
    )
    if limited:
        written.limit_cvar(written.next_noise("rain") * level.outgoing, 1, 0.5, "flood")
    return written.compile()


def noise(values=(1, 2), chances=(0.5, 0.5), name="rain"):
    return Noise((name,), np.array(values, dtype=float)[:, None], np.array(chances, dtype=float))


NODE = Node(stage(), noise())


def problem(a=None, b=None, **changes):
    nodes = {"a": replace(NODE, **{"successors": {"b": 1.0}, **(a or {})}), "b": replace(NODE, **(b or {}))}
    return replace(Problem(nodes, {"a": 1.0}, {"level": 0.0}), **changes)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (problem(b={"noise": noise(chances=(0.5, 0.4))}), "node 'b'.*sum to 0.9"),
        (problem(b={"noise": noise(chances=(1.5, -0.5))}), "node 'b', outcome 1: the probability is -0.5"),
        (problem(b={"noise": noise(chances=(math.nan, 1))}), "outcome 0: the probability is nan"),
        (problem(b={"noise": noise(chances=(1,))}), "shape"),
        (problem(b={"noise": noise(values=(1, math.nan))}), "outcome 1: the noise 'rain' is nan"),
        (problem(b={"noise": noise(name="Rain")}), "reads the noise 'rain'.*Did you mean 'Rain'"),
        (problem(a={"successors": {"b": 0.7, "a": 0.4}}), "node 'a'.*sum to 1.1"),
        (problem(a={"successors": {"b": 0.7, "a": math.nan}}), "moving to 'a' is nan"),
        (problem(a={"successors": {"b": 0.7, "a": -0.1}}), "moving to 'a' is -0.1"),
        (problem(a={"successors": {"c": 1.0}}), "node 'a': the successor 'c' is not a node"),
        (problem(first={"a": 0.0}), "the root leads to no node"),
        (problem(b={"stage": stage("levels")}), "'b' reads the state 'levels', which node 'a'.*mean 'level'"),
        (problem(b={"stage": stage(upper=-1)}), "variable 'level' cannot lie between 0 and -1"),
        (problem(b={"stage": replace(NODE.stage, term_value=NODE.stage.term_value * math.nan)}), "'flow' is nan"),
        (problem(b={"stage": stage(limited=True)}), "'flood' reads the next noise 'rain', but no node follows"),
        (problem(initial_state={}), "no value for 'level'"),
        (problem(initial_state={"level": math.inf}), "'level' is inf"),
        (problem(slopes={"level": (1, -1)}), "slopes of 'level'"),
        (problem(sense="maximise"), "sense must be"),
        (problem(a={"risk": WORST, "regime_risk": WORST}), "not both"),
        (problem(a={"risk": "worst_case"}), "parse_risk"),
        (problem(b={"successors": {"a": 1.0}}), "cycle through 'a', 'b' is not discounted.*never leaves"),
        (problem(b={"successors": {"b": 0.9999999}}), "cycle through 'b' is"),
        (problem(a={"successors": {"a": 1.0, "b": 0.0}}), "cycle through 'a' is"),
        (problem(a={"successors": {"a": 0.5, "b": 0.5}, "risk": WORST}), "cycle through 'a'.*worst case"),
        (problem(a={"successors": {"a": 0.0, "b": 1.0}, "regime_risk": WORST}), "cycle through 'a'.*worst case"),
        (problem(hidden=[["a", "c"]]), "hidden node 'c' is not a node"),
        (problem(hidden=["ab"]), "list of nodes"),
        (problem(hidden=[["a"], ["a", "b"]]), "hidden twice"),
        (problem(b={"stage": stage(upper=8)}, hidden=[["a", "b"]]), "different stages"),
        (problem(b={"noise": Noise(("rain", "sun"), np.ones((1, 2)))}, hidden=[["a", "b"]]), "only one has 'sun'"),
        (problem(risk=WORST, hidden=[["a", "b"]]), "risk measure cannot be combined with hidden.*expectation"),
        (problem(a={"stage": stage(limited=True)}, hidden=[["b"]]), "node 'a': a risk limit cannot be combined"),
    ],
)
def test_faults_are_named(faulty, message):
    with pytest.raises(ModelError, match=message):
        check_problem(faulty)


@pytest.mark.parametrize("seed", range(60))
def test_a_graph_is_refused_just_when_weight_can_stay_for_ever(seed):
    random = np.random.default_rng(seed)
    edges = (random.random((4, 4)) < 0.4).astype(float)
    edges *= random.choice([1, 1, 1, 0.5], size=(4, 1)) / np.maximum(edges.sum(axis=1, keepdims=True), 1)
    averse = random.random(4) < 0.5
    alive = np.ones(4)
    for _ in range(1000):
        alive = np.where(averse, edges.sum(axis=1) * ((edges > 0) * alive).max(axis=1), edges @ alive)
    nodes = {
        str(at): Node(
            NODE.stage, NODE.noise, {str(to): row[to] for to in np.flatnonzero(row)}, WORST if worst else None
        )
        for at, (row, worst) in enumerate(zip(edges, averse, strict=True))
    }
    try:
        check_problem(Problem(nodes, {"0": 1.0}, {"level": 0.0}))
        refused = False
    except ModelError:
        refused = True
    assert refused == (alive.max() > 0.5)


def test_only_wild_ranges_are_warned_of(caplog):
    check_problem(problem(b={"stage": stage(small=1e-6)}, risk=parse_risk("expectation"), hidden=[["a"]]))
    assert not caplog.messages
    check_problem(problem(b={"stage": stage(small=1e-11)}))
    (message,) = caplog.messages
    assert "node 'b': coefficients range from 1e-11 (the coefficient of 'use' in constraint 'flow')" in message
