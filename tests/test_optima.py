import json

import pytest

import cutbank
from tests.cases.known import CASES, OPTIMA, assert_brackets, shared_case

SOLVERS = ("auto", "ortools")
# GLOP takes a minute over the hidden row. Smaller hidden problems hold it against the extensive form.
ROWS = [
    pytest.param(
        row,
        solver,
        id=f"{row['file']}-{'hidden' if 'hidden' in row else row['risk']}-{solver}",
        marks=[pytest.mark.slow] * (solver == "ortools"),
    )
    for row in OPTIMA
    for solver in SOLVERS[: 1 if "hidden" in row else 2]
]


@pytest.mark.parametrize(("row", "solver"), ROWS)
def test_known_optima_are_bracketed_without_hints(row, solver):
    gap = 1e-3 if "hidden" in row else 1e-6
    problem = cutbank.read_stochoptformat(CASES / row["file"], risk=row["risk"], hidden=row.get("hidden", ()))
    history = []
    _, result = cutbank.train(problem, gap=gap, solver=solver, iterations=2000, progress=history.append)
    assert_brackets(result, row["optimum"], gap)
    lower = [step.lower_bound for step in history if step.lower_bound is not None]
    assert max(lower) <= row["optimum"] + 1e-9 * abs(row["optimum"])


@pytest.mark.parametrize("solver", ["auto", pytest.param("ortools", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("file", "gap"), [("news_vendor.sof.json", 1e-6), ("brazil-3.sof.json", 1e-5)])
def test_published_problems_are_bracketed_without_hints(file, gap, solver):
    (row,) = [row for row in json.loads(shared_case("optima.json").read_text()) if row["file"] == file]
    _, result = cutbank.train(cutbank.read_stochoptformat(shared_case(file)), gap=gap, solver=solver, iterations=2000)
    assert_brackets(result, row["optimum"], gap)
