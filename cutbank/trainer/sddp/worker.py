"""A learner in a process of its own. Between quick LPs, threads would spend much of their time waiting for Python."""

import atexit
import logging
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.approximation import NewRows
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.parallel import LearnerHandle, LocalPool, Order, Report, Runner
from cutbank.trainer.settings import Solver

IDLE_SECONDS = 60.0
"""How long a process waits for another training before it ends."""

_LOOK_SECONDS = 0.02
_HALT, _DONE = "halt", "done"
_idle: "list[Worker]" = []


class Worker:
    """Whatever keeps the process from working, a thread takes its place."""

    def __init__(self, solver: Solver) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._connection, self._waiting = Connection(ours.detach()), False
            command = [
                sys.executable,
                "-P",
                "-c",
                f"from {__name__} import serve; serve({theirs.fileno()}, {solver!r})",
            ]
            self._process = subprocess.Popen(
                command,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # an interrupt is for the caller, who then ends the round
            )
        self._context: Context | None = None

    @classmethod
    def at_hand(cls, solver: Solver, *, start: bool) -> "Worker | None":
        """One that an earlier training left, or with `start` a new one, if this interpreter can be run again."""
        while _idle:
            if (worker := _idle.pop())._process.poll() is None:
                return worker
            worker.end()
        if start and os.name == "posix" and Path(sys.executable or "").name.startswith("python"):
            with suppress(OSError):
                return cls(solver)
        return None

    def learner(self, context: Context, slope: float, halt: Callable[[], bool], spare: LocalPool) -> LearnerHandle:
        """A new learner in the place of any that it had. `spare` gives the one that goes on if the process ends."""
        try:
            same, self._context = self._context is context, context
            self._connection.send((None if same else (context.graph.problem, context.settings), slope))
        except Exception:  # a user's own risk measure may not be one that pickles
            self.end()
        known, instead = list[NewRows](), list[LearnerHandle]()

        def start(order: Order) -> Callable[[], Report]:
            if instead:
                return instead[0](order)
            known.extend(order.news)
            with suppress(OSError):
                self._waiting = True
                self._connection.send(order)

            def wait() -> Report:
                if (report := self._report(halt)) is None:
                    instead.append(spare(context, slope))
                    return instead[0](order._replace(news=known))()
                known.extend(report.learned)
                return report

            return wait

        return start

    def _report(self, halt: Callable[[], bool]) -> Report | None:
        try:
            while not self._connection.poll(_LOOK_SECONDS):
                if halt():
                    self._connection.send(_HALT)
                    break
            answer = self._connection.recv()
        except (OSError, EOFError):
            logging.getLogger("cutbank").info("A learner's process is lost, so a thread goes on in its place.")
            self.end()
            return None
        self._waiting = False
        if isinstance(answer, Exception):
            raise answer
        assert isinstance(answer, Report)
        return answer

    def release(self) -> None:
        """Keep it for the next training, unless it is in the middle of a task."""
        self._context = None
        with suppress(OSError):
            if not self._waiting:
                self._connection.send(_DONE)
                _idle.append(self)
                return
        self.end()

    def end(self) -> None:
        self._connection.close()
        self._process.kill()
        self._process.wait()


def serve(descriptor: int, solver: Solver) -> None:
    """The process's own loop. Any message, and the caller's end, halts the task under way."""
    connection, runner = Connection(descriptor), None
    Resolver.load(solver)
    while connection.poll(None if runner else IDLE_SECONDS):
        message: Any = connection.recv()
        if isinstance(message, Order):
            assert runner is not None
            try:
                answer: Report | Exception = runner.run(message, connection.poll)
            except Exception as error:
                answer = error
            connection.send(answer)
        elif isinstance(message, tuple):
            given, slope = message
            runner = Runner(runner.context, slope) if runner and not given else Runner.of(given[0], given[1], slope)
        elif message == _DONE:
            runner = None


@atexit.register
def _end_idle() -> None:
    while _idle:
        _idle.pop().end()


if os.name == "posix":
    os.register_at_fork(after_in_child=_idle.clear)
