"""Faults that a forked run arranges for itself before it starts."""

import itertools
import os
import signal
import threading
from contextlib import contextmanager

from cutbank.scheduler.cycle import loop
from cutbank.store.database import Database
from cutbank.store.lease import Lease
from cutbank.store.projects import Records
from cutbank.store.runs import Runs


def pause_before_logging(period):
    """Hold a short lease, and stop with this period's decision made but not logged."""
    lease, renew, entry, renewing = Records.lease, Lease._renew, loop._entry, threading.Lock()

    def guarded(self, connection):
        with renewing:
            return renew(self, connection)

    def pausing(*arguments):
        made = entry(*arguments)
        if made.period == period:
            with renewing:  # a pause inside a write is another case, which the store's tests cover
                os.kill(os.getpid(), signal.SIGSTOP)
        return made

    Records.lease, Lease._renew, loop._entry = lambda self: lease(self, 1.0), guarded, pausing


def die_before_ending():
    """Be killed with all the work done, but the run not yet logged as ended."""
    Runs._finish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)


def drop_connection(number):
    """Have the server end the connection with this write transaction about to commit."""
    write, counter = Database.write, itertools.count(1)

    @contextmanager
    def dropping(self, *arguments, **keywords):
        with write(self, *arguments, **keywords) as connection:
            yield connection
            if next(counter) == number:
                connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")

    Database.write = dropping


def limit_files(size):
    """Have the system refuse to write beyond this size in any file."""
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
