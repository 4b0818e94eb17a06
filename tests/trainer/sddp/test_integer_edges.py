"""Integers where a solver's shortcuts could give a wrong bound."""

import numpy as np
import pytest

import cutbank
from cutbank.trainer.lp.mip import MipAnswer
from cutbank.trainer.sddp.integers import search

WEIGHTS = np.random.default_rng(0).integers(200, 900, 16)
SUBSETS = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
HALF = int(WEIGHTS.sum() // 2)


def one_stage(stage):
    return cutbank.linear_graph(lambda s, t: stage(s), 1, initial_state={})


def packed(stage):
    """How many items weigh exactly half of all, which takes more branches than the short search has."""
    taken = [stage.control(f"taken{at}", 0, 1, integer=True) for at in range(len(WEIGHTS))]
    stage.constraint(sum(weight * each for weight, each in zip(WEIGHTS, taken, strict=True)) == HALF)
    return sum(taken)


MOST_ITEMS = SUBSETS[SUBSETS @ WEIGHTS == HALF].sum(axis=1).max()


@pytest.mark.parametrize("stages", [1, 2])
@pytest.mark.parametrize(("least", "most"), [(0.5, 1.8), (1, 1.8), (-0.5, 1.8)])
def test_a_fractional_bound_allows_no_more_than_the_whole_number_within_it(stages, least, most):
    def stage(s, t):
        trucks, shipped, short = s.control("trucks", least, most, integer=True), s.control("ship"), s.control("short")
        s.constraint(shipped <= 10 * trucks)
        s.constraint(shipped + short >= 18)
        s.objective(trucks + 5 * short)

    _, result = cutbank.train(cutbank.linear_graph(stage, stages, initial_state={}), threads=1, iterations=10)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((41 * stages, 41 * stages))
    assert result.decision == pytest.approx({"trucks": 1, "ship": 10, "short": 8})


@pytest.mark.parametrize("per", [1e3, 1e6, 1e9])
def test_an_integer_counted_in_tiny_steps_keeps_its_terms(per):
    def stage(s):
        cents, sold = s.control("cents", integer=True), s.control("sold")
        s.constraint(sold <= cents / per)
        s.constraint(sold <= 50)
        s.objective(cents / per - 3 * sold - packed(s))

    result, optimum = cutbank.train(one_stage(stage), threads=1, iterations=1)[1], -100 - MOST_ITEMS
    assert (result.lower_bound, result.upper_bound) == pytest.approx((optimum, optimum), rel=1e-6)
    assert cutbank.solve_extensive(one_stage(stage)).value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("late", [1, 2], ids=["the upper bound's", "the decision's"])
def test_a_search_that_time_ends_leaves_no_upper_bound(late, monkeypatch):
    solve, calls = search.solve_mip, []

    def timed(*arguments):
        calls.append(solve(*arguments))
        return MipAnswer(calls[-1].numbers, -np.inf, True) if len(calls) == late + 1 else calls[-1]

    monkeypatch.setattr(search, "solve_mip", timed)
    result = cutbank.Policy(one_stage(lambda s: s.objective(-packed(s))), cutbank.Settings(time_limit=60)).certify()
    assert len(calls) > late and result.upper_bound is None and result.certificate is None


@pytest.mark.parametrize(("total", "error"), [(1, cutbank.InfeasibleError), (2, cutbank.UnboundedError)])
def test_the_extensive_form_is_unbounded_only_if_whole_numbers_fit(total, error):
    def stage(s):
        s.constraint(2 * s.control("pairs", integer=True) == total)
        s.objective(-s.control("gain"))

    with pytest.raises(error):
        cutbank.solve_extensive(one_stage(stage))
