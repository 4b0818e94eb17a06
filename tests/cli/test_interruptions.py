"""Real processes, stopped in the middle of training."""

import json
import signal
import subprocess
import sys
import time

import pytest

from cutbank.cli import main
from tests.scheduler.small import HMM, TANK_MODEL, make, rows

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# The outer bound alone never closes a gap, so training goes on until it is stopped.
ENDLESS = {"model": TANK_MODEL | {"stages": 8}, "process": HMM | {"samples": 10}, "training": {"bounds": "outer"}}


def interrupt(project, number):
    """Run in another process, signal it once it has saved cuts, and give its exit status and standard error."""
    command = [sys.executable, "-m", "cutbank", "run", "-C", str(project.config.folder)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + 240  # the first use compiles the solver
            while not rows(project, "SELECT 1 FROM v_iterations LIMIT 1"):
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return process.returncode, errors


@pytest.mark.slow
def test_after_sigkill_the_next_call_goes_on_from_the_stored_cuts(tmp_path, database_url, capsys):
    with make(tmp_path / "tank", database_url, **ENDLESS) as project:
        assert interrupt(project, signal.SIGKILL)[0] == -signal.SIGKILL
        assert project.decisions() == []
        cuts = set(rows(project, "SELECT * FROM v_cuts"))
        ((ended, lower),) = rows(project, "SELECT max(iteration), max(lower_bound) FROM v_iterations")
        # A checkpoint may hold the cuts of an iteration whose bounds were still to come.
        ((saved,),) = rows(project, "SELECT max(position) FROM checkpoints")
        assert saved >= ended

        assert main(["run", "-C", str(tmp_path / "tank"), "--until", "2020-01", "--iterations", "1", "--json"]) == 3
        line = json.loads(capsys.readouterr().out)
        assert line["iterations"] == 1
        assert line["lower_bound"] >= lower - 1e-7
        assert cuts
        assert cuts <= set(rows(project, "SELECT * FROM v_cuts"))
        assert rows(project, "SELECT max(iteration) FROM v_iterations") == [(saved + 1,)]
        assert rows(project, "SELECT status FROM v_runs ORDER BY run_id") == [("crashed",), ("gap_open",)]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_the_run_cleanly_with_no_decision(tmp_path, number):
    with make(tmp_path / "tank", **ENDLESS) as project:
        status, errors = interrupt(project, number)
        assert (status, "Traceback" in errors) == (128 + number, False)
        assert (project.decisions(), project.status()["holder"]) == ([], None)
        assert rows(project, "SELECT status FROM v_runs") == [("interrupted",)]


def test_work_that_never_asks_is_interrupted_after_a_grace(monkeypatch):
    import typer

    from cutbank.cli import signals

    monkeypatch.setattr(signals, "_GRACE_SECONDS", 0.01)
    rounds = 0
    with pytest.raises(typer.Exit) as caught, signals.stop_on_signal():
        signal.raise_signal(signal.SIGTERM)
        for rounds in range(1000):  # noqa: B007
            time.sleep(0.01)
    assert (caught.value.exit_code, rounds < 999) == (143, True)
