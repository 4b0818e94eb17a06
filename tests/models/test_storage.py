import numpy as np
import pytest
from pydantic import ValidationError

import cutbank
from cutbank.config.project import parse_config
from cutbank.models.wind import HOURS, PRICES
from tests.models.chains import chain, plan_of, planner_of


def plan(days, **keys):
    """The first row is today's prices, and the others are the equally likely ones of each later day."""
    planner = planner_of("storage", PRICES, frequency="day", **keys)
    process = chain(PRICES, [days[1:]], frequency="day") if len(days) > 1 else None
    return plan_of(planner, process, dict(zip(PRICES, days[0], strict=True)), period="2020-01-06").problem


def by_levels(prices, later, store):
    """Dynamic programming on whole levels, which hold an optimum since a full hour moves whole units."""
    levels = np.arange(store["capacity"] + 1)
    change = levels[None] - levels[:, None]
    bought, sold = (
        change.clip(min=0) / store["charge_efficiency"],
        (-change).clip(min=0) * store["discharge_efficiency"],
    )
    allowed = (bought <= store["charge_power"] + 1e-9) & (sold <= store["power"] + 1e-9)
    for price in prices[::-1]:
        later = np.where(allowed, price * (sold - bought) - store["wear_cost"] * sold + later, -np.inf).max(axis=1)
    return later


STORE = {"capacity": 6, "charge_power": 2.5, "power": 1.5, "charge_efficiency": 0.8, "discharge_efficiency": 0.75}


@pytest.mark.parametrize("seed", range(4))
def test_a_day_with_negative_prices_earns_the_most_that_never_does_both(seed):
    prices, store = np.random.default_rng(seed).normal(5, 30, 24), STORE | {"wear_cost": seed}
    result = cutbank.train(plan([prices], stages=1, initial=3, end_value=4, **store))[1]
    assert result.lower_bound == pytest.approx(by_levels(prices, 4.0 * np.arange(7), store)[3], rel=1e-7)
    assert not any(result.decision[f"charge_{hour}"] * result.decision[f"discharge_{hour}"] for hour in HOURS)


def test_a_full_store_cannot_earn_by_wasting_energy_within_an_hour():
    prices = np.append(-100.0, np.zeros(23))
    result = cutbank.train(plan([prices], stages=1, initial=6, **STORE))[1]
    assert result.upper_bound == pytest.approx(0, abs=1e-6)


def test_three_days_are_worth_what_dynamic_programming_says():
    days, store = np.random.default_rng(1).uniform(5, 60, (3, 24)) * [[1], [0.5], [2]], STORE | {"wear_cost": 2}
    later = np.zeros(7)
    for _ in range(2):
        later = np.mean([by_levels(prices, later, store) for prices in days[1:]], axis=0)
    result = cutbank.train(plan(days, stages=3, **store), gap=1e-7, integers="today")[1]
    assert (result.certificate, result.relaxed) == ("proven", True)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([by_levels(days[0], later, store)[0]] * 2)


def test_leakage_is_by_the_hour():
    prices = np.append(np.zeros(23), 10.0)
    keys = {"capacity": 100, "power": 100, "charge_power": 1e-9, "leakage": 0.01, "initial": 100}
    assert cutbank.train(plan([prices], stages=1, **keys))[1].lower_bound == pytest.approx(1000 * 0.99**24)


def test_later_days_are_relaxed_unless_the_project_says_otherwise(tmp_path):
    table = {"name": "a", "data": {"frequency": "day"}, "model": {"kind": "storage", "capacity": 2, "power": 1}}
    for training, expected in zip(({}, {"gap": 0.1}, {"integers": "all"}), ("today", "today", "all"), strict=True):
        assert (
            parse_config(table | ({"training": training} if training else {}), tmp_path).training.integers == expected
        )


@pytest.mark.parametrize(("key", "value"), [("initial", -1), ("initial", 7), ("min_level", 6)])
def test_a_level_outside_the_store_is_refused(key, value):
    with pytest.raises(ValidationError, match=key):
        planner_of("storage", PRICES, **STORE, **{key: value})
