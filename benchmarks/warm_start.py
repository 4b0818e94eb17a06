"""After a refit on twelve more months of Brazilian inflows: a warm start against a cold one, to the same gap."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figure import SHARED, Figure
from cutbank.ingest import read_table
from cutbank.models import build_model, options_class
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Planner
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.settings import Settings

FOLDER = SHARED / "data" / "hydro" / "brazil"
INFLOWS = tuple(f"inflow_{region}" for region in range(4))


def measure(quick: bool) -> Iterator[Figure]:
    """Each start is made from the tables' initial storage, at its own month's inflows and belief."""
    stages, samples = (6, 10) if quick else (12, 20)
    files = [FOLDER / f"hist_{region}.csv" for region in range(4)]
    inflows = [np.genfromtxt(file, delimiter=";", skip_header=1)[:, 1:].ravel() for file in files]
    history = History(INFLOWS, "month", "1931-01", np.column_stack(inflows))
    options = options_class("hydrothermal")(kind="hydrothermal", tables=".", stages=stages, discount=0.9906)
    model = build_model(options, folder=FOLDER, columns=INFLOWS, read_table=read_table)
    planner = Planner(model, "month", options.horizon)
    spec = ProcessSpec(regimes=2, samples=samples).with_defaults(**options.process_defaults())
    settings = Settings(gap=0.03, time_limit=300)

    fit, plans = None, []
    for period in ("2012-01", "2013-01"):
        fit = fit_process(history.until(period), spec, 1, fit)
        process = load_process(fit)
        situation = Situation(period, history.observation(period))
        plans.append(planner.plan(process, process.belief_at(history, period), situation))
    before, after = plans

    old = Policy(before.problem, settings=settings)
    old.train()
    learned = {node: old.learned(like) for node, like in after.like(old.outline.nodes).items()}
    cold = Policy(after.problem, settings=settings).train()
    warm = Policy(after.problem, settings=settings).train(warm_start=learned)
    for name, result in (("cold", cold), ("warm", warm)):
        yield Figure(f"{name} start after a refit: LP solves", result.lp_solves, "solves")
        yield Figure(f"{name} start after a refit: training", result.seconds, "s")
        yield Figure(
            f"{name} start after a refit: gap", 100 * (np.inf if result.gap is None else result.gap), "%", "<= 3"
        )
    target = "" if quick else "<= 0.5"  # the quick size closes its gap too soon for a warm start to matter
    yield Figure("LP solves of the warm start over the cold", warm.lp_solves / cold.lp_solves, "ratio", target)
