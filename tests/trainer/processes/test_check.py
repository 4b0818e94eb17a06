import json

import numpy as np
import pytest
from scipy.stats import norm

from cutbank.trainer.processes.check import check_process
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.refits import refit_reason
from cutbank.trainer.processes.resemblance import foresight
from cutbank.trainer.processes.skill import crps
from cutbank.trainer.processes.specs import ProcessSpec
from tests.trainer.processes.histories import monthly, periodic_series

PERSISTENT = periodic_series([[0.8]] * 12, 721, width=2)
FORGETFUL = periodic_series([[0.0]] * 12, 241, width=2)


def checked(history, kind, lags=True):
    process = load_process(fit_process(history, ProcessSpec(kind=kind, seasons="month")))
    return check_process(process, history, lags=lags)


def test_the_score_is_that_of_a_normal_law_in_closed_form():
    outcomes = norm.ppf((np.arange(2000) + 0.5) / 2000)[::-1, None]
    exact = 0.7 * (2 * norm.cdf(0.7) - 1) + 2 * norm.pdf(0.7) - 1 / np.sqrt(np.pi)
    assert crps(outcomes, np.ones(2000), np.array([0.7])) == pytest.approx([exact], abs=1e-4)


def test_the_statistics_and_the_skill_are_those_of_the_true_law():
    summary = json.loads(json.dumps(checked(PERSISTENT, "autoregressive").summary(), allow_nan=False))
    deviation, lags = 5 / 0.6, np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    for side in summary["variables"]["a"].values():
        assert side["lag_1_correlation"] == pytest.approx(0.8, abs=0.05)
        assert side["correlation_with_others"] == pytest.approx(0.64, abs=0.1)
        assert side["spread_of_totals"] == pytest.approx(deviation * np.sqrt((0.8**lags).sum()), rel=0.2)
        assert side["after_low"] == pytest.approx(-0.8 * norm.pdf(norm.ppf(0.1)) / 0.1, abs=0.2)
        assert side["means"] == pytest.approx(100 + 20 * np.cos(np.arange(12) * np.pi / 6), abs=4)
        assert np.mean(side["spreads"]) == pytest.approx(deviation, rel=0.1)
    assert summary["held_out"]["skill"] == pytest.approx(1 - 0.6, abs=0.08)
    assert summary["passes"]


@pytest.mark.parametrize(("lags", "kind"), [(True, "autoregressive"), (False, "lattice")])
def test_a_process_without_the_historys_memory_warns_with_the_kind_to_try(lags, kind):
    found = checked(PERSISTENT.until("1730-01"), "independent", lags)
    [warning] = found.warnings
    assert "lag-1 correlation" in warning
    assert f'Try kind = "{kind}"' in warning
    assert found.held_out.skill == pytest.approx(0, abs=1e-9)
    assert not checked(FORGETFUL, "independent").warnings


def test_a_kernel_in_many_dimensions_sees_ahead():
    history = monthly(np.random.default_rng(0).standard_normal((240, 10)))
    own, few = (load_process(fit_process(history, ProcessSpec(kind="kernel", length=4, components=n))) for n in (10, 1))
    assert foresight(own) > 0.6
    assert foresight(few) is None
    assert "see ahead" in check_process(own, history).warnings[-1]


def test_auto_takes_the_best_kind_that_the_model_allows():
    spec = ProcessSpec(kind="auto", seasons="month", restarts=1, samples=30)
    short = PERSISTENT.until("1720-01")
    best, barred = fit_process(short, spec), fit_process(short, spec, lags=False)
    assert (best.kind, fit_process(FORGETFUL, spec).kind) == ("autoregressive", "independent")
    assert barred.kind == max((row for row in best.choice if not row["chosen"]), key=lambda row: row["skill"])["kind"]
    assert max(best.choice, key=lambda row: row["skill"])["chosen"]
    assert refit_reason(load_process(best), spec, short, short.last) is None
