from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cutbank
from cutbank.trainer.planning.model import Step
from examples import brazil_plants
from tests.models.chains import SHARED, planner_of

CASE = SHARED / "cases" / "brazil-plants-12.sof.json.gz"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CASE.exists(), reason="the real data are not here")]


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    """From the tables, in reais, and as it was written apart from this model, in millions."""
    brazil_plants.write(SHARED / "data", folder := tmp_path_factory.mktemp("brazil"))
    history, nodes = pd.read_csv(folder / "inflows.csv", index_col=0), {}
    model = planner_of(
        "hydro_network", history.columns, folder=folder, added_water_cost=brazil_plants.ADDED_WATER
    ).model
    for month in range(1, 13):
        rows = history.loc[[f"{year}-{month:02d}" for year in range(1997 if month > 1 else 2016, 2017)]]
        noise = cutbank.Noise(tuple(rows.columns), rows.to_numpy(float), np.full(len(rows), 1 / len(rows)))
        stage = model.stage(Step(f"2018-{month:02d}", "month", last=month == 12))
        nodes[str(month)] = cutbank.Node(stage, noise, {} if month == 12 else {str(month + 1): 0.9906})
    return cutbank.Problem(nodes, {"1": 1.0}, model.initial_state), cutbank.read_stochoptformat(CASE)


def test_a_dry_year_costs_the_same_as_in_the_independent_model(problems):
    def of_2001(problem):
        noises = {name: node.noise for name, node in problem.nodes.items()}
        one = {name: cutbank.Noise(each.names, each.values[:5][-1:]) for name, each in noises.items()}
        return replace(problem, nodes={name: replace(node, noise=one[name]) for name, node in problem.nodes.items()})

    ours, theirs = (cutbank.solve_extensive(of_2001(problem)).value for problem in problems)
    assert ours == pytest.approx(1e6 * theirs, rel=1e-6)


def test_the_bounds_agree_with_those_of_the_independent_model(problems):
    ours, theirs = (cutbank.train(each, bounds="sampled", gap=0.001, iterations=200)[1] for each in problems)
    assert ours.status == theirs.status == "converged"
    assert ours.lower_bound <= 1e6 * theirs.upper_bound and 1e6 * theirs.lower_bound <= ours.upper_bound
