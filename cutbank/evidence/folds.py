"""K-fold cross-validation over trajectories (Park, Jia and Hanasusanto)."""

from dataclasses import replace

import numpy as np

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.evidence import rollouts
from cutbank.evidence.metrics import Metrics, distribution, of_returns
from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.cycle.inputs import make_planner
from cutbank.scheduler.cycle.learning import process_spec
from cutbank.store.records import StoredSeries
from cutbank.trainer.arrays import Integers
from cutbank.trainer.memory_journal import MemoryJournal
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process


def cross_validate(config: Config, series: StoredSeries, first: str, folds: int) -> Metrics:
    """The metrics of each trajectory's discounted total, under a policy whose process was fitted without its fold.

    A trajectory is one plan long, and starts from the model's initial state.
    """
    columns = [
        name for name, column in zip(series.variables, series.values.T, strict=True) if np.isfinite(column).any()
    ]
    planner = make_planner(config, columns)
    model, stages = planner.model, config.model.horizon.stages
    if stages is None or not (steps := stages - 1 + model.closes):
        raise InputError("folds are made of trajectories as long as the plan: set `stages` under [model], to 2 or more")
    history = History.from_rows(series.periods, series.variables, series.values, config.data.frequency)
    if planner.known:
        raise InputError("folds have no dates at which forecasts of `known` columns were issued: tune by backtests")
    history = history.select(model.reads or columns).between(first, history.last)
    lags = planner.allows_lags(first, history.names)
    periods, totals, open_gaps = history.periods, [], 0
    for starts in split(history, steps, folds):
        hidden = history.values.copy()
        hidden[(starts[:, None] + np.arange(1, steps + 1)).ravel()] = np.nan
        process = load_process(
            fit_process(replace(history, values=hidden), process_spec(config), config.seed, lags=lags)
        )
        journal, belief, filtered = MemoryJournal(), None, 0
        for start in starts.tolist():
            for period in periods[filtered : start + 1]:
                belief = process.update(belief, period, history.observation(period))
            assert belief is not None
            filtered, situation = start + 1, Situation(periods[start], history.observation(periods[start]))
            trained = rollouts.train(config, planner, process, belief, situation, journal)
            ahead = slice(start + 1, start + steps + 1)
            objectives, _ = trained.rollout(periods[ahead], history.values[None, ahead])()
            totals.append(objectives[0] @ config.model.discount ** np.arange(steps + 1))
            open_gaps += trained.result.status != "converged"
    counts: Metrics = {"trajectories": len(totals), "open_gaps": open_gaps}
    if isinstance(config.model, Portfolio):
        return of_returns(np.array(totals) / sum(model.initial_state.values()), config.model.tail) | counts
    return distribution(np.array(totals), model.sense) | counts


def split(history: History, steps: int, folds: int) -> list[Integers]:
    """Each fold's trajectories, as the rows at which they start. One is judged on the `steps` rows after its start."""
    complete = np.asarray(~np.isnan(history.values).any(axis=1))
    starts = [row for row in range(len(complete) - 1 - steps, -1, -steps) if complete[row : row + steps + 1].all()]
    if len(starts) < folds:
        raise InputError(
            f"{history.first} to {history.last} holds {len(starts)} complete trajectories of {steps} periods, "
            f"too few for {folds} folds"
        )
    return np.array_split(np.array(starts[::-1]), folds)
