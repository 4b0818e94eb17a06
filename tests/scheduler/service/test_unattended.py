"""Hooks, metrics, logs and the check, as `cutbank run` and `status` give them."""

import base64
import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest

from cutbank.cli import main
from cutbank.scheduler.channels.hooks import HookError, call_command, call_webhook
from cutbank.scheduler.project import open_project
from cutbank.scheduler.service.prometheus import render
from tests.scheduler.small import dump, fuel, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the hooks here are POSIX programs")

TELL = ["tee", "-a", "told"]


@pytest.fixture
def webhook(monkeypatch):
    """A server of this test's own. It keeps what it is sent, and answers with `status`, or for None not at all."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.seen.append(
                (self.path, self.headers, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            )
            if server.status is None:
                ended.wait()
                return
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "*")
    ended = threading.Event()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.status, server.host = [], 200, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        ended.set()
        server.shutdown()


def project(tmp_path, database_url=None, name="tank", until="2020-02", **tables):
    folder = write(tmp_path / name, database_url, schedule={"files": "*.csv", "settle": 0}, **tables)
    fuel()[:until].to_csv(folder / "fuel.csv")
    return folder


def run(folder, *arguments):
    return main(["run", "-C", str(folder), *arguments])


def told(folder):
    return [json.loads(line) for line in (folder / "told").read_text().splitlines()]


def gauges(folder):
    lines = (folder / "cutbank.prom").read_text().splitlines()
    return {line.split("{")[0].removeprefix("cutbank_"): float(line.split()[-1]) for line in lines if line[0] != "#"}


def test_a_run_tells_both_hooks_and_the_metrics_and_a_second_changes_nothing(tmp_path, database_url, webhook, capsys):
    name = "a \"b\" $(touch c); 'd'"
    notify = {"command": TELL, "webhook": f"http://ann:p%40ss@{webhook.host}/in?key=1", "metrics": "cutbank.prom"}
    folder = project(tmp_path, database_url, name, notify=notify)
    assert run(folder, "--json") == 0
    printed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    for notices in (told(folder), [document for _, _, document in webhook.seen]):
        assert [{key: notice[key] for key in printed[0]} for notice in notices] == printed
        assert [(notice["event"], notice["project"]) for notice in notices] == [("decision", name)] * 2
    path, headers, _ = webhook.seen[0]
    assert (path, headers["Authorization"]) == ("/in?key=1", f"Basic {base64.b64encode(b'ann:p@ss').decode()}")
    expected = {"last_run_success": 1, "decisions": 2, "periods_due": 0, "decision_gap_ratio": printed[1]["gap"]}
    assert expected.items() <= gauges(folder).items()
    with open_project(folder) as opened:
        before = dump(opened)
        assert run(folder) == 0
        assert (dump(opened), len(told(folder)), len(webhook.seen)) == (before, 2, 2)
    assert not [*folder.glob("c"), *folder.glob(".*")]


def test_a_failing_hook_loses_no_decision_and_gets_them_later_in_order(tmp_path, webhook):
    folder = project(tmp_path, notify={"command": TELL, "webhook": f"http://{webhook.host}", "metrics": "cutbank.prom"})
    webhook.status = 503
    assert run(folder) == 0
    assert (gauges(folder)["decisions_undelivered"], len(told(folder)), len(webhook.seen)) == (2, 2, 1)
    webhook.status = 204
    assert run(folder) == 0
    assert [document["period"] for _, _, document in webhook.seen[1:]] == ["2020-01", "2020-02"]
    assert (gauges(folder)["decisions_undelivered"], len(told(folder))) == (0, 2)


def test_a_new_hook_is_not_told_the_past(tmp_path):
    assert run(project(tmp_path, until="2020-01")) == 0
    folder = project(tmp_path, notify={"command": TELL})
    assert run(folder) == 0
    assert [notice["period"] for notice in told(folder)] == ["2020-02"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how a file is open")
def test_no_period_is_skipped_while_its_file_is_being_written(tmp_path):
    folder = project(tmp_path, until="2019-12", data={"start": "2020-01", "missing_periods": "skip"})
    fuel()["2020-02":"2020-02"].to_csv(folder / "february.csv")
    with (folder / "january.csv").open("w") as file:
        assert run(folder) == 0
        fuel()["2020-01":"2020-01"].to_csv(file)
    assert run(folder) == 0
    with open_project(folder) as opened:
        assert [each.period for each in opened.decisions()] == ["2020-01", "2020-02"]


def test_failures_are_told_but_a_busy_project_is_none(tmp_path):
    training = {"iterations": 0, "at_deadline": "hold"}
    notify = {"command": TELL, "events": ["failure"], "metrics": "cutbank.prom"}
    folder = project(tmp_path, notify=notify, training=training)
    (folder / "junk.csv").write_text("junk")
    with open_project(folder) as other, other.records().lease():
        assert run(folder) == 4
    assert not [*folder.glob("told"), *folder.glob("*.prom")]
    (folder / "tank.py").rename(folder / "away.py")
    assert run(folder) == 2
    assert [gauges(folder)[name] for name in ("last_run_success", "files_refused", "periods_due")] == [0, 1, 2]
    (folder / "away.py").rename(folder / "tank.py")
    assert run(folder, "--iterations", "1", "--gap", "0") == 3
    assert run(folder, "--iterations", "1000") == 0
    assert [notice["kind"] for notice in told(folder)] == ["file", "run", "held"]
    assert "tank.py" in told(folder)[1]["error"]
    assert gauges(folder)["last_run_success"] == 1


@pytest.mark.parametrize("log", ["json", ""])
def test_no_secret_is_shown_sent_or_stored(tmp_path, webhook, capsys, monkeypatch, log):
    """The database's host is an empty folder, where no server has its socket. The command repeats all it knows."""
    monkeypatch.setenv("CUTBANK_LOG", log)
    monkeypatch.setenv("CUTBANK_WEBHOOK", f"http://ann:s3cret1@{webhook.host}/hooks/s3cret2?token=s3cret3")
    command = ["sh", "-c", 'cat >> told; echo "$CUTBANK_DATABASE $CUTBANK_WEBHOOK" >&2; exit 9']
    folder, webhook.status = project(tmp_path, notify={"command": command, "metrics": "cutbank.prom"}), 500
    assert run(folder) == 0
    assert main(["status", "--json", "-C", str(folder)]) == 0
    monkeypatch.setenv("CUTBANK_DATABASE", f"postgresql://ann:s3cret4@/plans?host={tmp_path}")
    assert run(folder) == 1
    printed = capsys.readouterr()
    assert (printed.err.count("exited with status 9"), printed.err.count("answered with status 500")) == (2, 2)
    assert (told(folder)[-1]["kind"], gauges(folder)["database_up"]) == ("run", 0)
    assert "s3cret" not in printed.out + printed.err + json.dumps([document for _, _, document in webhook.seen])
    assert not [file.name for file in folder.iterdir() if file.is_file() and b"s3cret" in file.read_bytes()]
    if log:
        events = [json.loads(line)["event"] for line in printed.err.splitlines()]
        assert (events.count("decision"), events[0], events[-1]) == (2, "ingested", "error")


def test_a_command_is_ended_at_its_limit_with_its_children(tmp_path):
    with pytest.raises(HookError, match="was ended after 1 s"):
        call_command(["sh", "-c", "sleep 600 & echo $! > pid; wait"], bytes(10**6), tmp_path, 1)
    pid = int((tmp_path / "pid").read_text())
    children = [psutil.Process(pid)] if psutil.pid_exists(pid) else []
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, 1)[1])
    with pytest.raises(HookError, match="cannot be started"):
        call_command(["./absent"], b"{}", tmp_path, 1)


@pytest.mark.parametrize(("status", "message"), [(None, "did not answer"), (302, "status 302"), (404, "status 404")])
def test_a_webhook_must_accept_in_time(webhook, status, message):
    webhook.status = status
    with pytest.raises(HookError, match=message):
        call_webhook(f"http://{webhook.host}/", b"{}", 60 if status else 0.1)


def test_labels_are_escaped():
    assert 'cutbank_database_up{project="a\\\\b\\"c\\nd"} 0\n' in render('a\\b"c\nd', None, succeeded=False)


def test_metrics_that_cannot_be_written_lose_no_decision(tmp_path, capsys):
    assert run(project(tmp_path, notify={"metrics": "tank.py/cutbank.prom"}), "--json") == 0
    printed = capsys.readouterr()
    assert (len(printed.out.splitlines()), "metrics cannot be written" in printed.err) == (2, True)


def test_the_check_fails_while_a_decision_is_overdue_and_imports_nothing_heavy(tmp_path, capsys):
    folder = project(tmp_path, notify={"command": TELL})
    assert run(folder, "--until", "2020-01") == 0
    capsys.readouterr()
    assert main(["status", "--check", "--json", "-C", str(folder)]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["overdue"] is True
    assert "2020-02 is overdue since 2020-03-01T03:00" in printed.err
    assert run(folder) == 0
    heavy = "{'pandas', 'scipy', 'numba', 'ortools', 'alembic', 'apscheduler', 'urllib.request'}"
    code = (
        f"import sys, cutbank.cli as c; sys.exit(c.main(['status', '--check']) or [*{heavy} & {{*sys.modules}}] or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
