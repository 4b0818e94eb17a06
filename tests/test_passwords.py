"""No output holds a password, wherever its URL was put."""

import json
import subprocess
import sys

import pytest

import cutbank
from cutbank.cli import main
from cutbank.cli.output import note
from cutbank.passwords import hide_passwords

URLS = [
    "postgresql://ann:zq1zq2@db.invalid/plans",
    "postgresql://ann:zq1@zq2@db.invalid/plans",
    "postgresql://ann:zq1 zq2@db.invalid/plans",
    "postgresql://ann:zq1 //zq2#?\\'@db.invalid/plans",
    "postgresql://ann@site:zq1zq2@db.invalid/plans",
    "postgresql://ann:zq1zq2@a.invalid:1,b.invalid:2/plans",
    "postgresql://ann@db.invalid/plans?password=zq1 zq2",
    "host=db.invalid password='zq1 zq2'",
]
COMMANDS = [
    "db restore URL --database new.db",
    "db backup URL --database new.db",
    "db check URL",
    "db check --database URL",
    "solve URL",
    "solve problem.json --gap URL",
    "read URL",
    "read URL --query select",
    "status -C URL",
    "serve URL",
    "URL",
]


@pytest.fixture(autouse=True)
def no_server(monkeypatch, tmp_path):
    """Nothing is looked up or reached. The driver answers as it does for an unknown host."""
    psycopg = pytest.importorskip("psycopg")

    def connect(*_, host, **__):
        raise psycopg.OperationalError(f"failed to resolve host {host!r}")

    monkeypatch.setattr(psycopg, "connect", connect)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_shows_one(command, capsys):
    for url in URLS:
        assert main([url if word == "URL" else word for word in command.split()]) in (1, 2)
        printed = capsys.readouterr()
        assert "Error" in printed.err
        assert "zq" not in printed.out + printed.err


@pytest.mark.parametrize("url", [URLS[0], URLS[1], URLS[4]])
def test_no_error_of_the_library_holds_one(url):
    query = cutbank.ReadOptions(query="select")
    for call in (cutbank.read_stochoptformat, cutbank.open_project, lambda url: cutbank.read(url, query)):
        with pytest.raises(cutbank.InputError) as refusal:
            call(url)
        assert "zq" not in repr(refusal.value)


def test_a_traceback_shows_none():
    code = "import sys, cutbank.cli as cli; cli.look._open = lambda: {}[sys.argv[-1]]; cli.main()"
    ended = subprocess.run([sys.executable, "-c", code, "status", "-C", URLS[2]], capture_output=True, text=True)
    assert "KeyError: 'postgresql://ann:***@db.invalid/plans'" in ended.stderr


def test_a_line_of_the_log_stays_json(monkeypatch, capsys):
    monkeypatch.setenv("CUTBANK_LOG", "json")
    assert main(["status", "-C", "postgresql://db.invalid/plans?password=zq1"]) == 2
    note("see", file="postgresql://db.invalid/plans?password=zq1")
    error, noted = map(json.loads, capsys.readouterr().err.splitlines())
    assert ("password=***" in error["message"], noted["file"][-12:]) == (True, "password=***")


@pytest.mark.parametrize(
    "text", ["postgresql://USER:PASSWORD@HOST/NAME", "postgresql://ann@db:5432/plans, ann@mail", "C:/a:b@c", "tokens=3"]
)
def test_other_text_is_left_alone(text):
    assert hide_passwords(text) == text
