"""What holds for every kind of process."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from cutbank.errors import InputError
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.refits import refit_reason
from cutbank.trainer.processes.specs import ProcessSpec
from tests.trainer.processes.histories import monthly, switching

KINDS = {
    "hmm": {"restarts": 2},
    "planned": {"restarts": 2, "belief": "planned"},
    "kernel": {"kind": "kernel"},
    "history": {"kind": "independent"},
    "normal": {"kind": "independent", "distribution": "normal"},
}
ROWS = np.exp(0.2 * switching(420)[0])
ROWS[100:112, 0] = ROWS[200] = ROWS[370, 1] = np.nan
HISTORY, FITTED = monthly(ROWS), "1929-12"


@pytest.fixture(scope="module", params=[(kind, seasons) for kind in KINDS for seasons in ("none", "month")], ids=str)
def spec(request):
    kind, seasons = request.param
    return ProcessSpec(transform="log", seasons=seasons, **KINDS[kind])


@pytest.fixture(scope="module")
def process(spec):
    return load_process(fit_process(HISTORY.until(FITTED), spec))


def test_a_fit_is_repeatable_and_survives_storage(spec, process):
    fit = process.fit
    arrays = {name: np.frombuffer(array.tobytes()).reshape(array.shape) for name, array in fit.arrays.items()}
    stored = Fit(json.loads(json.dumps(fit.details)), arrays)
    assert stored.address == fit.address == fit_process(HISTORY.until(FITTED), spec).address
    assert fit.address != fit_process(HISTORY.until("1930-01"), spec).address
    assert np.array_equal(load_process(stored).belief_at(HISTORY, "1933-01"), process.belief_at(HISTORY, "1933-01"))


def test_beliefs_step_by_step_match_and_never_look_ahead(process):
    belief = process.belief_at(HISTORY, "1929-06")
    for period in HISTORY.between("1929-07", "1931-06").periods:
        belief = process.update(belief, period, HISTORY.observation(period))
        assert belief == pytest.approx(process.belief_at(HISTORY, period), rel=1e-9)
        assert np.array_equal(process.belief_at(HISTORY, period), process.belief_at(HISTORY.until(period), period))
    scores = process.scores(HISTORY, "1931-06")
    assert np.array_equal(scores, process.scores(HISTORY.until("1931-06"), "1931-06"), equal_nan=True)
    assert np.flatnonzero(np.isnan(scores)).tolist() == [10]


def test_fresh_paths_average_to_the_mean_forecast(process):
    today = "1932-10", 4, process.belief_at(HISTORY, "1932-10"), HISTORY.observation("1932-10")
    paths = process.draw(*today, 20_000, np.random.default_rng(0))
    assert paths.periods == ("1932-11", "1932-12", "1933-01", "1933-02")
    assert paths.values.mean(axis=0) == pytest.approx(process.mean_forecast(*today), rel=0.015)


def test_tables_are_distributions_that_fit_together(process):
    tables = process.tables()
    assert len(tables) == process.cycle
    for table, following in zip(tables, tables[1:] + tables[:1], strict=True):
        assert table.transition.shape == (len(table.noises), len(following.noises))
        assert table.transition.sum(axis=1) == pytest.approx(1)
        assert table.mean.shape == table.std.shape == (len(table.noises), 2)
        assert all(noise.probabilities.sum() == pytest.approx(1) and noise.values.min() > 0 for noise in table.noises)


def test_drift_is_noticed_after_a_break_and_not_before(spec, process):
    broken = monthly(np.vstack([ROWS[:396], 4 * ROWS[396:]]))
    watching = spec.model_copy(update={"refit_drift": 4.0})
    periods = broken.between("1930-01", "1932-12").periods
    assert not any(refit_reason(process, watching, broken, period) for period in periods)
    assert "likelihood fell" in refit_reason(process, watching, broken, "1933-06")
    assert refit_reason(process, spec, broken, "1933-06") is None


def test_other_reasons_to_refit(spec, process):
    yearly = spec.model_copy(update={"refit_every": 12})
    assert refit_reason(process, yearly, HISTORY, "1930-11") is None
    assert "12 periods" in refit_reason(process, yearly, HISTORY, "1930-12")
    assert "after 1929-11" in refit_reason(process, spec, HISTORY, "1929-11")
    assert "variables" in refit_reason(process, spec, HISTORY.select(["a"]), FITTED)
    assert "settings" in refit_reason(process, spec.model_copy(update={"window": 99}), HISTORY, FITTED)


def test_a_moving_window_forgets_older_rows(spec):
    moving = spec.model_copy(update={"window": 120})
    assert fit_process(HISTORY, moving).address == fit_process(HISTORY.between("1925-01", "1934-12"), moving).address


def test_a_stored_fit_needs_no_heavy_import(tmp_path):
    fit = fit_process(HISTORY, ProcessSpec(restarts=1))
    np.savez(tmp_path / "arrays.npz", **fit.arrays)
    script = """
import json, sys, numpy
from cutbank.trainer.processes import fit, kinds, refits
process = kinds.load_process(fit.Fit(json.loads(sys.argv[1]), dict(numpy.load(sys.argv[2]))))
process.lattice("1935-01", 3, process.update(None, "1935-01", {"a": 1.0}), {})
print(sorted({"hmmlearn", "sklearn", "scipy.stats", "pandas"} & set(sys.modules)))
"""
    command = [sys.executable, "-c", script, json.dumps(fit.details), tmp_path / "arrays.npz"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


def test_outcomes_from_history_are_the_history():
    rows = np.random.default_rng(0).permutation(100)

    def outcomes(**keys):
        process = load_process(fit_process(monthly(rows), ProcessSpec(kind="independent", **keys)))
        return process.tables()[0].noises[0].values[:, 0].tolist()

    assert outcomes() == rows.tolist()
    assert sorted(outcomes(samples=5)) == pytest.approx([9.5, 29.5, 49.5, 69.5, 89.5], abs=0.5)
    assert np.std(outcomes(distribution="normal")) == pytest.approx(rows.std())
    assert min(outcomes(distribution="normal", minimum=0)) == 0


GOOD = np.random.default_rng(0).uniform(1, 2, (60, 2))


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (GOOD[:10], {}, "need at least 12 complete periods.* has 10"),
        (GOOD[:30], {"seasons": "month"}, "too little data.*July"),
        (np.c_[GOOD, np.full(60, np.nan)], {}, "'c' has 0"),
        (np.c_[GOOD, np.full(60, 0.1)], {}, "'c' is constant.*always 0.1"),
        (np.c_[GOOD, np.zeros(60)], {"kind": "kernel"}, "'c' is constant"),
        (np.c_[GOOD, np.arange(60) % 12], {"seasons": "month"}, "'c' is constant for January"),
        (np.c_[GOOD, GOOD[:, 0]], {}, "'a' and 'c' are collinear"),
        (np.c_[GOOD, GOOD.sum(axis=1)], {"regimes": "auto"}, "'a', 'b' and 'c' are collinear"),
        (np.r_[GOOD, [[0.1, -1]]], {"transform": "returns"}, "'b' is -1 in 1905-01, a loss of 100%"),
        (np.r_[GOOD, [[0, 1]]], {"transform": "log"}, "'a' is 0 in 1905-01.*positive"),
        (np.r_[GOOD, [[np.inf, 1]]], {}, "too large"),
    ],
)
def test_bad_data_are_refused_with_the_cause(rows, keys, cause):
    with pytest.raises(InputError, match=cause):
        fit_process(monthly(rows), ProcessSpec(**keys))


def test_rows_are_sorted_and_gaps_become_missing():
    history = History.from_rows(["2020-03", "2019-12"], ["a"], [[3], [12]], "month")
    assert np.array_equal(history.values[:, 0], [12, np.nan, np.nan, 3], equal_nan=True)
    assert [history.observation(period) for period in ("2019-11", "2019-12", "2020-01")] == [{}, {"a": 12}, {}]
    with pytest.raises(InputError, match="2020-03 has more than one row"):
        History.from_rows(["2020-03", "2020-03"], ["a"], [[3], [12]], "month")
    with pytest.raises(InputError, match="begin in 2019-12"):
        history.until("2019-11")


@pytest.mark.parametrize(
    "keys",
    [{"regimes": 0}, {"regimes": True}, {"bandwidth": 0}, {"components": 1.5}, {"kind": "kernel", "belief": "planned"}],
)
def test_bad_keys_are_refused(keys):
    with pytest.raises(ValidationError):
        ProcessSpec(**keys)


def test_a_models_defaults_yield_to_the_user():
    spec = ProcessSpec(transform="raw").with_defaults(transform="log", seasons="month")
    assert (spec.transform, spec.seasons) == ("raw", "month")
    with pytest.raises(InputError, match="needs hidden regimes"):
        ProcessSpec(belief="planned").with_defaults(kind="kernel")


def test_the_example_in_the_manual_finds_its_two_regimes():
    page = (Path(__file__).resolve().parents[3] / "docs" / "processes.md").read_text(encoding="utf-8")
    scope = {}
    exec(page.split("```python\n")[-1].split("```")[0], scope)
    assert scope["process"].tables()[0].mean[:, 0] == pytest.approx(np.exp([4.02, 5.02]), rel=0.05)
    assert scope["paths"].values.shape == (1000, 6, 1)
