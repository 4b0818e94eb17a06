"""Problems with known optima: the storage's from one LP over the tree, the inventory's from dynamic programming."""

import json
from pathlib import Path

import pytest

CASES = Path(__file__).parent
SHARED_CASES = CASES.parents[2] / "shared" / "cases"
OPTIMA = json.loads((CASES / "optima.json").read_text())
HIDDEN = [["orderA", "orderB"], ["sellA", "sellB"]]


def optimum(file, risk="expectation", hidden=None):
    return next(
        row["optimum"] for row in OPTIMA if (row["file"], row["risk"], row.get("hidden")) == (file, risk, hidden)
    )


def shared_case(name):
    if not (SHARED_CASES / name).exists():
        pytest.skip(f"needs ../shared/cases/{name}")
    return SHARED_CASES / name


def assert_brackets(result, value, gap):
    """The bounds hold the value, but for the solvers' own 1e-9, and prove the gap."""
    slack = 1e-9 * max(1, abs(value))
    assert result.lower_bound - slack <= value <= result.upper_bound + slack
    assert (result.status, result.certificate) == ("converged", "proven")
    assert result.upper_bound - result.lower_bound <= gap * max(abs(result.lower_bound), abs(result.upper_bound))
