"""Processes with given scenarios, and short ways to build a model and its plan."""

from pathlib import Path

import numpy as np

from cutbank.ingest import read_table
from cutbank.ingest.layouts.records import read_sheets
from cutbank.models import build_model, options_class
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Planner
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.kinds import load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.risk.specs import parse_risk

SHARED = Path(__file__).resolve().parents[3] / "shared"


def chain(names, scenarios, transition=((1.0,),), *, belief="most_likely", weights=None, frequency="month"):
    """Regimes with `scenarios` (regimes, outcomes, names), or twelve such arrays, one for each month."""
    scenarios = np.asarray(scenarios, dtype=float)
    by_season = scenarios if scenarios.ndim == 4 else scenarios[None]
    count, width = len(transition), len(names)
    spec = ProcessSpec(regimes=count, belief=belief, seasons="month" if len(by_season) > 1 else "none")
    arrays = {f"scenarios_{season}": values for season, values in enumerate(by_season)}
    arrays |= dict.fromkeys(("initial", "occupancy", "belief"), np.full(count, 1 / count))
    arrays |= {"transition": transition, "means": np.zeros((count, width)), "covariances": [np.eye(width)] * count}
    arrays |= {"centre": np.zeros((len(by_season), width)), "scale": np.ones((len(by_season), width))}
    if weights is not None:
        arrays["weights"] = weights
    period = "2020-01" if frequency == "month" else "2020-01-06"
    details = {"spec": spec.fitting(), "names": names, "frequency": frequency, "first": period, "last": period}
    return load_process(Fit(details | {"seed": 0}, arrays))


def planner_of(kind, columns, *, folder=Path(), frequency="month", measure=None, regimes=None, known=(), **keys):
    options = options_class(kind).model_validate({"kind": kind, **keys})
    readers = {"read_table": read_table, "read_sheets": read_sheets}
    model = build_model(options, folder=folder, columns=columns, frequency=frequency, known=known, **readers)
    return Planner(
        model, frequency, options.horizon, *(each and parse_risk(each) for each in (measure, regimes)), known
    )


def plan_of(planner, process, observation, *, period="2020-01", belief=(1.0,), state=None, previous=None):
    return planner.plan(process, np.array(belief), Situation(period, observation, state, previous or {}))
