"""A system of one lake, one station and one plant, whose tables a test replaces."""

import cutbank
from cutbank.trainer.planning.model import Step
from tests.models.chains import plan_of, planner_of

SMALL = {
    "nodes": "node,demand\ntown,150",
    "lakes": "lake,max_storage,initial,inflow\nupper,500,100,river",
    "stations": "station,from,to,node,capacity,specific_power\ndam,upper,sea,town,200,2",
    "thermal": "plant,node,capacity,cost\ngas,town,200,50",
    "unserved": "cost\n1000",
}


def write_tables(folder, **tables):
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    for title, text in (SMALL | tables).items():
        if text is not None:
            (folder / "tables" / f"{title}.csv").write_text(text + "\n", encoding="utf-8")


def network(folder, *, keys=None, known=(), frequency="month", **tables):
    write_tables(folder, **tables)
    keys = {"stages": 1, **(keys or {})}
    return planner_of(
        "hydro_network", ["river", "rain", *known], folder=folder, frequency=frequency, known=known, **keys
    )


def stage_of(model, period="2020-01", frequency="month"):
    return model.stage(Step(period, frequency, last=True))


def one_period(folder, inflow, **changes):
    """January's decision, with nothing after it."""
    problem = plan_of(network(folder, **changes), None, {"river": inflow}).problem
    return cutbank.Policy(problem).decide(next(iter(problem.first)), problem.initial_state)
