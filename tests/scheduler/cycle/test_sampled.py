"""The sampled certificate through the whole cycle: the log, its views and outputs, replays and backtests."""

import csv
import json

import pytest

import cutbank
from cutbank.cli import main
from cutbank.report import read_contents
from cutbank.report.page import render
from cutbank.report.plots import value_slice
from cutbank.scheduler.cycle.decided import Decided
from cutbank.scheduler.service.prometheus import render as metrics
from tests.scheduler.small import TANK_MODEL, essence, make, rows

TABLES = {
    "model": TANK_MODEL | {"stages": 7},  # too many paths to go through them all
    "process": {"kind": "independent", "samples": 4},
    "training": {"bounds": "sampled", "confidence": 0.9, "gap": 0.02},
}


def test_decisions_carry_their_confidence_replay_and_match_a_backtest(tmp_path, database_url):
    with make(tmp_path / "tank", database_url, **TABLES) as project:
        decided = project.run("2020-02").decisions
        assert [(each.certificate, each.confidence) for each in decided] == [("statistical", 0.9)] * 2
        assert decided[1].iterations == 0 < decided[0].iterations
        assert project.records().decisions.last().details["sample"]["paths"] > 0
        assert all(project.replay(each.period).matches for each in decided)
        assert essence(cutbank.backtest(project, "2020-01", "2020-02", baselines=()).policy.decisions) == essence(
            decided
        )
        for view in ("v_decision_log", "v_decisions", "v_backtest_decision_log", "v_backtest_decisions"):
            assert rows(project, f"SELECT DISTINCT certificate, confidence FROM {view}") == [("statistical", 0.9)]
    with make(tmp_path / "proven", **TABLES | {"training": {"gap": 1e-6}}) as project:
        [proven] = project.run("2020-01").decisions
        assert rows(project, "SELECT certificate, confidence FROM v_decision_log") == [("proven", None)]
    assert decided[0].lower_bound <= proven.upper_bound and proven.lower_bound <= decided[0].upper_bound * (1 + 1e-9)


def test_every_output_names_the_confidence_and_none_says_proven(tmp_path, capsys):
    def printed(*arguments):
        assert main(["-C", str(tmp_path / "tank"), *arguments]) == 0
        return capsys.readouterr().out

    with make(tmp_path / "tank", **TABLES) as project:
        texts = [printed("run", "--until", "2020-01"), printed("status"), printed("decisions")]
        contents = read_contents(project)
        for text in (*texts, render(contents)):
            assert "statistical" in text.lower() and "90% confidence" in text and "proven" not in text.lower()
        assert json.loads(printed("decisions", "--json"))["confidence"] == 0.9
        assert next(csv.DictReader(printed("decisions", "--csv").splitlines()))["confidence"] == "0.9"
        assert 'confidence_ratio{project="tank"} 0.9' in metrics("tank", project.status(), succeeded=True)
        assert [each.get_text() for each in value_slice(contents).legends[0].texts] == ["Lower bound", "Decided"]


def test_a_replay_follows_what_auto_chose_that_day(tmp_path, monkeypatch):
    with make(tmp_path / "tank", **TABLES | {"training": {"bounds": "auto"}}) as project:
        assert project.run("2020-01").decisions[0].certificate == "proven"
        monkeypatch.setattr("cutbank.trainer.sddp.graph.Graph.suits_inner_bound", lambda _: False)
        assert project.run("2020-02").decisions[0].certificate == "statistical"
        assert project.replay("2020-01").matches and project.replay("2020-02").matches


@pytest.mark.parametrize("confidence", [95, 1.0, "high"])
def test_a_confidence_that_is_no_probability_is_refused(confidence, tmp_path):
    with pytest.raises(cutbank.InputError, match="confidence"):
        make(tmp_path / "tank", training={"confidence": confidence})


def test_a_decisions_repr_has_all_that_qualifies_its_gap():
    decided = Decided(
        "2020-01", 1, 2, 0.5, "statistical", "converged", 0, 0, 0, {}, {}, [], 1, confidence=0.9, relaxed=True
    )
    assert "gap 50.00% (statistical at 90% confidence, later stages relaxed)" in repr(decided)
