"""Where the plots get their values: from a project, or from a policy that has none."""

from dataclasses import dataclass

import numpy as np

from cutbank.errors import InputError
from cutbank.report.contents import Contents, Outlook, Source, StoredCostToGo, project_contents
from cutbank.store.records import CurveRow, LoggedDecision
from cutbank.trainer.arrays import Floats
from cutbank.trainer.policy import Policy
from cutbank.trainer.simulation.simulate import Simulation

LEVELS, SECONDS = 11, 2.0


@dataclass(frozen=True, eq=False)
class _Paths:
    periods: list[str]
    states: dict[str, Floats]


def read_contents(project: Source | Policy, outlook: Outlook | Simulation | None = None) -> Contents:
    """Of a project, with what `simulate_project` gave; or of a policy, with what `simulate` gave."""
    if isinstance(project, Policy) and (outlook is None or isinstance(outlook, Simulation)):
        return _policy_contents(project, outlook)
    if isinstance(project, Policy) or isinstance(outlook, Simulation):
        raise InputError("a project's outlook comes from simulate_project, and a policy's from simulate")
    return project_contents(project, outlook)


def _policy_contents(policy: Policy, simulation: Simulation | None) -> Contents:
    """Its latest training, and the first node's decision and value curves. A random node is taken at its mean."""
    problem, outlook = policy.problem, None
    if simulation is not None:
        states = {str(name): column.unstack("step") for name, column in simulation.states.items()}
        periods = [str(step) for step in simulation.steps.index.unique("step").sort_values()]
        outlook = _Paths(periods, {name: frame.to_numpy() for name, frame in states.items()})
    name = max(problem.first, key=problem.first.__getitem__)
    noise, belief = problem.nodes[name].noise, policy.first_belief(name)
    observation = dict(zip(noise.names, (noise.probabilities @ noise.values).tolist(), strict=True))
    found = policy.decide(name, problem.initial_state, observation, belief=belief)
    future, curves = None, []
    if (function := policy.value_function(name)) and function.variables:
        future = StoredCostToGo(
            function.variables, policy.learned(name), np.array([*belief.values()]) / sum(belief.values())
        )
        curves = function.curves(found.state, found.state, LEVELS, function.iterations_in(SECONDS), lambda: False)
    return Contents(
        "policy",
        [LoggedDecision(period=name, values=found.values, status="converged", revision=0, outgoing=found.state)],
        problem.sense,
        iterations=policy.history,
        future=future,
        outlook=outlook,
        settings={"training": {"gap": policy.settings.gap}},
        curves=[CurveRow(*each) for each in curves],
    )
