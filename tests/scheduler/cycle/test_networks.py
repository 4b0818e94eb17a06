"""A hydro network and a store through the cycle: the store, replays, backtests, and the note on a horizon's end."""

import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cutbank
from cutbank.scheduler.cycle import answers
from tests.models.networks import SMALL, write_tables

CONFIG = """name = "valley"
data = {{ frequency = "month", start = "2019-10" }}
model = {{ kind = "hydro_network", {model} }}
process = {{ kind = "independent", samples = 3, known = {known} }}
answers = {{ paths = 20, levels = 3 }}
"""
RNG, MONTHS = np.random.default_rng(0), pd.date_range("2012-01-01", "2019-12-01", freq="MS")
HISTORY = pd.DataFrame({"river": RNG.gamma(6, 3, 96), "price": RNG.uniform(40, 60, 96)}, MONTHS)
FULL = {"lakes": "lake,max_storage,initial,inflow\nupper,900,600,river"}


def project_in(folder, model, known=(), **tables):
    write_tables(folder, **tables)
    (folder / "cutbank.toml").write_text(CONFIG.format(model=model, known=list(known)))
    project = cutbank.open_project(folder)
    project.ingest(HISTORY)
    return project


@pytest.mark.parametrize(
    ("model", "tables", "noted"),
    [
        ("stages = 8", FULL, True),
        ("stages = 8", FULL | {"end_values": "up_to,value\n100,30"}, False),
        ("stages = 3, periodic = true, discount = 0.7", FULL, False),
        ("stages = 8", FULL | {"nodes": "node,demand\ntown,10"}, False),
    ],
)
def test_a_plan_that_is_emptied_by_its_end_gets_one_note(tmp_path, caplog, model, tables, noted):
    with project_in(tmp_path, model, **tables) as project, caplog.at_level(logging.WARNING, "cutbank"):
        project.run(until="2019-11")
    assert caplog.text.count("runs down 'stored_upper' by 2020-05 only because its horizon ends") == noted


def test_a_known_price_goes_through_runs_replays_questions_and_backtests(tmp_path):
    thermal = "plant,node,capacity,heat_rate,fuel_price\ngas,town,200,1.5,price"
    with project_in(tmp_path, "stages = 3, periodic = true, discount = 0.7", ["price"], thermal=thermal) as project:
        decisions = project.run().decisions
        prices = HISTORY.price["2019-10":]
        assert [each.prices["demand[town]"] for each in decisions] == pytest.approx((1.5 * prices).tolist())
        assert project.replay("2019-11").matches
        assert project.ask({"price": 10.0}).prices["demand[town]"] == pytest.approx(15)
        found = cutbank.backtest(project, baselines=["mean_forecast", "perfect_foresight"])
    assert not found.failed and [each.decision for each in found.policy.decisions] == [
        each.decision for each in decisions
    ]
    best = found.baselines["perfect_foresight"].metrics["total_with_end"]
    assert best <= found.policy.metrics["total_with_end"] * (1 + 1e-3)


def test_a_decision_replays_after_its_workbook_was_edited(tmp_path):
    book = openpyxl.Workbook()
    for title, text in SMALL.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "system.xlsx")
    with project_in(tmp_path, 'stages = 2, tables = "system.xlsx"') as project:
        [first] = project.run(until="2019-10").decisions
        book["thermal"]["D2"] = 80
        book.save(tmp_path / "system.xlsx")
        assert project.replay("2019-10").matches
        [second] = project.run(until="2019-11").decisions
    assert (first.prices["demand[town]"], second.prices["demand[town]"]) == pytest.approx((50, 80))


def test_no_fault_in_the_answers_loses_the_decision(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(answers, "follow_on", lambda *_: 1 / 0)
    monkeypatch.setattr(cutbank.Policy, "value_function", lambda *_: [][0])
    with project_in(tmp_path, "stages = 2") as project:
        project.run(until="2019-10")
        assert len(project.decisions()) == 1
    assert "no full outlook: division by zero" in caplog.text and "no value curves" in caplog.text
