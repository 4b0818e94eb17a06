"""A project's process beside all its data. Nothing is stored."""

import logging

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.inputs import make_planner
from cutbank.scheduler.cycle.learning import load_fit, process_spec
from cutbank.store.projects import Records
from cutbank.trainer.processes.check import ProcessCheck, check_process
from cutbank.trainer.processes.kinds import fit_process, load_process

_log = logging.getLogger("cutbank")


def check_project(config: Config, records: Records | None) -> ProcessCheck:
    """Check the latest fit if `[process]` still asks for it, and otherwise a new one on all the data."""
    if records is None or (span := records.observations.span()) is None:
        raise InputError("there are no observations yet: store some with `cutbank ingest FILE`")
    data = DataAsOf(records.observations, config.data.frequency, span[1], records.observations.revision())
    planner, spec = make_planner(config, columns := data.columns()), process_spec(config)
    names, fitted = planner.random(columns), load_fit(records)
    history, lags = data.history(names), planner.allows_lags(data.period, names)
    fit = fitted.process.fit if fitted else None
    if fit is None or (fit.settings, fit.seed, fit.names) != (spec.fitting(), config.seed, names):
        _log.info("Fitting the process on the data up to %s.", data.period)
        fit = fit_process(history, spec, config.seed, lags=lags)
    return check_process(load_process(fit), history, lags=lags)
