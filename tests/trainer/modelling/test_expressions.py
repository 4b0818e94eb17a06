"""Slips are refused with advice, and all that is linear means what it means in MathOpt."""

import math
import operator
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from ortools.math_opt.python import mathopt

import cutbank
from cutbank import ModelError, Stage
from cutbank.trainer.modelling.expressions import plain

SLIPS = [
    (lambda e: 1 if e else 0, "Multiply by a noise that is 0 or 1"),
    (lambda e: e or 0, "cannot branch"),
    (lambda e: 1 if e == 1 else 0, "neither true nor false"),
    (lambda e: 1 if np.float64(1) >= e else 0, "neither true nor false"),
    (lambda e: e in (0, 1), "neither true nor false"),
    (lambda e: 0 <= e <= 1, "as two constraints"),
    (lambda e: max(e, 0), "add a control that is at least a"),
    (lambda e: min(3, e), "at most both"),
    (lambda e: e < 1, "written with <=, >= or =="),
    (lambda e: np.int64(1) > e, "written with <=, >= or =="),
    (lambda e: (e >= 0) < 1, "written with <=, >= or =="),
    (lambda e: e != 1, "used in !="),
    (abs, "at least its negative"),
    (float, "no value while the stage is written"),
    (int, "no value"),
    (round, "rounded"),
    (math.exp, "no value"),
    (math.floor, "rounded"),
    (lambda e: [1, 2][e], "no value"),
    (lambda e: e**2, "tangent lines"),
    (lambda e: 2**e, "an exponent"),
    (lambda e: 1 / e, "Multiply both sides"),
    (lambda e: e / e, "Multiply both sides"),
    (lambda e: e / np.float64(0), "divided by zero"),
    (lambda e: e // 2, "// or %"),
    (lambda e: e * e * e, "Only a number or one noise"),
    (lambda e: 5 * (e >= 1), "indicator"),
    (lambda e: (e >= 0) <= e, "two constraints"),
    (lambda e: e + {"a": 1}, "combined with dict"),
    (lambda e: e <= None, "compared with NoneType"),
    (lambda e: np.maximum(e, 0), "numpy.maximum.*at least a"),
    (lambda e: np.max([e, 0]), "at least a"),
    (lambda e: np.clip(e, 0, 1), "at least a"),
    (lambda e: np.where(e >= 0, 1, 2), "noise that is 0 or 1"),
    (np.abs, "at least its negative"),
    (np.square, "numpy.square.*tangent"),
    (np.exp, "numpy.exp.*noise of its own"),
    (lambda e: np.sqrt([e, e]), "numpy.sqrt"),
    (lambda e: np.array([e, e]) <= 1, "entry by entry"),
]


@pytest.mark.parametrize(("slip", "advice"), SLIPS)
def test_a_slip_is_named_with_what_to_write(slip, advice):
    stage = Stage()
    rain, use = stage.noise("rain"), stage.control("rain_used")
    for unknown in (rain, use, stage.incoming("rain_kept"), 2 * rain, use + 1, rain * use):
        with pytest.raises(ModelError, match=f"(?=.*'rain).*{advice}"):
            slip(unknown)


def test_a_branch_on_noise_names_the_node_and_the_advice_gives_the_optimum():
    def branching(stage, t):
        output = stage.control("output", upper=10)
        if stage.noise("outage"):
            stage.constraint(output == 0)

    def advised(stage, t):
        stage.objective(5 * stage.control("output", upper=10 * (1 - stage.noise("outage"))))

    model = {"sense": "max", "initial_state": {}, "noise": {"outage": [0, 0]}}
    with pytest.raises(ModelError, match="node '0': noise 'outage' cannot be used in `if`"):
        cutbank.linear_graph(branching, 2, **model)
    assert cutbank.solve_extensive(cutbank.linear_graph(advised, 2, **model)).value == pytest.approx(100)


@pytest.mark.parametrize(
    "slip",
    [
        lambda stage, level, use: level + 1,
        lambda stage, level, use: use - level,
        lambda stage, level, use: np.float64(2) * level,
        lambda stage, level, use: sum([level]),
        lambda stage, level, use: use <= level,
        lambda stage, level, use: use == level,
        lambda stage, level, use: level == 5,
        lambda stage, level, use: max(level, 0),
        lambda stage, level, use: stage.control("spill", upper=level),
        lambda stage, level, use: stage.controls("spill", "ab", lower=level),
        lambda stage, level, use: stage.constraint(level == stage.state("other")),
    ],
)
def test_a_bare_state_must_say_which_side(slip):
    stage = Stage()
    with pytest.raises(ModelError, match=r"use its \.incoming or \.outgoing"):
        slip(stage, stage.state("level"), stage.control("use"))


def test_variables_can_be_looked_up_but_not_required_to_differ():
    stage = Stage()
    x, y, level = stage.control("x"), stage.control("y"), stage.state("level")
    assert [y, x].index(x) == 1 and x not in [y] and {x: 1, y: 2, Stage().control("x"): 3}[x] == 1
    assert x != y and level in [stage.state("other"), level] and isinstance(x, mathopt.Variable)
    with pytest.raises(ModelError, match="'x' cannot be used in !="):
        stage.constraint(x != y)
    with pytest.raises(ModelError, match="'a', 'b' is neither true nor false"):
        bool(stage.noise("a") == stage.noise("b"))


def address(write):
    stage = Stage()
    write(stage, stage.control("x"), stage.control("y"), stage.noise("r"))
    return stage.compile().address


@pytest.mark.parametrize("number", [np.int64, np.uint8, np.float32, np.float64, np.array, Fraction, Decimal])
def test_any_kind_of_number_goes_on_either_side(number):
    def written_with(n):
        def write(stage, x, y, r):
            stage.constraint(n(2) * x + y * n(3) - n(1) <= n(7))
            stage.constraint(n(4) >= n(1) + x / n(2))
            stage.constraint(n(5) == n(6) - r * y)
            stage.constraint((n(1) <= x) <= n(9))
            stage.constraint(n(1) <= (y <= n(9)))
            stage.constraint(n(1) <= n(2))
            stage.controls("z", "ab", n(1), n(3))
            stage.limit_cvar(stage.next_noise("r") * x, n(2), n(1))
            stage.objective(n(3))

        return address(write)

    assert written_with(number) == written_with(int)


def test_arrays_and_series_work_entry_by_entry():
    def with_arrays(stage, x, y, r):
        stage.constraint(np.array([3, 4]) >= x, "most")
        stage.objective(np.array([1, 2]) @ np.array([x, y]) + (r * np.array([3, 4])).sum())
        stage.objective((pd.Series([5, 6]) * pd.Series([x, y])).sum() + (y * pd.Series([1, 1])).sum())
        stage.objective(np.array([2.0]) * x)

    def by_hand(stage, x, y, r):
        stage.constraint(x <= 3, "most[0]")
        stage.constraint(x <= 4, "most[1]")
        stage.objective(8 * x + 10 * y + 7 * r)

    assert address(with_arrays) == address(by_hand)


@pytest.mark.parametrize("seed", range(30))
def test_coefficients_are_mathopts_own_bit_for_bit(seed):
    def written_with(convert):
        def write(stage, *symbols):
            rng, (x, y, r) = np.random.default_rng(seed), map(convert, symbols)

            def formula(depth):
                if not depth:
                    return (x, y)[rng.integers(2)]
                left, right, number = formula(depth - 1), formula(rng.integers(depth)), float(rng.normal())
                forms = [left + right, left - right, number * left - number, number - left / number, -left]
                return [*forms, mathopt.fast_sum([left, number, right])][rng.integers(6)]

            for relation in (operator.le, operator.ge, operator.eq):
                stage.constraint(relation(formula(4), formula(3)))
                stage.constraint(relation(formula(2), (r + 0.3) * formula(3) + 0.7 * r * x))
            stage.objective(sum(formula(3) for _ in range(5)))

        return address(write)

    assert written_with(lambda variable: variable) == written_with(plain)
