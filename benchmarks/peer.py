"""brazil-12 against Novomodelo, with cuts only and one thread, to a lower bound of 16.55 million.

Install `novomodelo-python` in an environment of its own (Python 3.12 or later), and name that environment's interpreter
in CUTBANK_PEER_PYTHON. Neither side's time includes reading the case or loading the solver.
"""

import json
import math
import os
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from benchmarks.brazil import GOAL, QUICK_GOAL, SEEDS
from benchmarks.figure import SHARED, Figure
from benchmarks.peer_case import HOURS, write_case
from benchmarks.problems import brazil
from benchmarks.timing import to_bound
from benchmarks.topics import UnavailableError

SELECTIONS = {
    "level-1 cut selection": {"method": "level1", "check_frequency": 1},
    "dynamic cut selection": {"method": "dynamic"},
}
"""The peer is timed with each, and the ratio takes the faster."""

AGREEMENT = 1e-6
"""How near, relatively, the peer's bound must come to an exact optimum."""


def measure(quick: bool) -> Iterator[Figure]:
    python, problem = interpreter(), brazil()
    goal, seeds = (QUICK_GOAL, SEEDS[:1]) if quick else (GOAL, SEEDS)
    with tempfile.TemporaryDirectory() as folder:
        yield _confirm(python, Path(folder) / "brazil-3")
        case, timings = Path(folder) / "brazil-12", []
        write_case(problem, case)
        for name, selection in SELECTIONS.items():
            overrides = {"training.cut_selection.selection": selection}
            ends = [train(python, case, goal * HOURS, {**overrides, "training.tree_seed": seed}) for seed in seeds]
            if any(end["lower_bound"] < goal * HOURS for end in ends):
                raise RuntimeError(f"with {name} the peer stopped short of the bound: {ends}")
            timings.append(statistics.median(end["wall_time_ms"] / 1000 for end in ends))
            label = f"Novomodelo {ends[0]['version']}, {name}"
            yield Figure(f"{label}: to {goal / 1e6:g} million, median over seeds", timings[-1], "s")
            yield Figure(f"{label}: iterations", statistics.median(end["iteration"] for end in ends), "")
    seconds, iterations = to_bound(problem, goal, seeds)
    yield Figure(f"Cutbank: to {goal / 1e6:g} million, median over seeds", seconds, "s")
    yield Figure("Cutbank: iterations", iterations, "")
    yield Figure("the peer at its faster over Cutbank", min(timings) / seconds, "x", "at least 10")


def interpreter() -> str:
    if not (given := os.environ.get("CUTBANK_PEER_PYTHON")):
        raise UnavailableError("set CUTBANK_PEER_PYTHON to a Python interpreter that has novomodelo-python installed")
    python = shutil.which(given)
    if not python or subprocess.run([python, "-I", "-c", "import novomodelo"], capture_output=True).returncode:
        raise UnavailableError(f"CUTBANK_PEER_PYTHON is {given}, which is no interpreter that can import novomodelo")
    return python


def _confirm(python: str, case: Path) -> Figure:
    """Both sides must be solving the same problem. The peer trains on, so that it could also pass the optimum."""
    optima = json.loads((SHARED / "cases/optima.json").read_text())
    (optimum,) = (each["optimum"] for each in optima if each["file"] == "brazil-3.sof.json")
    write_case(brazil(3), case)
    end = train(python, case, math.inf, {}, 300)
    error = abs(end["lower_bound"] / HOURS / optimum - 1)
    if not error <= AGREEMENT:
        raise RuntimeError(f"on brazil-3 the peer's bound is {end['lower_bound'] / HOURS}, and the optimum {optimum}")
    return Figure("the peer's bound on brazil-3: relative distance from the optimum", error, "", f"under {AGREEMENT:g}")


def train(python: str, case: Path, goal: float, overrides: Mapping[str, object], most: int = 2000) -> dict[str, Any]:
    overrides = {**overrides, "training.stopping_rules": [{"type": "iteration_limit", "limit": most}]}
    script = Path(__file__).with_name("peer_training.py")
    command = [python, "-I", str(script), str(case), str(goal), json.dumps(overrides)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
