import json
import os
import socket
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

import cutbank
from cutbank.cli import main
from cutbank.cluster import client as clusters
from cutbank.cluster.executors import Cores
from cutbank.evidence.candidates import model_files
from tests.cases.known import CASES
from tests.scheduler.small import TANK, essence, make

pytest.importorskip("distributed", reason="needs the extra `cluster`")

PLAIN = {"kind": "independent", "samples": 3}


@pytest.fixture(scope="module")
def address():
    with clusters.local_cluster(2) as local:
        yield local.scheduler_address


@pytest.fixture
def cluster(address):
    with clusters.connect(address) as connected:
        yield connected


def kill(cluster, worker):
    psutil.Process(cluster.client.run(os.getpid, workers=[worker])[worker]).kill()


def test_only_this_machine_can_reach_a_local_cluster(cluster):
    pids = [os.getpid(), *cluster.client.run(os.getpid).values()]
    sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    port = cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.http_server.port)
    for page in ("/status", "/info/main/workers.html"):
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", page)
            assert connection.getresponse().status == 404


@pytest.mark.parametrize("bounds", ["both", "sampled"])
@pytest.mark.slow
def test_training_is_the_same_bit_for_bit_though_a_worker_is_killed(bounds, cluster, tmp_path, caplog):
    from cutbank.scheduler.cycle.inputs import InputsBuilder

    tables = {"model": {"kind": "tank.py:build", "stages": 8, "holding_cost": 0.1, "initial": {"level": 5}}}
    with make(tmp_path / "tank", **tables) as project, project.records().lease():
        problem = InputsBuilder(project.config, project.records()).build("2020-01").plan.problem
    settings, rounds = {"paths": 3, "gap": 0, "iterations": 9, "bounds": bounds}, []

    def kill_once(iteration):
        rounds.append(iteration)
        if len(rounds) == 2:
            kill(cluster, cluster._learners[0].home)

    alone, expected = cutbank.train(problem, **settings)
    shared, found = cutbank.train(problem, crew=cluster, progress=kill_once, **settings)
    assert "its learner is rebuilt" in caplog.text
    assert replace(found, seconds=0) == replace(expected, seconds=0)
    for node in alone.outline.nodes:
        assert shared.learned(node).cuts.slope.tobytes() == alone.learned(node).cuts.slope.tobytes()
        assert shared.learned(node).points.value.tobytes() == alone.learned(node).points.value.tobytes()


@pytest.mark.slow
def test_tuning_is_the_same_though_a_worker_is_killed_and_the_model_is_sent(cluster, tmp_path):
    def tank(name, preamble=""):
        project = make(tmp_path / name, process=PLAIN)
        (tmp_path / name / "sizes.py").write_text("TANK = 30\n")
        (tmp_path / name / "tank.py").write_text(preamble + "import sizes\n" + TANK.replace("30", "sizes.TANK"))
        return project

    # The first worker to load the model dies in the middle of its job. Any worker must be using the copy it was sent.
    marker = tmp_path / "died"
    preamble = f"""
import os, pathlib
if os.getpid() != {os.getpid()}:
    assert not __file__.startswith({str(tmp_path)!r})
    if not os.path.exists({str(marker)!r}):
        pathlib.Path({str(marker)!r}).touch(exist_ok=True)
        os._exit(1)
"""
    grid, arguments = {"model.holding_cost": [0.01, 0.3, 5.0]}, {"until": "2020-03", "holdout": None}
    with tank("alone") as alone, tank("shared", preamble) as shared:
        expected = cutbank.tune(alone, grid, workers=Cores(1), **arguments)
        found = cutbank.tune(shared, grid, workers=cluster, **arguments)
        (tmp_path / "shared" / ".secret.txt").touch()
        assert {Path(path).name for path in model_files(shared.config)} == {"sizes.py", "tank.py"}
    assert marker.exists()
    assert [point.metrics for point in found.points] == [point.metrics for point in expected.points]


@pytest.mark.slow
def test_the_commands_give_the_same_on_a_cluster(address, tmp_path, capsys):
    def printed(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    solve = ("solve", CASES / "storage.sof.json", "--paths", 2)
    assert printed(*solve, "--cluster", address) | {"seconds": 0} == printed(*solve) | {"seconds": 0}
    training = {"gap": 1e-4, "paths": 2}
    with make(tmp_path / "a", training=training) as alone, make(tmp_path / "b", training=training) as shared:
        alone.run("2020-01")
        printed("-C", tmp_path / "b", "run", "--until", "2020-01", "--cluster", address)
        assert essence(shared.decisions()) == essence(alone.decisions())
    simulate = ("-C", tmp_path / "b", "simulate", "--paths", 300)
    found, expected = (printed(*simulate, *flag)["policies"]["policy"] for flag in (("--cluster", address), ()))
    assert found["metrics"] == expected["metrics"]


def test_a_scheduler_that_does_not_answer_is_an_error(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(cutbank.CutbankError, match="no Dask scheduler answers"), clusters.connect(address):
            pass
