import csv
import io
import json
import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from cutbank.cli import main
from cutbank.cli.progress import Progress
from cutbank.scheduler.project import open_project
from cutbank.scheduler.templates import demo
from cutbank.trainer.records import Iteration
from tests.scheduler.small import PORTFOLIO_MODEL, TANK_MODEL, dump, fuel, make, returns, write

RESULT = {
    "lower_bound",
    "upper_bound",
    "gap",
    "certificate",
    "status",
    "iterations",
    "lp_solves",
    "confidence",
    "seconds",
    "decision",
}


@pytest.fixture
def cutbank(capsys):
    """Run a command, check its exit status, and give what it printed."""

    def call(*arguments, status=0):
        found = main([str(each) for each in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return call


@pytest.fixture
def tank(tmp_path, monkeypatch):
    """The current folder holds the fuel tank's project, with nothing stored."""
    folder = write(tmp_path / "tank")
    fuel()[:"2020-03"].to_csv(folder / "fuel.csv")
    monkeypatch.chdir(folder)
    return folder


def test_the_nightly_loop(cutbank, tank):
    assert "87 new, 0 unchanged, 0 changed" in cutbank("ingest", "fuel.csv").out
    trained = json.loads(cutbank("train", "--json").out)
    assert trained.keys() == RESULT
    lines = [json.loads(line) for line in cutbank("run", "--until", "2020-02", "--json").out.splitlines()]
    assert [line["period"] for line in lines] == ["2020-01", "2020-02"]
    assert lines[0].keys() == RESULT | {"period", "belief", "policy_id", "headlines", "prices", "marginal_values"}
    assert (lines[0]["decision"], sum(lines[0]["belief"])) == (trained["decision"], pytest.approx(1))
    assert [json.loads(line) for line in cutbank("decisions", "--json").out.splitlines()] == lines

    status = json.loads(cutbank("status", "--json").out)
    assert (status["next_period"], status["due"], status["last_decision"]["period"]) == ("2020-03", 1, "2020-02")
    assert "2020-03 is due" in cutbank("status").out
    assert "recorded" in cutbank("record", "2020-02", "level=4").out
    assert cutbank("run").out.startswith("2020-03")
    assert cutbank("run") == ("", "Nothing is due. The next period, 2020-04, has no data yet.\n")
    assert "matches" in cutbank("replay", "2020-03").out

    table = list(csv.DictReader(io.StringIO(cutbank("decisions", "--csv", "--until", "2020-02").out)))
    assert [float(row["buy"]) for row in table] == [line["decision"]["buy"] for line in lines]
    assert [line[:7] for line in cutbank("decisions", "--last", "2").out.splitlines()[1:]] == ["2020-02", "2020-03"]
    assert "level" in cutbank("decisions", "2020-01").out
    query = "SELECT value FROM v_decisions WHERE period = '2020-01' AND variable = 'buy'"
    assert json.loads(cutbank("sql", query, "--json").out) == {"value": trained["decision"]["buy"]}


def test_the_folder_may_be_named_before_or_after_the_command(cutbank, tank, monkeypatch):
    monkeypatch.chdir(tank.parent)
    cutbank("-C", "tank", "ingest", "tank/fuel.csv")
    assert "87 unchanged" in cutbank("ingest", "fuel.csv", "-C", "tank").out
    assert "no cutbank.toml" in cutbank("status", status=2).err
    assert [path.name for path in tank.parent.iterdir()] == ["tank"]


def test_looking_creates_nothing(cutbank, tank):
    assert json.loads(cutbank("status", "--json").out)["observations"] is None
    assert cutbank("decisions").out == cutbank("run").out == ""
    assert "no Cutbank database" in cutbank("sql", "SELECT 1", status=2).err
    assert not (tank / "cutbank.db").exists()


def test_ingest_reports_rows_gaps_and_what_it_overwrites(cutbank, tank):
    fuel()[:"2019-12"].drop(["2015-03", "2015-04", "2018-01"]).to_csv("holes.csv")
    assert "2015-03 to 2015-04, 2018-01" in cutbank("ingest", "holes.csv").out
    later = fuel()["2019-11":"2020-01"].rename(columns=str.upper)
    was = later.loc["2019-12", "PRICE"]
    later.loc["2019-12", "PRICE"] = 9.5
    later.to_csv("later.csv")
    assert f"2019-12 price: {was} -> 9.5" in cutbank("ingest", "later.csv", status=2).err
    report = json.loads(cutbank("ingest", "later.csv", "--overwrite", "--json").out)
    assert (report["new"], report["unchanged"], report["changed"]) == (1, 1, 1)
    assert report["changes"] == [{"period": "2019-12", "variable": "price", "old": was, "new": 9.5}]


def test_a_bad_file_stores_nothing_of_any_file(cutbank, tank):
    cutbank("ingest", "fuel.csv", "--columns", "price")
    (tank / "bad.csv").write_text("month,price\n2020-04,2.5\n2020-05,oops\n2020-06,2.5\n")
    with open_project() as project:
        before = dump(project)
        assert "bad.csv, line 3" in cutbank("ingest", "fuel.csv", "bad.csv", status=2).err
        assert "nowhere.csv" in cutbank("ingest", "fuel.csv", "nowhere.csv", status=2).err
        assert dump(project) == before


def test_percent_returns_are_refused_with_the_fix_and_a_rate_may_come_later(cutbank, tank):
    write(tank, model=PORTFOLIO_MODEL)
    (100 * returns()).to_csv("percent.csv")
    assert "percent = true" in cutbank("ingest", "percent.csv", status=2).err
    write(tank, model=PORTFOLIO_MODEL, data={"percent": True, "subtract": "RF"})
    returns().assign(RF=0.25)[["RF"]].to_csv("rate.csv")
    assert "0 new" in cutbank("ingest", "percent.csv").out
    assert "96 new" in cutbank("ingest", "rate.csv").out
    query = "SELECT value FROM v_observations WHERE period = '2013-01' AND variable = 'bonds'"
    stored = json.loads(cutbank("sql", query, "--json").out)["value"]
    assert stored == pytest.approx(returns().loc["2013-01", "bonds"] - 0.0025)


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "--until", "soon"),
        ("run", "--gap", "-1"),
        ("train",),
        ("train", "--time-limit", "soon"),
        ("record", "2019-12", "level"),
        ("record", "2019-12", "level=1,5"),
        ("skip", "2020-03", "--until", "2020-01"),
        ("decisions", "2020-01"),
        ("decisions", "--json", "--csv"),
        ("replay", "2020-01"),
        ("ingest", "."),
        ("init", "."),
        ("init", "fuel.csv"),
        ("init", "other", "--model", "portfolo"),
        ("demo", "."),
        ("demo", "fuel.csv"),
        ("status", "-C"),
        ("frobnicate",),
    ],
    ids=" ".join,
)
def test_a_mistake_gets_a_message_and_status_2(cutbank, tank, arguments):
    printed = cutbank(*arguments, status=2)
    assert (printed.out, "Error: " in printed.err) == ("", True)


def test_sql_is_read_only(cutbank, tank):
    cutbank("ingest", "fuel.csv")
    for query in ("DELETE FROM observations", "SELEC 1"):
        cutbank("sql", query, status=2)
    assert cutbank("sql", "SELECT count(*) AS n FROM v_observations", "--csv").out == "n\n174\n"


def test_statuses_for_a_limit_a_held_decision_a_missing_period_and_a_busy_project(cutbank, tank):
    write(tank, model=TANK_MODEL | {"stages": 5}, training={"gap": 1e-9, "iterations": 1, "at_deadline": "hold"})
    fuel()[:"2020-03"].drop("2020-02").to_csv("fuel.csv")
    cutbank("ingest", "fuel.csv")
    assert json.loads(cutbank("train", "--json", status=3).out)["status"] == "iteration_limit"
    held = cutbank("run", "--json", status=3)
    assert (held.out, "2020-01 is held back" in held.err) == ("", True)

    write(tank, model=TANK_MODEL | {"stages": 5}, training={"gap": 0, "time_limit": "0s"})
    with open_project() as other, other.records().lease():
        cutbank("run", status=4)
        assert f"process {os.getpid()}" in cutbank("status").out
    stopped = cutbank("run", "--json", status=2)
    assert (json.loads(stopped.out)["status"], "no data for 2020-02" in stopped.err) == ("time_limit", True)
    cutbank("skip", "2020-02")
    assert cutbank("run", "--gap", "0.5").out.startswith("2020-03")


def test_names_stay_text(cutbank, tank):
    names = {"stocks": "=1+1", "bonds": "[red]b\x1b[2J"}
    with make(tank, model=PORTFOLIO_MODEL, frame=returns()[:"2020-01"].rename(columns=names)) as project:
        stored = project.status()["observations"]["variables"][1]
    printed = [cutbank(*command).out for command in (["run"], ["decisions"], ["sql", "SELECT * FROM v_decisions"])]
    assert "\x1b" not in "".join(printed)
    assert (stored.startswith("[red]b"), "[red]b" in printed[1], "[red]b" in printed[2]) == (True, True, True)
    for command in (["decisions"], ["sql", "SELECT variable FROM v_decisions"]):
        cells = [cell for row in csv.reader(io.StringIO(cutbank(*command, "--csv").out)) for cell in row]
        assert ("'=1+1" in cells, "=1+1" in cells) == (True, False)


def test_init_writes_a_project_that_runs(cutbank, tmp_path):
    written = cutbank("init", tmp_path / "new", "--model", "custom").out.splitlines()
    cutbank("ingest", written[-1], "-C", tmp_path / "new")
    assert json.loads(cutbank("run", "--json", "--gap", "0.05", "-C", tmp_path / "new").out)["status"] == "converged"


@pytest.mark.slow
@pytest.mark.skipif(find_spec("linearmodels") is None, reason="needs the demo extra")
def test_the_demo_runs_twice_and_then_goes_on_as_it_says(cutbank, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo.write_demo(tmp_path / "cutbank-demo")
    config = tmp_path / "cutbank-demo" / "cutbank.toml"
    config.write_text(config.read_text().replace("stages = 12", "stages = 3").replace("samples =", "restarts = 2\n#"))
    first = cutbank("demo").out
    assert [line[:7] for line in first.splitlines() if line.startswith("2008")] == [
        f"2008-{m:02}" for m in range(1, 13)
    ]
    assert cutbank("demo").out == first
    # Non-durables returned -12.25% in October 2008 as the package has it, and bills 0.08%.
    query = "SELECT value FROM v_observations WHERE period = '2008-10' AND variable = 'NoDur'"
    assert json.loads(cutbank("sql", query, "--json", "-C", "cutbank-demo").out)["value"] == pytest.approx(
        -0.1225 - 0.0008
    )
    assert "12 new" in cutbank("ingest", demo.LATER, "-C", "cutbank-demo").out
    cutbank("replay", "2008-10", "-C", "cutbank-demo")


def test_without_its_data_the_demo_says_how_to_install_them(cutbank, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "linearmodels", None)
    assert 'pip install ".[demo]"' in cutbank("demo", tmp_path / "demo", status=2).err
    assert not (tmp_path / "demo").exists()


def test_progress_is_live_on_a_terminal_and_rare_elsewhere(capsys, monkeypatch):
    iteration = Iteration(7, 1.5, None, None, 0.3)
    with Progress("2020-01") as progress:
        progress(iteration)
        assert capsys.readouterr().err == ""
        monkeypatch.setattr("cutbank.cli.progress._SECONDS_BETWEEN_PLAIN_LINES", 0)
        progress(iteration)
    assert capsys.readouterr() == ("", "2020-01  iteration 7  lower 1.5  upper -  gap -  0.3 s\n")

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with Progress("[red]") as progress:
        progress(iteration)
    shown = capsys.readouterr()
    assert (shown.out, "[red]  iteration 7" in shown.err, shown.err.endswith("\x1b[2K")) == ("", True, True)


def test_status_imports_nothing_heavy_and_a_closed_pipe_is_quiet(cutbank, tank):
    write(tank, model=PORTFOLIO_MODEL, risk={"regimes": "total_variation(radius=0.3)"})
    returns().to_csv("returns.csv")
    cutbank("ingest", "returns.csv")
    cutbank("run", "--until", "2020-01")
    heavy = {"pandas", "scipy", "numba", "ortools", "hmmlearn", "matplotlib", "alembic"}
    script = f"""
import sys
from cutbank.cli import main
main(["--help"])
assert not {heavy | {"numpy", "pydantic", "sqlalchemy"}} & sys.modules.keys()
assert main(["status"]) == 0
assert not {heavy | {"numpy"}} & sys.modules.keys()
print("then", flush=True)
sys.exit(main(["sql", "SELECT * FROM v_observations a, v_observations b", "--json"]))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"then\n" in iter(process.stdout.readline, b""), process.stderr.read()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
