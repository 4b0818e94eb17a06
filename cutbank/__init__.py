"""Sequential decisions under uncertainty, with a certificate of how close to optimal each one is.

Write a stage with `Stage`, join stages with `linear_graph`, `cyclic_graph`, `markov_graph` or `policy_graph`, then
`train` a policy and `simulate` it. docs/modelling.md is the guide. Each name loads on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cutbank.api import load_policy, train
    from cutbank.errors import (
        BusyError,
        CutbankError,
        InfeasibleError,
        InputError,
        ModelError,
        SolverError,
        UnboundedError,
    )
    from cutbank.evidence.backtest import backtest
    from cutbank.evidence.simulation import simulate_project
    from cutbank.evidence.tuning import tune
    from cutbank.ingest.options import ReadOptions
    from cutbank.ingest.reading import read
    from cutbank.scheduler.project import open_project
    from cutbank.trainer.exact.extensive import solve_extensive
    from cutbank.trainer.formats.cuts import write_cuts
    from cutbank.trainer.formats.read import read_stochoptformat
    from cutbank.trainer.formats.write import write_stochoptformat
    from cutbank.trainer.modelling.graphs import cyclic_graph, linear_graph, markov_graph, policy_graph
    from cutbank.trainer.modelling.problem import Node, Noise, Problem
    from cutbank.trainer.modelling.stage import Stage, State
    from cutbank.trainer.policy import Policy
    from cutbank.trainer.processes.simulated import fit_lattice
    from cutbank.trainer.records import Result
    from cutbank.trainer.risk.specs import parse_risk
    from cutbank.trainer.settings import Settings
    from cutbank.trainer.simulation.simulate import Simulation, simulate

__all__ = [
    "BusyError",
    "CutbankError",
    "InfeasibleError",
    "InputError",
    "ModelError",
    "Node",
    "Noise",
    "Policy",
    "Problem",
    "ReadOptions",
    "Result",
    "Settings",
    "Simulation",
    "SolverError",
    "Stage",
    "State",
    "UnboundedError",
    "backtest",
    "cyclic_graph",
    "fit_lattice",
    "linear_graph",
    "load_policy",
    "markov_graph",
    "open_project",
    "parse_risk",
    "policy_graph",
    "read",
    "read_stochoptformat",
    "simulate",
    "simulate_project",
    "solve_extensive",
    "train",
    "tune",
    "write_cuts",
    "write_stochoptformat",
]

_MODULES = {
    "BusyError": "errors",
    "CutbankError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "ModelError": "errors",
    "Node": "trainer.modelling.problem",
    "Noise": "trainer.modelling.problem",
    "Policy": "trainer.policy",
    "Problem": "trainer.modelling.problem",
    "ReadOptions": "ingest.options",
    "Result": "trainer.records",
    "Settings": "trainer.settings",
    "Simulation": "trainer.simulation.simulate",
    "SolverError": "errors",
    "Stage": "trainer.modelling.stage",
    "State": "trainer.modelling.stage",
    "UnboundedError": "errors",
    "backtest": "evidence.backtest",
    "cyclic_graph": "trainer.modelling.graphs",
    "fit_lattice": "trainer.processes.simulated",
    "linear_graph": "trainer.modelling.graphs",
    "load_policy": "api",
    "markov_graph": "trainer.modelling.graphs",
    "open_project": "scheduler.project",
    "parse_risk": "trainer.risk.specs",
    "policy_graph": "trainer.modelling.graphs",
    "read": "ingest.reading",
    "read_stochoptformat": "trainer.formats.read",
    "simulate": "trainer.simulation.simulate",
    "simulate_project": "evidence.simulation",
    "solve_extensive": "trainer.exact.extensive",
    "train": "api",
    "tune": "evidence.tuning",
    "write_cuts": "trainer.formats.cuts",
    "write_stochoptformat": "trainer.formats.write",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
