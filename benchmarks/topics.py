"""Finding the topics, and measuring one of them in a fresh process."""

import ast
import importlib
import json
import resource
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.figure import SHARED, Figure

FOLDER = Path(__file__).resolve().parent


class UnavailableError(Exception):
    """A topic raises this when something optional that it needs is missing. The message says what."""


@dataclass(frozen=True)
class Run:
    """The figures of one repeat, the last being its peak memory; or those that it gave before it stopped, and why."""

    figures: list[Figure]
    skipped: str = ""
    failed: str = ""


def find_topics() -> dict[str, str]:
    """The modules that define `measure`, each with its docstring's first line. None is imported."""
    topics = {}
    for path in sorted(FOLDER.glob("*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(each, ast.FunctionDef) and each.name == "measure" for each in module.body):
            topics[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return topics


def peak_memory() -> float:
    """Of this process so far, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@contextmanager
def watching_memory() -> Iterator[Callable[[], float]]:
    """Gives the peak so far of this process and its learners' together, in MB, as seen five times a second."""
    own, seen, done = psutil.Process(), [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error):
                seen.append(sum(each.memory_info().rss for each in (own, *own.children())) / 2**20)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield lambda: max(seen)
    finally:
        done.set()


def run_topic(topic: str, quick: bool) -> Run:
    """Whatever the topic prints goes to stderr, so that stdout holds the tables alone."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "figures"
        path.touch()
        code = f"from benchmarks.topics import _record; _record({topic!r}, {quick}, {str(path)!r})"
        status = subprocess.run([sys.executable, "-c", code], cwd=FOLDER.parent, stdout=sys.stderr).returncode
        lines = [json.loads(line) for line in path.read_text().splitlines()]
    figures = [Figure(**line) for line in lines if "name" in line]
    ending = lines[-1] if lines else {}
    failed = ending.get("failed", f"its process ended with status {status}") if status else ""
    return Run(figures, ending.get("skipped", ""), failed)


def _record(topic: str, quick: bool, path: str) -> None:
    with Path(path).open("w", buffering=1) as file:

        def write(**fields: object) -> None:
            print(json.dumps(fields, default=float), file=file)

        try:
            for figure in importlib.import_module(f"benchmarks.{topic}").measure(quick):
                write(**vars(figure))
            write(name="peak memory of the topic's own process", value=peak_memory(), unit="MB")
        except UnavailableError as error:
            write(skipped=str(error))
        except Exception as error:
            if not SHARED.is_dir() and str(SHARED) in str(error):
                write(skipped=f"there is no data folder {SHARED}; CUTBANK_BENCHMARK_DATA names another")
            else:
                write(failed=f"{type(error).__name__}: {error}")
                raise
