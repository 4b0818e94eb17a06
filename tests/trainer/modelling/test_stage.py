import math

import numpy as np
import pandas as pd
import pytest

from cutbank import ModelError, Stage


def evaluate(lp, values, incoming, noise):
    """Each row, then the objective."""
    point = [*(values[name] for name in lp.columns), *(incoming[name] for name in lp.incoming), 1.0]
    return lp.coefficients(np.array([noise[name] for name in lp.noise])) @ np.array(point)


@pytest.mark.parametrize("seed", range(20))
def test_arrays_give_what_the_same_formula_gives_on_numbers(seed):
    random = np.random.default_rng(seed)
    weights = (random.normal(size=(3, 3, 4)) * random.integers(0, 2, size=(3, 3, 4))).tolist()

    def formula(row, noise, factors):
        return sum(weights[row][i][j] * (a * b) for i, a in enumerate([1, *noise]) for j, b in enumerate([1, *factors]))

    stage = Stage()
    level, use = stage.state("level"), stage.control("use")
    symbols = [stage.noise("a"), stage.noise("b")], [level.incoming, level.outgoing, use]
    stage.constraint(formula(0, *symbols) <= 2, "most")
    stage.constraint((formula(1, *symbols) >= -1) <= 3, "between")
    stage.objective(formula(2, *symbols))
    lp = stage.compile()
    a, b, before, after, used = random.normal(size=5)
    found = evaluate(lp, {"level": after, "use": used}, {"level": before}, {"a": a, "b": b})
    expected = [formula(row, [a, b], [before, after, used]) for row in range(3)]
    assert lp.row_upper - found[:2] == pytest.approx([2 - expected[0], 3 - expected[1]])
    assert lp.row_lower - found[:2] == pytest.approx([-math.inf, -1 - expected[1]])
    assert found[2] == pytest.approx(expected[2])


def test_the_address_does_not_depend_on_how_terms_are_written():
    def address(write):
        stage = Stage()
        stage.objective(write(stage.control("x"), stage.control("y"), stage.noise("r")))
        return stage.compile().address

    assert address(lambda x, y, r: 2 * x + r * y) == address(lambda x, y, r: y * r + x + 0 * r + x + y - y)
    assert address(lambda x, y, r: 2 * x + r * y) != address(lambda x, y, r: 2 * y + r * x)


def test_a_state_may_only_leave_or_only_arrive():
    stage = Stage()
    stage.state("leaves")
    stage.objective(stage.incoming("arrives"))
    stage.objective(3)
    lp = stage.compile()
    assert (lp.incoming, lp.outgoing) == (("arrives",), {"leaves": 0})
    assert evaluate(lp, {"leaves": 9}, {"arrives": 2}, {}).tolist() == [5]


def test_indexed_bounds_come_as_one_number_a_list_a_dict_or_a_series():
    stage = Stage()
    stage.states("level", {"b", "a"}, lower=[1, 2], upper=pd.Series({"b": 8, "a": 7}))
    stage.controls("flow", [("a", "b")], lower=np.int64(-1), upper={("a", "b"): 1e30})
    lp = stage.compile()
    assert lp.columns == ("level[a]", "level[b]", "flow[a,b]")
    assert (lp.column_lower.tolist(), lp.column_upper.tolist()) == ([1, 2, -1], [7, 8, math.inf])


def test_a_bound_may_be_random():
    stage = Stage()
    stage.control("sell", upper=stage.noise("demand") + 1)
    lp = stage.compile()
    assert (lp.rows, lp.row_upper.tolist()) == (("sell.upper",), [1])
    assert evaluate(lp, {"sell": 5}, {}, {"demand": 3})[0] == 2


def test_a_risk_limit_splits_into_what_is_known_today_and_the_exposure():
    stage = Stage()
    asset, today, tomorrow = stage.state("asset"), stage.noise("r"), stage.next_noise("r")
    loss = today * asset.incoming + 4 - tomorrow * (2 * asset.outgoing + 3 * asset.incoming + 5 * today + 7)
    stage.limit_cvar(loss, 0.1 * asset.incoming, 0.2, "loss")
    lp = stage.compile()
    (limit,) = lp.risk_limits
    before, after, now, later = 1.5, 2.5, 0.3, -0.7
    rows = lp.coefficients(np.array([now])).toarray()[:-1]
    # Given the decision, the rows fix every auxiliary column.
    auxiliary = np.linalg.solve(rows[:, 1:-2], lp.row_upper - rows[:, [0, -2, -1]] @ [after, before, 1])
    columns = np.array([after, *auxiliary, 1])
    excess = now * before + 4 - later * (2 * after + 3 * before + 5 * now + 7) - 0.1 * before
    assert later * limit.exposure[0] @ columns - columns[limit.margin] == pytest.approx(excess)
    assert (limit.name, limit.tail, limit.noise) == ("loss", 0.2, ("r",))
    assert [name for name in lp.columns if not name.startswith("_")] == ["asset"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s, x, u: s.objective(u * x.outgoing), "objective: the product of 'x' and 'u' is nonlinear"),
        (lambda s, x, u: s.constraint(u * x.incoming <= 1, "c"), "'c': the product of incoming 'x' and 'u'"),
        (lambda s, x, u: s.objective(s.noise("a") * s.noise("b")), "noise 'a' and noise 'b'"),
        (lambda s, x, u: s.objective(s.next_noise("a") * u), "next noise 'a' is not known yet"),
        (lambda s, x, u: s.objective(math.nan * u), "coefficient of 'u' is nan"),
        (lambda s, x, u: s.constraint(u <= math.nan, "c"), "'c'.*nan"),
        (lambda s, x, u: s.control("v", upper=math.nan), "'v'.*nan"),
        (lambda s, x, u: setattr(x.incoming, "integer", True), "incoming 'x' is given to the stage"),
        (lambda s, x, u: s.control("x"), "two states or controls are named 'x'"),
        (lambda s, x, u: [s.constraint(u <= 1, "c") for _ in range(2)], "two constraints are named 'c'"),
        (lambda s, x, u: s.constraint(u + 1), "must compare"),
        (lambda s, x, u: s.constraint(sum([]) >= 1, "c"), "'c'.*is false"),
        (lambda s, x, u: s.objective(x), "use its .incoming or .outgoing"),
        (lambda s, x, u: s.objective(Stage().control("u")), "'u' belongs to another stage"),
        (lambda s, x, u: s.limit_cvar(s.noise("a") * u, 1, 0.1), "holds no next_noise"),
        (lambda s, x, u: s.limit_cvar(s.next_noise("a") * u, 1, 5), "tail is a probability"),
        (lambda s, x, u: s.controls("v", "ab", upper={"a": 1}), "no entry for 'b'"),
        (lambda s, x, u: s.controls("v", "ab", upper=[1]), "2 keys but 1 bounds"),
    ],
)
def test_mistakes_are_named(mistake, message):
    stage = Stage()
    with pytest.raises(ModelError, match=message):
        mistake(stage, stage.state("x"), stage.control("u"))
        stage.compile()
