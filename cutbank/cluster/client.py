"""A Dask cluster, as workers for independent jobs and for the learners of one training.

Nothing on a worker matters: a lost job is run again, and a lost learner is rebuilt from its orders.
"""

from __future__ import annotations

import logging
import os
import pickle
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from cutbank.cluster import remote
from cutbank.errors import CutbankError, InputError

if TYPE_CHECKING:
    from cutbank.trainer.sddp.context import Context
    from cutbank.trainer.sddp.parallel import LearnerHandle, Order, Report

Result = TypeVar("Result")

LOCAL = "local"
CONNECT_SECONDS = 10.0
WORKER_SECONDS = 120.0
"""How long to wait while the cluster has no worker at all."""

_POLL_SECONDS = 0.5
_MOST_LOSSES = 3
_log = logging.getLogger("cutbank")


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """The cluster whose scheduler is at `address`, or with `local` a new one on this machine, with a worker a core."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask. In your clone of Cutbank, run: pip install ".[cluster]"') from None
    with ExitStack() as stack:
        target = stack.enter_context(local_cluster(os.cpu_count() or 1)) if address == LOCAL else address
        try:
            client = stack.enter_context(Client(target, timeout=CONNECT_SECONDS, set_as_default=False))  # type: ignore[no-untyped-call]
        except ValueError as error:
            raise InputError(f"{address!r} is not `local` or tcp://HOST:PORT: {error}") from None
        except OSError:
            raise CutbankError(f"no Dask scheduler answers at {address}") from None
        cluster = Cluster(client, remote=address != LOCAL)
        stack.callback(cluster.release)
        cluster.check_versions()
        yield cluster


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Worker processes that only this machine can reach, with no dashboard and no web page."""
    import dask
    from distributed import LocalCluster

    pages = {f"distributed.{part}.http.routes": list[str]() for part in ("scheduler", "worker")}
    with (
        tempfile.TemporaryDirectory(prefix="cutbank-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({**pages, "temporary-directory": scratch}),
        LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Dask opens an HTTP port even without a dashboard, on every interface unless told.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


class Cluster:
    """Give it to `tune` or `simulate_project` as `workers`, and to a training as `crew`."""

    def __init__(self, client: Any, *, remote: bool) -> None:
        self.client, self.remote = client, remote
        self._learners: list[_RemoteLearner] = []

    @property
    def paths(self) -> int:
        """The passes that fill it: one for each worker, and one here unless they share this machine's cores."""
        return max(2, len(self.workers()) + self.remote)

    def workers(self) -> list[str]:
        """The workers' addresses, once there is one."""
        deadline, told = time.monotonic() + WORKER_SECONDS, False
        with self._explained():
            while not (found := sorted(self.client.nthreads())):
                if time.monotonic() > deadline:
                    raise CutbankError(f"the cluster has had no worker for {WORKER_SECONDS:g} s")
                if not told:
                    _log.warning("Waiting for a worker to join the cluster.")
                told = True
                time.sleep(_POLL_SECONDS)
        return found

    def check_versions(self) -> None:
        """Refuse workers without this version of Cutbank: their cuts could be for another problem."""
        for address, found in self.client.run(version, "cutbank", workers=self.workers(), on_error="return").items():
            if found != version("cutbank") and not isinstance(found, OSError):
                has = f"Cutbank {found}" if isinstance(found, str) else "no Cutbank"
                raise InputError(f"the worker {address} has {has}: install version {version('cutbank')} there")

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        ended: SimpleQueue[Any] = SimpleQueue()
        with self._explained():
            # Sent as bytes, or Dask would search each job for tasks of its own.
            sent = (pickle.dumps(job) for job in jobs)
            waiting = {self.client.submit(remote.run_job, job, pure=False): at for at, job in enumerate(sent)}
            try:
                for future in waiting:
                    future.add_done_callback(ended.put)
                while waiting:
                    try:
                        future = ended.get(timeout=10 * _POLL_SECONDS)
                    except Empty:
                        self.workers()
                    else:
                        yield waiting.pop(future), future.result()
            finally:
                with suppress(Exception):
                    self.client.cancel(list(waiting))

    def __call__(self, context: Context, assumed_slope: float) -> LearnerHandle:
        """A new learner on the least busy worker. Those of an earlier training are let go."""
        if self._learners and (self._learners[0].context is not context or self._learners[0].slope != assumed_slope):
            self.release()
        self._learners.append(_RemoteLearner(self, context, assumed_slope))
        return self._learners[-1].start

    def release(self) -> None:
        """Free the workers' memory of every learner."""
        names, self._learners = [learner.name for learner in self._learners], []
        if names:
            with suppress(Exception):  # a worker that is out of reach drops its idle learners by itself
                self.client.run(remote.forget, names, on_error="ignore")

    def least_busy(self) -> str:
        homes = [learner.home for learner in self._learners]
        return min(self.workers(), key=homes.count)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker:
            raise CutbankError("one job was lost with several workers in turn: they may be short of memory") from None
        except (CancelledError, ClosedClientError, OSError) as error:
            raise CutbankError(
                f"the cluster failed. What was stored is kept, so run again. Dask said: {error}"
            ) from None


class _RemoteLearner:
    """The coordinator's end of a learner. It keeps every order, to replay them where the learner has to start over."""

    def __init__(self, cluster: Cluster, context: Context, slope: float) -> None:
        self._cluster, self.context, self.slope = cluster, context, slope
        self.name = secrets.token_hex(8)
        self.home: str | None = None
        self._orders: list[Order] = []

    def start(self, order: Order) -> Callable[[], Report]:
        self._orders.append(order)
        with self._cluster._explained():
            future = self._send()
        return lambda: self._wait(future)

    def _send(self) -> Any:
        origin, done = None, len(self._orders) - 1
        if self.home is None:
            origin, done = (self.context.graph.problem, self.context.settings, self.slope), 0
            self.home = self._cluster.least_busy()
        work = pickle.dumps(remote.Work(self.name, origin, done, self._orders[done:]))
        return self._cluster.client.submit(remote.run_job, work, workers=[self.home], pure=False)

    def _wait(self, future: Any) -> Report:
        with self._cluster._explained():
            for _ in range(_MOST_LOSSES):
                if (report := self._report(future)) is not None:
                    return report
                _log.warning("The worker %s was lost, so its learner is rebuilt from its orders.", self.home)
                future.cancel()
                self.home = None
                future = self._send()
        raise CutbankError("one pass was lost with several workers in turn: they may be short of memory")

    def _report(self, future: Any) -> Report | None:
        while True:
            try:
                report: Report | None = future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if self.home not in self._cluster.workers():
                    return None
            else:
                return report
