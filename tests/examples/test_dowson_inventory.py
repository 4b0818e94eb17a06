from functools import cache

import pytest

from examples import dowson_inventory


def optimum(periods, chances):
    """Dynamic programming over whole stocks. `chances` are those of a demand of 2 under equally likely models."""

    @cache
    def cost(lows, highs, stock):
        if lows + highs == periods:
            return 0
        odds = [(1 - chance) ** lows * chance**highs for chance in chances]
        high = sum(odd * chance for odd, chance in zip(odds, chances, strict=True)) / sum(odds)

        def after(level, demand):
            left = max(level - demand, 0)
            return 2 * max(demand - level, 0) + left + 0.9 * cost(lows + (demand == 1), highs + (demand == 2), left)

        return min(level - stock + (1 - high) * after(level, 1) + high * after(level, 2) for level in range(stock, 4))

    return cost(0, 0, 0)


def test_the_four_policies_against_dynamic_programming(tmp_path):
    (_, bounds), (_, costs) = dowson_inventory.study(tmp_path, quick=True)
    exact = {
        "fully observable": (optimum(5, [0.2]) + optimum(5, [0.8])) / 2,
        "partially observable": optimum(5, [0.2, 0.8]),
        "risk-neutral average": optimum(5, [0.5]),
        # It stocks what makes both demands cost the same: 41/21, and 5/3 in the last period.
        "risk-averse average": 43 / 21 * sum(0.9**t for t in range(4)) + 7 / 3 * 0.9**4,
    }
    for name, value in exact.items():
        assert bounds.loc[name, ["lower_bound", "upper_bound"]].tolist() == pytest.approx([value] * 2, rel=1e-4)
    for name in ("fully observable", "partially observable"):
        assert abs(costs.loc[name, "mean"] - exact[name]) < 3 * costs.loc[name, "mean s.e."]
    assert costs["mean"].is_monotonic_increasing
