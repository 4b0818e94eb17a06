"""Prices, marginal values, value curves and the outlook, and the questions that can be put to a decision."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cutbank
from cutbank.cli import main
from cutbank.errors import InputError, ModelError, SolverError
from cutbank.scheduler.cycle import answers
from tests.scheduler import small
from tests.scheduler.small import rows

LAKE = """
def build(stage, demand):
    level, hydro = stage.state("level", upper=40), stage.control("hydro", upper=12)
    cheap, dear, shed = stage.control("cheap", upper=3), stage.control("dear", upper=3), stage.control("shed")
    stage.constraint(level.outgoing + hydro <= level.incoming + stage.noise("inflow"), "water")
    stage.constraint(hydro + cheap + dear + shed == demand, "demand")
    stage.objective(10 * cheap + 30 * dear + 200 * shed)
    stage.headline("load shed", shed, "GWh", alarm=True)
    stage.headline("drawn", level.incoming - level.outgoing, "GWh")
    stage.headline("price", "demand", "per GWh")
"""
MODEL = {"kind": "lake.py:build", "stages": 4, "demand": 11.3, "initial": {"level": 9.1}}


def inflows():
    frame = small.fuel()
    return pd.DataFrame({"inflow": (4 * (frame["price"] - 1.3)).clip(lower=0.1)})


def lake(folder, database_url=None, frame=None, until="2020-01", **tables):
    usual = {"model": MODEL, "process": {"kind": "independent", "samples": 3}, "training": {"gap": 1e-7}, "answers": {}}
    small.write(folder, database_url, **usual | tables)
    (folder / "lake.py").write_text(LAKE)
    project = cutbank.open_project(folder)
    project.ingest(inflows() if frame is None else frame)
    project.run(until)
    return project


def exact(problem, level, after_today=False):
    if after_today:
        [today] = problem.first
        problem = replace(problem, first=problem.nodes[today].successors)
    return cutbank.solve_extensive(replace(problem, initial_state={"level": level})).value


def test_prices_and_marginal_values_are_derivatives_and_curves_are_the_true_values(tmp_path, database_url):
    with lake(tmp_path, database_url) as project:
        problem, [decided] = project.policy().problem, project.decisions()
        slope = (exact(problem, 9.1 + 1e-4) - exact(problem, 9.1 - 1e-4)) / 2e-4
        assert rows(project, "select period, variable, value from v_marginal_values") == [
            ("2020-01", "level", pytest.approx(slope, rel=1e-4))
        ]
        prices = dict(rows(project, "select name, value from v_prices"))
        assert 0 < decided.decision["hydro"] < 12  # so water sets the price
        assert prices == decided.prices == pytest.approx({"water": slope, "demand": -slope}, rel=1e-4)
        curve = rows(project, "select level, lower_bound, upper_bound, marginal_value from v_value_curves order by 1")
    assert (curve[0][0], curve[-1][0], len(curve)) == (0, 40, 12)
    for level, lower, upper, marginal in curve:
        below, value, above = (exact(problem, level + step, after_today=True) for step in (-1e-3, 0, 1e-3))
        assert [lower, upper] == pytest.approx([value] * 2, abs=1e-4)
        assert (value - below) / 1e-3 - 0.1 <= marginal <= (above - value) / 1e-3 + 0.1 or level == 0


def test_curves_show_where_they_are_loose_and_their_training_changes_no_decision(tmp_path, monkeypatch):
    with (
        lake(tmp_path / "with", until="2020-04") as one,
        lake(tmp_path / "without", until="2020-04", answers={"levels": 0}) as two,
    ):
        assert small.essence(one.decisions()) == small.essence(two.decisions())
        assert rows(two, "select * from v_value_curves") == [] and one.replay("2020-03").matches
    monkeypatch.setattr(answers, "BUSY_SECONDS", 0)
    with lake(tmp_path / "brief", training={"gap": 0.3}) as project:
        problem = project.policy().problem
        curve = rows(project, "select level, lower_bound, upper_bound from v_value_curves")
    assert max(upper - lower for _, lower, upper in curve) > 1
    assert all(lower - 1e-6 <= exact(problem, level, after_today=True) <= upper + 1e-6 for level, lower, upper in curve)


def test_the_outlook_is_what_the_policy_does_on_its_paths(tmp_path, database_url):
    with lake(tmp_path, database_url, answers={"paths": 3000, "levels": 0}) as project:
        policy, [decided] = project.policy(), project.decisions()
        query = "select target_period, variable, mean, q05, median, q95 from v_outlook"
        found = {row[:2]: row[2:] for row in rows(project, query)}
    assert sorted({period for period, _ in found}) == ["2020-02", "2020-03", "2020-04"]
    [node] = policy.problem.nodes[next(iter(policy.problem.first))].successors
    noise = policy.problem.nodes[node].noise
    after = [policy.decide(node, decided.state, {"inflow": inflow}) for [inflow] in noise.values]
    for name, values in (
        ("level", [each.state["level"] for each in after]),
        ("price", [x.duals["demand"] for x in after]),
    ):
        mean, low, _, high = found["2020-02", name]
        assert (low, high) == pytest.approx((min(values), max(values)))
        assert mean == pytest.approx(noise.probabilities @ values, abs=0.04 * np.ptp(values) + 1e-9)


def test_a_failure_among_the_answers_loses_no_decision(tmp_path, monkeypatch, caplog):
    def fail(*_, **__):
        raise SolverError("no answer")

    monkeypatch.setattr(cutbank.Policy, "decide", fail)
    monkeypatch.setattr(cutbank.Policy, "decide_many", fail)
    with lake(tmp_path) as project:
        [decided] = project.decisions()
    assert decided.prices == {} and "has no prices" in caplog.text and "has no full outlook" in caplog.text


@pytest.mark.parametrize(
    "process",
    [
        {"kind": "independent", "samples": 3},
        small.HMM | {"samples": 2},
        {"kind": "autoregressive", "order": 1, "samples": 3},
    ],
)
def test_ask_gives_what_a_project_at_that_state_decides_and_waits_for_nobody(tmp_path, process):
    changed = inflows()
    changed.loc["2020-02", "inflow"] = 0.7
    with lake(tmp_path / "fresh", frame=changed, process=process, answers={"levels": 0}) as fresh:
        fresh.record("2020-01", {"level": 2.5})
        [expected] = fresh.run("2020-02").decisions
    with lake(tmp_path / "asked", until="2020-02", process=process, answers={"levels": 0}) as project:
        with cutbank.open_project(project.config.folder) as service, service.records().lease():
            before, asked = small.dump(project), project.ask({"level": 2.5, "inflow": 0.7})
            assert small.dump(project) == before
        assert (
            project.ask().lower_bound
            == pytest.approx(project.decisions()[-1].lower_bound)
            != pytest.approx(asked.lower_bound)
        )
    assert (asked.period, asked.status, asked.belief) == ("2020-02", "converged", pytest.approx(expected.belief))
    assert [asked.lower_bound, asked.marginal_values] == [
        pytest.approx(expected.lower_bound),
        pytest.approx(expected.marginal_values),
    ]


def test_explain_puts_each_change_down_to_its_cause(tmp_path):
    steady = inflows()
    steady.loc["2020-01":"2020-04", "inflow"] = [5.0, 5.0, 2.0, 2.0]
    with lake(tmp_path, frame=steady, answers={"levels": 0}) as project:
        project.record("2020-01", {"level": 20.0})
        project.run("2020-02")
        project.record("2020-02", {"level": 20.0})
        project.run("2020-03")
        project.record("2020-03", {"level": 20.0})
    with cutbank.open_project(tmp_path, {"model.demand": 13.0}) as project:
        project.run("2020-04")
        project.record("2020-04", {"level": 20.0})
        project.forecast(pd.DataFrame({"inflow": [0.5, 0.5]}, index=["2020-06", "2020-07"]))
        project.ingest(pd.DataFrame({"inflow": [2.0]}, index=["2020-05"]), overwrite=True)
        project.run("2020-05")
        for period, cause in zip(
            ("02", "03", "04", "05"), ("state", "observation", "fit_or_model", "forecasts"), strict=True
        ):
            found = project.explain(f"2020-{period}")
            moved = {name: found.after[name] - found.before[name] for name in found.after}
            assert max(map(abs, moved.values())) > 0.1
            for name, parts in found.causes.items():
                assert parts == pytest.approx(moved if name == cause else dict.fromkeys(moved, 0), abs=1e-4), (
                    period,
                    name,
                )
        with pytest.raises(InputError, match="first decision"):
            project.explain("2020-01")


def test_the_commands_lead_with_the_headlines(tmp_path, capsys):
    lake(tmp_path, until="2020-03", model=MODEL | {"demand": 25.0}).close()

    def run(*arguments, status=0):
        assert main(["-C", str(tmp_path), *arguments]) == status
        return "".join(capsys.readouterr())

    assert "\n  ALARM: load shed " in run("run", "--until", "2020-04")
    assert run("decisions").split()[:4] == ["period", "ALARM", "load", "shed"]
    line = json.loads(run("ask", "level=40", "observed[inflow]=9", "--json"))
    assert list(line)[:2] == ["period", "headlines"] and line["prices"]["demand"] == pytest.approx(200)
    assert line["headlines"][0] == {"name": "load shed", "value": pytest.approx(7), "unit": "GWh", "alarm": True}
    assert "observation" in run("explain", "2020-02").partition("\n")[0]
    assert "Did you mean 'level'" in run("ask", "levl=3", status=2)
    assert "outside its bounds" in run("ask", "level=41", status=2)


def test_a_headline_changes_no_address_and_reads_only_what_is_logged():
    stages = [cutbank.Stage(), cutbank.Stage()]
    made, _ = (stage.control("made") for stage in stages)
    stages[0].headline("twice", 2 * made + 1)
    assert stages[0].compile().address == stages[1].compile().address
    assert stages[0].compile().headlines[0].value({"made": 3}, {}, {}) == 7
    for figure in (stages[0].noise("rain"), stages[0].control("_hidden"), "no such row"):
        with pytest.raises(ModelError, match="the headline 'bad'"):
            stages[0].headline("bad", figure)


def test_a_policy_loads_by_name_without_its_code(tmp_path):
    with lake(tmp_path, risk={"measure": "cvar(tail=0.5, weight=0.3)"}) as project:
        [decided] = project.decisions()
    (tmp_path / "lake.py").unlink()
    result = cutbank.load_policy(tmp_path / "cutbank.db", tmp_path.name).certify()
    assert (result.lower_bound, result.upper_bound, result.decision) == (
        decided.lower_bound,
        decided.upper_bound,
        decided.decision,
    )
    with pytest.raises(InputError, match="no policy named 'other'"):
        cutbank.load_policy(tmp_path / "cutbank.db", "other")


def test_integers_go_through_the_cycle_and_replay(tmp_path, database_url, capsys):
    model = {"kind": "inventory", "stages": 2, "setup_cost": 6.0, "minimum_order": 12.0, "capacity": 30.0}
    for integers in ("all", "today"):
        tables = {
            "model": model | {"shortage_cost": 5.0},
            "training": {"integers": integers},
            "answers": {"paths": 5, "levels": 3},
        }
        with small.make(
            tmp_path / integers, database_url, process={"kind": "independent", "samples": 3}, **tables
        ) as project:
            for each in project.run("2020-03").decisions:
                assert (
                    each.decision["placed"] == (each.decision["order"] >= 12 - 1e-9) == (each.decision["order"] > 1e-9)
                )
            query = f"select distinct certificate, relaxed from v_decision_log where project = '{integers}'"
            assert rows(project, query) == [("proven", integers == "today")] and project.replay("2020-02").matches
    main(["-C", str(tmp_path / "today"), "decisions"])
    assert "proven, with later stages relaxed" in capsys.readouterr().out


def test_the_manuals_queries_run(tmp_path, database_url):
    page = (Path(__file__).parents[3] / "docs" / "answers.md").read_text()
    with lake(tmp_path, database_url, model=MODEL | {"demand": 25.0}, answers={"paths": 5, "levels": 2}) as project:
        queries = re.findall(r"```sql\n(.*?)```", page.replace("'stored'", "'level'"), re.DOTALL)
        assert len(queries) == 5 and all(rows(project, query) for query in queries)


def test_a_plant_that_is_part_loaded_sets_the_price_even_with_a_wide_gap(tmp_path):
    model = MODEL | {"stages": 8, "demand": 9.3}
    process, wide = {"kind": "independent", "samples": 12}, {"gap": 0.2}
    with lake(tmp_path / "p", until="2020-01", model=model, process=process, training=wide) as project:
        policy, seen = project.policy(), 0
    [today], plants = policy.problem.first, {"cheap": 10, "dear": 30}
    for level in np.linspace(0, 30, 61):
        found = policy.decide(today, {"level": level})
        for name, cost in plants.items():
            used, price = found.values[name], found.duals["demand"]
            assert used < 1e-4 or price >= cost - 1e-6
            assert used > 3 - 1e-4 or price <= cost + 1e-6
            seen += 1e-4 < used < 3 - 1e-4
    assert seen > 5


def test_asking_says_when_the_period_has_been_corrected(tmp_path, caplog):
    with lake(tmp_path / "p") as project:
        project.ask({})
        assert "have changed" not in caplog.text
        project.ingest(inflows().loc[["2020-01"]] + 1, overwrite=True)
        project.ask({})
        assert "The data of 2020-01 have changed since its decision" in caplog.text
