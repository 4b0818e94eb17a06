"""Brazil's four regions under four processes: fitted on 1931 to 1982, and run on the inflows of 1984 to 2013."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cutbank
from cutbank.ingest import read_table
from cutbank.models import build_model, options_class
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Plan, Planner
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.specs import ProcessSpec
from examples.command import Tables, run

NAMES = tuple(f"inflow_{region}" for region in range(4))
FITTED_UNTIL, FIRST, LAST = "1982-12", "1984-01", "2013-12"  # three regions have no values for 1983
DISCOUNT = 0.9906
ITERATIONS = 60
SEEDS = (0, 1, 2)
# Each gives a stage twenty outcomes.
PROCESSES: dict[str, dict[str, object]] = {
    "independent": {"samples": 20},
    "hmm": {"regimes": 2, "samples": 10},
    "lattice": {"nodes": 20},
    "autoregressive": {"samples": 20},
    "autoregressive, order 1": {"kind": "autoregressive", "samples": 20, "order": 1},
}


def inflows(folder: Path) -> History:
    series = [cutbank.read(folder / f"hist_{region}.csv").frame["value"] for region in range(len(NAMES))]
    frame = pd.concat(series, axis=1, sort=True)
    return History.from_rows(pd.DatetimeIndex(frame.index).strftime("%Y-%m"), NAMES, frame.to_numpy(), "month")


def followed(policy: cutbank.Policy, plan: Plan, process: Process, history: History) -> Iterator[tuple[float, float]]:
    """Each month's cost and load shed, from the first on, at the node and the lags that the observations give."""
    problem, lattice = plan.problem, plan.lattice
    assert lattice is not None
    periods = history.between(FIRST, history.last).periods
    state, belief = dict(problem.initial_state), process.belief_at(history, FIRST)
    for step, period in enumerate(periods, -1):
        seen = history.observation(period)
        if step < 0:
            node, seen = plan.nodes[0][0], None
        else:
            belief, at = process.update(belief, period, seen), plan.layer_at(step)
            node = plan.nodes[at + 1][int(process.probabilities(belief).argmax())]
            if (recursion := lattice.layers[at].recursion) is not None:
                lags = np.array([[state[name] for name in recursion.lags.states]])
                outcome = recursion.outcomes(lags, np.array([[seen[name] for name in NAMES]]))
                seen = dict(zip(NAMES, outcome[0].tolist(), strict=True))
        decision = policy.decide(node, state, seen)
        state = decision.state
        yield decision.objective, sum(value for name, value in decision.values.items() if name.startswith("deficit"))


def study(data: Path, quick: bool) -> Tables:
    folder = data / "hydro" / "brazil"
    history = inflows(folder).until("1985-12" if quick else LAST)
    keys = {"kind": "hydrothermal", "tables": ".", "periodic": True, "discount": 0.8 if quick else DISCOUNT}
    options = options_class("hydrothermal").model_validate(keys)
    planner = Planner(
        build_model(options, folder=folder, columns=NAMES, read_table=read_table), "month", options.horizon
    )
    rows = {}
    for kind, own in PROCESSES.items():
        spec = ProcessSpec.model_validate({**options.process_defaults(), "kind": kind, **own})
        for seed in SEEDS[:1] if quick else SEEDS:
            process = load_process(fit_process(history.until(FITTED_UNTIL), spec, seed))
            plan = planner.plan(
                process, process.belief_at(history, FIRST), Situation(FIRST, history.observation(FIRST))
            )
            limit = 2 if quick else ITERATIONS
            policy, result = cutbank.train(plan.problem, bounds="outer", iterations=limit, threads=1, seed=seed)
            costs, shed = np.reshape(list(followed(policy, plan, process, history)), (-1, 12, 2)).sum(axis=1).T
            rows[kind, seed] = {
                "cost a year, m": costs.mean() / 1e6,
                "worst year, m": costs.max() / 1e6,
                "shed a year": shed.mean(),
                "years with shedding": (shed > 1).sum(),
                "lower bound, m": (result.lower_bound or 0.0) / 1e6,
                "seconds": result.seconds,
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    yield f"Each policy on {FIRST} to {history.last}, by process and seed", table
    yield "The means over the seeds", table.groupby(level=0, sort=False).mean()


if __name__ == "__main__":
    run(study, __doc__)
