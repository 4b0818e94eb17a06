"""Commands in processes forked from one that has imported and compiled everything, so that they start at once."""

import json
import multiprocessing
import os
import sys
from multiprocessing import forkserver
from pathlib import Path

import pytest

from cutbank.cli import main

_CONTEXT = multiprocessing.get_context("forkserver" if sys.platform != "win32" else "spawn")
PATIENCE = 240  # the first use compiles the solver


def start_server():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # pools of threads do not survive a fork
            patch.setenv(name, "1")
        _CONTEXT.set_forkserver_preload(["tests.scheduler.warmed", "tests.scheduler.mishaps"])
        forkserver.ensure_running()


class Run:
    """`cutbank run --json`, under way once this is made. `mishap(*arguments)` is called in its process first."""

    def __init__(self, folder, mishap=None, *arguments):
        self._folder = folder
        ready, theirs = _CONTEXT.Pipe(duplex=False)
        self.process = _CONTEXT.Process(target=_run, args=(folder, theirs, mishap, arguments), daemon=True)
        self.process.start()
        theirs.close()
        with ready:
            assert ready.poll(PATIENCE)
            ready.recv()

    def status(self):
        self.process.join(PATIENCE)
        return self.process.exitcode

    def printed(self):
        """The decisions that it printed."""
        lines = (self._folder / f"{self.process.pid}.out").read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.endswith("\n")]

    def errors(self):
        return (self._folder / f"{self.process.pid}.err").read_text()


def _run(folder, ready, mishap, arguments):
    from cutbank.trainer.sddp import checkpoints

    checkpoints.CHECKPOINT_SECONDS = 0.0  # the periods are short, and faults are to land on checkpoints too
    for descriptor, suffix in ((1, "out"), (2, "err")):
        os.dup2(os.open(folder / f"{os.getpid()}.{suffix}", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    if mishap is not None:
        mishap(*arguments)
    ready.send(True)
    sys.exit(main(["run", "--json", "-C", str(folder)]))
