"""One command in a process of its own.

A crash or a leak then ends with the job, and each job sees the project's files as they are now.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from cutbank.config.project import Config
from cutbank.config.secrecy import scrub
from cutbank.scheduler import logs
from cutbank.scheduler.service import lifeline

_KILL = 9
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}


@dataclass
class JobResult:
    """How a job ended. `status` is its exit status, or minus the signal that ended it.

    `events` names those it logged, `error` is its last word on what went wrong, and `stopped` says we ended it.
    """

    status: int = 0
    events: set[str] = field(default_factory=set)
    error: str = ""
    stopped: bool = False


def run_job(config: Config, arguments: Sequence[str], stop: Callable[[], bool]) -> JobResult:
    """Run `cutbank` on a project and relay its log. Once `stop()` is true it is told to save its work and end."""
    command = [sys.executable, "-P", "-m", "cutbank", "-C", str(config.folder), *arguments]
    try:
        # In a session of its own, Ctrl-C reaches it only through us. A second signal would cut its checkpoint short.
        process = subprocess.Popen(
            command,
            env={**os.environ, logs.VARIABLE: "json", lifeline.VARIABLE: "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        return JobResult(1, error=f"no process could be started: {error.strerror}")
    outcome, asked_at = JobResult(), 0.0
    relay = threading.Thread(target=_relay, args=(process.stderr, config, outcome), daemon=True)
    relay.start()
    while process.poll() is None:
        if not outcome.stopped and stop():
            outcome.stopped, asked_at = True, time.monotonic()
            process.terminate()
        elif outcome.stopped and time.monotonic() > asked_at + lifeline.SECONDS_TO_STOP:
            process.kill()
        time.sleep(0.05)
    if process.stdin:
        process.stdin.close()
    relay.join(2.0)  # something that it started may keep the pipe open
    outcome.status = process.returncode
    if outcome.status < 0:
        outcome.error = f"its process was ended by signal {-outcome.status}"
        if outcome.status == -_KILL and not outcome.stopped:
            outcome.error += ", which is what the system sends when memory runs out"
    return outcome


def _relay(pipe: IO[bytes], config: Config, outcome: JobResult) -> None:
    with pipe:
        for raw in pipe:
            if text := raw.decode(errors="replace").rstrip():
                entry = _entry(text) | {"project": config.name}
                name, message = str(entry.pop("event")), scrub(str(entry.pop("message")), config)
                outcome.events.add(name)
                if name in ("error", "output"):
                    outcome.error = message.removeprefix("Error: ")
                logs.event(name, message, _LEVELS.get(str(entry.pop("level", "")), logging.INFO), **entry)


def _entry(text: str) -> dict[str, Any]:
    """A line of the job's log. Anything else, such as a traceback or a library's warning, becomes one."""
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        entry = None
    if isinstance(entry, dict) and {"event", "message"} <= entry.keys():
        return entry
    return {"event": "output", "level": "warning", "message": text}
