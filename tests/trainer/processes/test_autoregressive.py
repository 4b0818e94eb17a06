from dataclasses import replace

import numpy as np
import pytest

from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from tests.trainer.processes import histories
from tests.trainer.processes.histories import at_the_end, memory_of, monthly, needs_data, periodic_series, rivers


def fitted(history, **keys):
    return load_process(fit_process(history, ProcessSpec(**{"kind": "autoregressive", "seasons": "month"} | keys)))


def response(process, history, period, lag):
    """How much the forecast of the period after `period` moves with the value `lag` periods before it."""
    known = history.until(period)
    nudged = known.values.copy()
    nudged[-lag] += 1.0
    before, after = (
        process.mean_forecast(*at_the_end(process, each, 1)) for each in (known, replace(known, values=nudged))
    )
    return float((after - before)[0, 0])


@pytest.mark.parametrize("first_month", [0, 6])
def test_each_months_coefficient_is_recovered_wherever_the_history_starts(first_month):
    truth = np.tile([0.2, 0.9, 0.5], 4)
    history = periodic_series(truth[:, None], 3600, first_month=first_month)
    process = fitted(history)
    assert process.fit.arrays["orders"].tolist() == [1]
    found = [response(process, history, f"1900-{month:02}", 1) for month in (12, *range(1, 12))]
    assert found == pytest.approx(truth, abs=0.15)


@pytest.mark.parametrize("truth", [[0.0], [0.5, 0.3], [1.0, -0.35], [-0.5], [0.3, 0.0, 0.4]])
def test_the_order_and_its_coefficients_are_recovered(truth):
    history = periodic_series([truth] * 12, 2400, first_month=3)
    process = fitted(history)
    assert process.fit.arrays["orders"].tolist() == [len(np.trim_zeros(truth, "b"))]
    found = [[response(process, history, f"1800-{month:02}", lag) for month in range(1, 13)] for lag in (1, 2, 3)]
    assert np.mean(found, axis=1) == pytest.approx([*truth, 0, 0][:3], abs=0.06)


@pytest.mark.parametrize("transform", ["raw", "log"])
def test_no_run_of_worst_outcomes_goes_below_zero_and_none_is_truncated(transform):
    history = rivers(600)
    process = fitted(history, transform=transform, order=2, samples=15)
    lattice = process.lattice(*at_the_end(process, history, 36))
    states = np.zeros((1, len(lattice.lags)))
    for layer in lattice.layers:
        values = layer.recursion.values(states, layer.noises[0].values)
        assert values.min() > -1e-12
        states = layer.recursion.advance(states, values.min(axis=0)[None])
    paths = process.draw(*at_the_end(process, history, 12), 20_000, np.random.default_rng(0))
    assert paths.values.mean(axis=0) == pytest.approx(
        process.mean_forecast(*at_the_end(process, history, 12)), rel=0.03
    )


def test_gaps_constants_copies_and_negative_values_are_fitted():
    values = rivers(480, width=4).values.copy()
    values[:, 1] -= 15
    values = np.column_stack([values, np.zeros(480), np.full(480, 7.0), values[:, 0]])
    values[6::12, 2] = 0.0  # dry every July
    whole = np.corrcoef(values[:, 0], values[:, 1])[0, 1]
    values[np.random.default_rng(0).random(values.shape) < 0.15] = np.nan
    history = monthly(values)
    process = fitted(history, transform="log")
    drawn = process.draw(*at_the_end(process, history, 120), 100, np.random.default_rng(0)).values
    assert (drawn[:, :, 4:6] == [0, 7]).all()
    assert (drawn[:, 6::12, 2] == 0).all()
    assert drawn[:, :, 1].min() < 0 <= drawn[:, :, [0, 2, 3, 6]].min()
    assert drawn.mean(axis=(0, 1)) == pytest.approx(np.nanmean(values, axis=0), abs=1.0)
    assert np.corrcoef(drawn[:, :, 0].ravel(), drawn[:, :, 1].ravel())[0, 1] == pytest.approx(whole, abs=0.2)
    raised = fitted(history, minimum=0.0)
    assert raised.draw(*at_the_end(raised, history, 24), 100, np.random.default_rng(0)).values.min() >= 0


def test_a_missing_lag_is_its_own_forecast_and_updates_agree_with_the_history():
    history = periodic_series([[0.5, 0.3]] * 12, 600)
    process = fitted(history)
    ahead = process.mean_forecast(*at_the_end(process, history, 2))
    longer = history.between(history.first, "1750-01")
    assert process.mean_forecast(*at_the_end(process, longer, 1)) == pytest.approx(ahead[1:])
    belief = None
    for period in longer.periods[-30:]:
        belief = process.update(belief, period, longer.observation(period))
    assert belief == pytest.approx(process.belief_at(longer, "1750-01"))


def test_days_with_months_for_seasons_keep_their_memory_across_a_months_end():
    values = rivers(1500, width=1).values
    history = History(("a",), "day", "2019-01-01", values)
    process = fitted(history)
    drawn = process.draw(*at_the_end(process, history, 70), 300, np.random.default_rng(0)).values[:, :, 0]
    assert min(np.corrcoef(drawn[:, at], drawn[:, at + 1])[0, 1] for at in range(10, 69)) > 0.3


@needs_data
@pytest.mark.parametrize("read", [histories.brazil, histories.delaware])
@pytest.mark.parametrize("kind", ["autoregressive", "lattice"])
def test_real_rivers_keep_their_memory_and_their_yearly_spread(read, kind):
    history = read()
    history = replace(history, values=history.values[: len(history.values) // 12 * 12])
    process = fitted(history, kind=kind, transform="log")
    drawn = process.draw(*at_the_end(process, history, 120), 200, np.random.default_rng(0)).values
    (lag, totals), (real_lag, real_totals) = memory_of(drawn), memory_of(history.values[None])
    assert lag == pytest.approx(real_lag, abs=0.1)
    assert totals == pytest.approx(real_totals, rel=0.25)


@needs_data
def test_the_plants_of_brazil_and_the_weeks_of_new_zealand_are_fitted():
    hydro = histories.DATA / "hydro"
    plants = np.genfromtxt(hydro / "brazil-plants" / "inflows.csv", delimiter=",", skip_header=1)[:, 1:]
    weeks = np.genfromtxt(hydro / "new-zealand" / "test1" / "inflows.csv", delimiter=",", skip_header=5)[:, 2:]
    for values, frequency, first in ((plants, "month", "1931-01"), (weeks, "week", "1970-01-05")):
        history = History(tuple(map(str, range(values.shape[1]))), frequency, first, values)
        process = fitted(history, seasons=frequency, transform="log")
        drawn = process.draw(*at_the_end(process, history, 156), 40, np.random.default_rng(0)).values
        assert (np.abs(drawn.mean(axis=(0, 1)) - values.mean(axis=0)) <= 0.3 * values.std(axis=0) + 1e-9).all()
        assert drawn[:, :, values.min(axis=0) >= 0].min() >= 0
