import math
import os
import shutil
import subprocess
import sys

import pytest

from benchmarks.__main__ import report
from benchmarks.figure import Figure
from benchmarks.topics import FOLDER, Run

HEAD = '''"""A tiny topic."""
import os
from pathlib import Path
from benchmarks.figure import SHARED, Figure
from benchmarks.topics import UnavailableError
def measure(quick):
'''
TOPICS = {
    "tiny": """
    print("chatter")
    with Path("pids").open("a") as file:
        print(os.getpid(), file=file)
    count = len(set(Path("pids").read_text().split()))
    yield Figure("quick" if quick else "full", [1, 9, 2][count - 1], "s", "at most 3")
    """,
    "data": "    yield Figure('size', len((SHARED / 'file').read_text()), '')",
    "peerless": "    raise UnavailableError('no peer')",
    "broken": "    yield Figure('before', 1, 's'); raise ValueError('wrong bound')",
    "crash": "    os._exit(3)",
}


@pytest.fixture
def command(tmp_path):
    folder = tmp_path / "benchmarks"
    folder.mkdir()
    for name in ("__main__.py", "figure.py", "topics.py"):
        shutil.copy(FOLDER / name, folder)
    for name, body in TOPICS.items():
        (folder / f"{name}.py").write_text(HEAD + body)
    environment = {**os.environ, "CUTBANK_BENCHMARK_DATA": str(tmp_path / "absent"), "PYTHONPATH": ""}
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", "benchmarks", *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
    )


def test_each_repeat_has_its_own_process_and_the_median_is_printed(command):
    done = command("tiny")
    assert done.returncode == 0
    assert "| full | 2 s | 1 to 9 | at most 3 |" in done.stdout
    assert "| peak memory of the topic's own process |" in done.stdout
    assert "chatter" not in done.stdout


def test_what_is_missing_is_skipped_with_the_reason(command):
    done = command("data", "--quick", "peerless", "tiny")
    assert done.returncode == 0
    assert "Skipped: there is no data folder" in done.stdout
    assert "Skipped: no peer" in done.stdout
    assert "| quick | 1 s |  |  |" in done.stdout


def test_a_failure_keeps_its_figures_and_stops_no_other_topic(command):
    done = command("--repeats", "1", "broken", "crash", "tiny")
    assert done.returncode == 1
    for text in ("| before | 1 s |", "Failed: ValueError: wrong bound", "ended with status 3", "| full | 1 s |"):
        assert text in done.stdout


def test_only_modules_that_measure_are_topics(command):
    assert [line.split()[0] for line in command("--list").stdout.splitlines()] == sorted(TOPICS)
    refused = command("figure")
    assert refused.returncode == 2
    assert "there is no topic figure" in refused.stderr


def test_a_goal_that_was_missed_stays_in_the_table():
    runs = [Run([Figure("time", value, "s")]) for value in (math.inf, 1234.5, math.inf)]
    assert "| time | inf s | 1,234 to inf |" in report(runs)
