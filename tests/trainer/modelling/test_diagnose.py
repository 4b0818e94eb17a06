import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import cutbank
from cutbank.trainer.modelling import diagnose

NOTHING = np.zeros(0)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def reservoir(stage, _=None):
    level, use = stage.state("level", upper=10), stage.control("use", upper=2)
    others = stage.controls("other", range(30), upper=1)
    stage.constraint(sum(others.values()) >= 3, "bystander")
    stage.constraint(level.outgoing + use == level.incoming + stage.noise("inflow"), "balance")
    stage.objective(level.outgoing + use)


def test_the_conflict_and_the_lp_are_given(tmp_path):
    stage = cutbank.Stage()
    reservoir(stage)
    lines = str(diagnose.infeasible("may", stage.compile(), 3, np.array([5.0]), np.array([8.0]))).splitlines()
    assert "node 'may', outcome 3 (inflow = 5), with incoming state level = 8" in lines[0]
    assert [line.strip() for line in lines if line.startswith("  ")] == [
        "constraint 'balance': level + use = 13",
        "upper bound: level <= 10",
        "upper bound: use <= 2",
    ]
    file = Path(lines[-1].removeprefix("The LP is in "))
    assert file.parent == tmp_path
    assert "r1e_balance: +1 x0_level +1 x1_use = 13 Bounds +0 <= x0_level <= +10" in " ".join(file.read_text().split())


@pytest.mark.parametrize("seed", range(5))
def test_the_conflict_is_irreducible(seed):
    random = np.random.default_rng(seed)
    matrix, limits = random.normal(size=(25, 3)), random.normal(size=25) - 1
    stage = cutbank.Stage()
    columns = stage.controls("x", range(3), lower=-np.inf).values()
    for row in range(25):
        stage.constraint(sum(a * x for a, x in zip(matrix[row], columns, strict=True)) <= limits[row], str(row))
    message = str(diagnose.infeasible("n", stage.compile(), None, NOTHING, NOTHING))
    named = [int(row) for row in re.findall(r"constraint '(\d+)'", message)]

    def feasible(rows):
        return linprog(np.zeros(3), matrix[rows], limits[rows], bounds=(None, None)).success

    assert not feasible(named)
    assert all(feasible([row for row in named if row != dropped]) for dropped in named)


def test_a_risk_limit_is_named_and_a_feasible_stage_is_not_blamed():
    stage = cutbank.Stage()
    stage.control("hold", lower=1)
    lp = stage.compile()
    assert "risk limit 'loss': 2 hold <= 1" in str(
        diagnose.infeasible("n", lp, None, NOTHING, NOTHING, [("loss", np.array([2.0, -1.0]))])
    )
    assert "the cause is numerical" in str(diagnose.infeasible("n", lp, None, NOTHING, NOTHING))


@pytest.mark.parametrize("solver", ["auto", "ortools"])
def test_training_reports_an_infeasible_outcome(solver):
    problem = cutbank.linear_graph(
        reservoir, 2, initial_state={"level": 0}, noise=lambda t: {"inflow": [1, 20, 2] if t else 0}
    )
    with pytest.raises(cutbank.InfeasibleError, match=r"(?s)node '1', outcome 1 \(inflow = 20\).*'balance'"):
        cutbank.train(problem, solver=solver, iterations=20)


@pytest.mark.parametrize("solver", ["auto", "ortools"])
def test_training_names_an_unbounded_variable(solver):
    def build(stage, t):
        reservoir(stage)
        stage.objective(-t * stage.control("export"))

    problem = cutbank.linear_graph(build, 2, initial_state={"level": 0}, noise={"inflow": 1})
    with pytest.raises(cutbank.UnboundedError, match=r"'export' moves, at node '1'"):
        cutbank.train(problem, solver=solver, iterations=20)
