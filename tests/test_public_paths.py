"""Every import path that a release's documentation gave keeps working."""

from importlib import import_module

import pytest

DOCUMENTED = {
    "cutbank": """BusyError CutbankError InfeasibleError InputError ModelError Node Noise Policy Problem ReadOptions
        Result Settings Simulation SolverError Stage State UnboundedError backtest cyclic_graph linear_graph
        markov_graph open_project parse_risk policy_graph read read_stochoptformat simulate simulate_project
        solve_extensive train tune write_cuts write_stochoptformat""",
    "cutbank.cluster": "connect",
    "cutbank.ingest": "ReadOptions Recipe prepare read",
    "cutbank.report": "read_contents write_report",
    "cutbank.report.plots": "backtest beliefs convergence decisions fan frontier regimes value_slice",
    "cutbank.scheduler.cluster": "connect",
    "cutbank.trainer.calendar": "period_range",
    "cutbank.trainer.processes.history": "History",
    "cutbank.trainer.processes.kinds": "fit_process load_process",
    "cutbank.trainer.processes.specs": "ProcessSpec",
    "cutbank.trainer.processes.trajectories": "from_trajectories",
}


@pytest.mark.parametrize("module", DOCUMENTED)
def test_documented_names_import(module):
    found = import_module(module)
    assert [name for name in DOCUMENTED[module].split() if not callable(getattr(found, name, None))] == []
