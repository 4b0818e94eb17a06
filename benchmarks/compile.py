"""The solver's first use, which compiles it into an empty cache, and its second."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.figure import Figure

LOAD = """
import time
from cutbank.trainer.lp.resolver import Resolver
started = time.perf_counter()
Resolver.load("auto")
print(time.perf_counter() - started)
"""


def measure(quick: bool) -> Iterator[Figure]:
    """There is one solver to compile, so `quick` changes nothing."""
    with tempfile.TemporaryDirectory() as cache:
        for name, announced, target in (("first use", True, "under 45"), ("from the cache", False, "")):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            done = subprocess.run([sys.executable, "-c", LOAD], env=environment, capture_output=True, text=True)
            if done.returncode or ("Compiling" in done.stderr) != announced:
                raise RuntimeError(f"{name}: compiling should be announced on first use alone; got {done.stderr!r}")
            yield Figure(name, float(done.stdout), "s", target)
