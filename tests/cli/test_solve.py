import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from cutbank.cli import main
from tests.cases.known import CASES, HIDDEN, optimum

STORAGE, INVENTORY = str(CASES / "storage.sof.json"), str(CASES / "inventory.sof.json")
KEYS = ["lower_bound", "upper_bound", "gap", "certificate", "status", "iterations", "lp_solves", "seconds", "decision"]
KEYS += ["confidence"]


@pytest.fixture
def solve(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(*arguments, status=0):
        assert main(["solve", *arguments, "--json"]) == status
        captured = capsys.readouterr()
        return json.loads(captured.out) if status in (0, 3) else captured.err

    return solve


@pytest.mark.parametrize("flags", [[], ["--extensive"], ["--solver", "ortools", "--threads", "2", "--seed", "7"]])
def test_risk_applies_at_every_node_and_the_root(solve, flags, tmp_path):
    result = solve(STORAGE, "--risk", "cvar(tail=0.2)", *flags)
    exact = optimum("storage.sof.json", "cvar(tail=0.2)")
    assert list(result) == KEYS
    assert result["lower_bound"] - 1e-7 <= exact <= result["upper_bound"] + 1e-7
    assert result["gap"] <= 1e-4
    assert (result["status"], result["certificate"], result["decision"]) == ("converged", "proven", None)
    assert not list(tmp_path.iterdir())


def test_hidden_groups_may_have_commas_in_bracketed_names(solve, tmp_path):
    text = (CASES / "inventory.sof.json").read_text().replace("sellA", "(2, 1)").replace("sellB", "(2, 2)")
    (tmp_path / "named.json").write_text(text)
    result = solve("named.json", "--hidden", "orderA, orderB", "--hidden", "(2, 1),(2, 2)", "--gap", "0.01")
    assert optimum("inventory.sof.json") < result["lower_bound"]
    assert result["lower_bound"] - 1e-7 <= optimum("inventory.sof.json", hidden=HIDDEN) <= result["upper_bound"] + 1e-7


def test_a_limit_gives_status_3_and_a_database_resumes(solve, tmp_path):
    stored = (STORAGE, "--gap", "1e-7", "--database", "sqlite:///work.db")
    first = solve(*stored, "--iterations", "1", status=3)
    assert (first["status"], first["iterations"]) == ("iteration_limit", 1)
    assert solve(*stored, "--time-limit", "0s", status=3)["lower_bound"] == pytest.approx(first["lower_bound"])
    finished, again = solve(*stored), solve(*stored)
    assert (again["iterations"], again["lower_bound"]) == (0, pytest.approx(finished["lower_bound"]))
    averse = solve(*stored, "--risk", "worst_case")
    assert averse["upper_bound"] == pytest.approx(optimum("storage.sof.json", "worst_case"))
    with closing(sqlite3.connect(tmp_path / "work.db")) as connection:
        assert connection.execute("SELECT count(DISTINCT policy_id) FROM v_cuts").fetchone() == (2,)


def test_the_outer_bound_alone_and_the_cuts(solve, tmp_path):
    result = solve(STORAGE, "--bounds", "outer", "--iterations", "5", "--cuts", "cuts.json", status=3)
    assert (result["upper_bound"], result["gap"], result["certificate"]) == (None, None, None)
    assert 0 < result["lower_bound"] <= optimum("storage.sof.json") + 1e-7
    assert json.loads((tmp_path / "cuts.json").read_text())[0]["single_cuts"]


def test_people_get_the_bounds_and_the_decision(capsys, tmp_path):
    content = json.loads((CASES / "inventory.sof.json").read_text())
    content["root"]["successors"] = {"orderB": 1}
    (tmp_path / "known.json").write_text(json.dumps(content))
    assert main(["solve", str(tmp_path / "known.json"), "--gap", "1e-7"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[2][-1] == "(proven)"
    assert (lines[-1][0], float(lines[-1][1])) == ("buy", pytest.approx(2, abs=1e-4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.json"], "absent.json: cannot be read"),
        ([STORAGE, "--risk", "cvr(tail=0.2)"], "cvar"),
        ([STORAGE, "--time-limit", "soon"], "not a length of time"),
        ([STORAGE, "--gap", "-1"], "gap must be at least 0"),
        ([STORAGE, "--bounds", "outer"], "set a time limit or iterations"),
        ([STORAGE, "--cuts", "absent/cuts.json"], "folder that exists"),
        ([STORAGE, "--extensive"], "cannot be used with --database"),
        ([INVENTORY, "--hidden", "orderA,orderC"], "'orderC' is not a node"),
        ([INVENTORY, "--hidden", "orderA,orderB", "--risk", "worst_case"], "cannot be combined with hidden"),
        ([INVENTORY, "--hidden", "orderA,orderB", "--cuts", "cuts.json"], "depend on the belief"),
    ],
)
def test_bad_input_gives_status_2_and_stores_nothing(solve, arguments, message, tmp_path):
    assert message in solve(*arguments, "--database", "work.db", status=2)
    assert not list(tmp_path.iterdir())


def test_cuts_never_replace_the_problem(solve, tmp_path):
    (tmp_path / "mine.json").write_bytes((CASES / "storage.sof.json").read_bytes())
    assert "own file" in solve("mine.json", "--cuts", "./mine.json", status=2)


def test_solving_imports_only_what_it_needs():
    script = (
        f"import sys; from cutbank.cli import main; assert main(['solve', {STORAGE!r}]) == 0;"
        "print(sorted({'pandas', 'hmmlearn', 'matplotlib', 'sqlalchemy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1] == "[]"


def test_cuts_never_replace_a_database(solve, tmp_path):
    assert "replace a database" in solve(STORAGE, "--database", "work.db", "--cuts", "work.db", status=2)
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE kept (x)")
    assert "replace a database" in solve(STORAGE, "--cuts", "other.db", status=2)
