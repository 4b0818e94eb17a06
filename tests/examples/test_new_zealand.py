"""The optima are those that JADE's own tests give, and one from an LP that was written apart from this model."""

from datetime import date

import numpy as np
import pytest

import cutbank
from cutbank.trainer.planning.model import Step
from examples import new_zealand
from examples.hydro_project import write_project
from tests.models.chains import SHARED, planner_of

DATA = SHARED / "data" / "hydro" / "new-zealand"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real data are not here")


def adjusted(inflows, length):
    """JADE's stand-in for memory: each week's deviation is that of the run of weeks that begins with it."""
    values = inflows.to_numpy()
    runs = sum(np.roll(values, -ahead, axis=0) for ahead in range(length))
    values, runs = (each.reshape(-1, 52, values.shape[1]) for each in (values, runs))
    wider = np.maximum(values.mean(axis=0) + (runs - runs.mean(axis=0)) / np.sqrt(length), 0)
    return inflows * 0 + (wider * values.mean(axis=0) / wider.mean(axis=0)).reshape(inflows.shape)


def problem_of(folder, case, start, weeks, years, *, length=1, first_known=False, lines=True):
    tables, history = new_zealand.tables(DATA / case), new_zealand.read_series(DATA / case, "inflows")[0]
    history = history.set_index(["year", "week"])
    tables["lines"]["capacity"] *= lines
    write_project(folder, "", tables, history)
    model = planner_of("hydro_network", history.columns, folder=folder, frequency="week").model
    drawn, nodes = adjusted(history, length) if length > 1 else history, {}
    for at in range(weeks):
        year, week = start[0] + (start[1] + at - 1) // 52, (start[1] + at - 1) % 52 + 1
        rows = history.loc[[start]] if first_known and not at else drawn.loc[[(each, week) for each in years]]
        step = Step(date.fromisocalendar(year, week, 1).isoformat(), "week", last=at == weeks - 1)
        noise = cutbank.Noise(tuple(rows.columns), rows.to_numpy(float), np.full(len(rows), 1 / len(rows)))
        nodes[str(at)] = cutbank.Node(model.stage(step), noise, {} if step.last else {str(at + 1): 1.0})
    return cutbank.Problem(nodes, {"0": 1.0}, model.initial_state)


@pytest.mark.parametrize(
    ("optimum", "arguments", "keys"),
    [
        (128_312_101.50, ("test1", (2008, 45), 20, [2008]), {}),
        (9_803_982_135.43, ("test1", (2008, 45), 20, [2008]), {"lines": False}),
        (47_193_083.00, ("test1", (2008, 45), 5, [2008, 2009]), {"length": 3, "first_known": True}),
        (138_197_246.86, ("test7", (2019, 1), 52, [2016]), {"first_known": True}),
        (73_499_967.52, ("test1", (2008, 45), 3, range(1997, 2008)), {"first_known": True}),
    ],
)
def test_the_published_optima_are_reached(tmp_path, optimum, arguments, keys):
    problem = problem_of(tmp_path, *arguments, **keys)
    assert cutbank.solve_extensive(problem).value == pytest.approx(optimum, rel=1e-8)


@pytest.mark.slow
def test_training_brackets_a_published_optimum(tmp_path):
    problem = problem_of(tmp_path, "test1", (2008, 45), 3, range(1997, 2008), first_known=True)
    result = cutbank.train(problem, gap=1e-6)[1]
    assert result.certificate == "proven" and result.status == "converged"
    assert result.lower_bound - 0.2 <= 73_499_967.52 <= result.upper_bound + 0.2
