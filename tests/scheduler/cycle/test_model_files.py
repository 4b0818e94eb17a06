"""Replays after a model's own files have changed."""

import shutil

import pytest
from sqlalchemy import text

from cutbank.cli import main
from cutbank.errors import CutbankError, InputError
from cutbank.ingest.layouts.static import read_model_table
from cutbank.scheduler.cycle import answers, inputs
from cutbank.scheduler.project import open_project
from cutbank.store.check import check
from tests.scheduler.small import TANK, make, rows


def test_changed_code_is_shown_and_runs_only_when_asked_for(tmp_path, database_url, capsys):
    folder = tmp_path / "tank"
    with make(folder, database_url) as project:
        (folder / "plant").mkdir()
        (folder / "plant" / "__init__.py").write_text("from .sizes import SIZE\n")
        (folder / "plant" / "sizes.py").write_text("SIZE = 30\n")
        (folder / "unrelated.py").write_text("")
        (folder / "tank.py").write_text("from plant import SIZE\n" + TANK.replace("30", "SIZE"))
        project.run("2020-02")
        assert rows(project, "SELECT count(*) FROM model_files") == [(3,)]
        (folder / "plant" / "sizes.py").write_text("SIZE = 50\n")
        project.run("2020-03")
        assert project.replay("2020-03").matches

        assert main(["-C", str(folder), "replay", "2020-02"]) == 2
        assert "-SIZE = 50\n+SIZE = 30\n" in capsys.readouterr().err
        shutil.rmtree(folder / "plant")
        (folder / "tank.py").unlink()
        assert main(["-C", str(folder), "replay", "2020-02", "--run-stored-code"]) == 0
        for logged in project.decisions():
            assert project.replay(logged.period, run_stored_code=True).decision == logged.decision

        with project.store().database.write() as connection:
            connection.execute(text("UPDATE model_files SET content = :code"), {"code": b"raise SystemExit"})
        with pytest.raises(CutbankError, match="is damaged"):
            project.replay("2020-02", run_stored_code=True)
        assert "stored file is damaged" in check(project.store().database)[0]


def test_stored_code_opens_the_files_that_are_beside_it_today(tmp_path):
    folder = tmp_path / "tank"
    size = 'int(Path(__file__).with_name("size.txt").read_text())'
    with make(folder) as project:
        (folder / "size.txt").write_text("30")
        (folder / "tank.py").write_text("from pathlib import Path\n" + TANK.replace("30", size))
        project.run("2020-01")
        (folder / "tank.py").write_text(TANK)
        assert project.replay("2020-01", run_stored_code=True).matches
        (folder / "size.txt").write_text("31")
        with pytest.raises(InputError, match="such as a data file"):
            project.replay("2020-01", run_stored_code=True)


def test_code_with_a_password_is_not_stored(tmp_path):
    with make(tmp_path / "tank") as project:
        (tmp_path / "tank" / "tank.py").write_text(TANK + 'PRICES = "postgresql://me:hush@example.invalid/prices"\n')
        project.run("2020-01")
        assert rows(project, "SELECT count(*) FROM model_files") == [(0,)]
        assert project.replay("2020-01").matches
        (tmp_path / "tank" / "tank.py").write_text(TANK)
        with pytest.raises(InputError, match="password"):
            project.replay("2020-01", run_stored_code=True)


TWO_STAGES = {"model.stages": 2, "model.periodic": False, "process.nodes": 3}


def test_tables_come_from_the_store(tmp_path):
    assert main(["init", str(tmp_path / "hydro"), "--model", "hydrothermal"]) == 0
    tables = tmp_path / "hydro" / "tables"
    with open_project(tables.parent, TWO_STAGES) as project:
        project.ingest(tables.parent / "synthetic_inflows.csv")
        (logged,) = project.run().decisions
        shutil.copy(tables / "thermal_south.csv", tables / "thermal_north.csv")
        assert project.replay(logged.period).decision == logged.decision
        shutil.rmtree(tables)
        assert project.replay(logged.period).matches


def test_a_decision_on_tables_as_the_first_release_misread_them_replays(tmp_path, monkeypatch):
    assert main(["init", str(tmp_path / "hydro"), "--model", "hydrothermal"]) == 0
    (tmp_path / "hydro/tables/thermal_south.csv").write_text("plant,LB,UB,OBJ\ngas,0,90,70\n#2 coal,0,50,30\n")
    (tmp_path / "hydro/tables/thermal_north.csv").write_text("plant,LB,UB,OBJ\na,0,9,7\nb,0,5,3\nAll total,0,14,10\n")
    with open_project(tmp_path / "hydro", TWO_STAGES) as project:
        project.ingest(tmp_path / "hydro/synthetic_inflows.csv")
        with monkeypatch.context() as then:
            then.setattr(inputs, "read_model_table", lambda path, *_, **__: read_model_table(path, as_1_0=True))
            then.setattr(answers, "with_prices", lambda decision, _: decision)
            (logged,) = project.run().decisions
        assert not any("coal" in name for name in logged.decision) and any("total" in name for name in logged.decision)
        assert project.replay(logged.period).matches
