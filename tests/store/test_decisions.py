from dataclasses import replace

import numpy as np
import pytest

from cutbank.errors import CutbankError, InputError
from cutbank.store.records import Actual, Belief, LoggedDecision, Score
from cutbank.trainer.processes.kinds import load_process
from tests.store.samples import decide, execute, fit, months, rows, series


def test_a_decision_comes_back_as_it_was_logged(project):
    assert project.decisions.last() is None
    logged = [decide(project, period) for period in months(3)]
    assert [replace(each, decided_at="") for each in project.decisions.between()] == logged
    assert list(project.decisions.last().values) == ["sell", "buy"]
    assert [each.period for each in project.decisions.between(limit=2)] == ["2000-02", "2000-03"]
    assert project.decisions.last("2000-02").belief == logged[1].belief
    assert (project.decisions.count(), project.decisions.get("1999-01")) == (3, None)


def test_the_database_itself_holds_one_unchanging_decision_for_each_period(store, project):
    decision = decide(project, "2000-01")
    project.actuals.record("2000-01", {"x": 1.0})
    with pytest.raises(CutbankError, match="already decided"):
        project.decisions.log(decision)
    columns = (
        "project_id, period, status, iterations, lp_solves, seconds, revision, watermark, configuration_id, "
        "value_count, details, decided_at"
    )
    with pytest.raises(CutbankError, match=r"(?i)unique"):
        execute(store, f"insert into decisions ({columns}) select {columns} from decisions")
    changes = {"decisions": "gap", "decision_values": "value", "beliefs": "revision", "belief_values": "probability"}
    for table, column in {**changes, "actuals": "value"}.items():
        for statement in (f"update {table} set {column} = 0", f"delete from {table}"):
            with pytest.raises(CutbankError, match="append-only"):
                execute(store, statement)


def test_a_failed_decision_leaves_no_belief(project):
    decision = LoggedDecision(
        period="p", values={"x": 1.0}, status="s", revision=0, belief=Belief("p", (1.0,), None, 0)
    )
    for broken in (replace(decision, policy_id=99), replace(decision, values={"x": np.nan})):
        with pytest.raises(CutbankError):
            project.decisions.log(broken)
    assert project.beliefs.between() == []


def test_a_logged_belief_stays_when_a_later_one_is_added(store, project):
    logged = decide(project, "2000-01").belief
    corrected, undecided = Belief("2000-01", (0.5, 0.5), None, 0), Belief("2000-02", (1.0, 0.0), None, 0)
    for belief in (corrected, replace(undecided, probabilities=(0.0, 1.0)), undecided):
        project.beliefs.add(belief)
    assert project.beliefs.between() == [logged, undecided]
    assert project.beliefs.latest("2000-01") == corrected
    assert project.beliefs.latest(fit_id=logged.fit_id) == logged
    assert rows(store, "select probability from v_beliefs order by period, regime") == [
        (0.25,),
        (0.75,),
        (1.0,),
        (0.0,),
    ]


def test_the_latest_record_of_each_variable_counts(store, project):
    project.actuals.record("2000-01", {"x": 1.0, "y": 2.0}, {"x": 7.0})
    project.actuals.record("2000-01", {"x": 3.0})
    assert project.actuals.get("2000-01") == Actual({"x": 3.0, "y": 2.0}, {"x": 7.0})
    assert project.actuals.get("2000-02") == Actual({}, {})
    assert rows(store, "select value from v_actuals order by kind, variable") == [(7.0,), (3.0,), (2.0,)]
    with pytest.raises(InputError, match="x must be a finite number"):
        project.actuals.record("2000-01", {"x": np.inf})


def test_only_an_undecided_period_is_skipped(project):
    decide(project, "2000-01")
    for reason in ("no data", "again"):
        project.decisions.skip("2000-02", reason)
    assert project.decisions.skipped() == {"2000-02": "no data"}
    with pytest.raises(InputError, match="already decided"):
        project.decisions.skip("2000-01", "late")


def test_a_backtest_reads_its_parents_data_and_stays_out_of_the_live_views(store, project):
    project.observations.add(series({"2000-01": [1.0, 2.0]}))
    with store.project("plant", "backtest", project, {"from": "2000-01"}).lease() as backtest:
        assert backtest.observations.periods() == ["2000-01"]
        decide(backtest, "2000-01")
        for value in (1.0, 2.0):
            backtest.scores.save(Score({"b": 1, "a": 0.1}, "all", {"mean": value, "sharpe": np.nan}))
    for view in ("decisions", "decision_log", "states", "beliefs", "policies"):
        assert rows(store, f"select * from v_{view}") == []
        assert rows(store, f"select distinct project, backtest from v_backtest_{view}") == [("plant", "plant")]
    assert rows(store, "select * from v_runs") == []
    assert rows(store, "select count(*) from v_observations") == [(2,)]
    assert store.find("plant", "backtest", project).configuration == {"from": "2000-01"}
    assert backtest.scores.all() == [Score({"a": 0.1, "b": 1}, "all", {"mean": 2.0, "sharpe": None})]
    assert rows(store, "select value from v_backtest_results where metric = 'mean'") == [(2.0,)]


def test_projects_in_one_database_are_apart(store, project):
    decide(project, "2000-01")
    with store.project("o'ther; --").lease() as other:
        assert (other.decisions.last(), other.observations.span(), other.fits.latest()) == (None, None, None)
        decide(other, "2000-01")
    assert sorted(rows(store, "select project, count(*) from v_decisions group by 1")) == [
        ("o'ther; --", 2),
        ("plant", 2),
    ]


def test_a_fit_comes_back_bit_for_bit_and_shows_in_the_views(store, project):
    loaded = project.fits.load(decide(project, "2000-01").fit_id)
    assert loaded.details == fit().details
    assert {name: (a.shape, a.tobytes()) for name, a in loaded.arrays.items()} == {
        name: (a.shape, a.tobytes()) for name, a in fit().arrays.items()
    }
    (table,) = load_process(fit()).tables()
    assert rows(store, "select season, from_regime, to_regime, probability from v_transitions order by 2, 3") == [
        (0, *at, value) for at, value in np.ndenumerate(table.transition)
    ]
    assert rows(store, "select regime, variable, mean, std from v_regimes order by 1, 2") == [
        (i, "ab"[j], mean, table.std[i, j]) for (i, j), mean in np.ndenumerate(table.mean)
    ]
    assert rows(store, "select regime, outcome, variable, probability, value from v_scenarios order by 1, 2, 3") == [
        (regime, i, "ab"[j], noise.probabilities[i], value)
        for regime, noise in enumerate(table.noises)
        for (i, j), value in np.ndenumerate(noise.values)
    ]


def test_a_run_says_how_it_ended(project):
    for error in (InputError("bad \udcff\0"), KeyError("k"), KeyboardInterrupt()):
        with pytest.raises(type(error)), project.runs.start("run"):
            raise error
    with project.runs.start("run") as run:
        run.status = "held"
    with project.runs.start("run"):
        assert project.runs.latest()[0].status == "running"
    assert [(run.status, run.error) for run in project.runs.latest(5)] == [
        ("succeeded", None),
        ("held", None),
        ("interrupted", None),
        ("failed", "KeyError: 'k'"),
        ("failed", "bad \\udcff\\x00"),
    ]
