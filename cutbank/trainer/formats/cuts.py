"""Cuts in the JSON that SDDP.jl's `read_cuts_from_file` takes."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from cutbank.errors import ModelError
from cutbank.trainer.formats.document import write_json
from cutbank.trainer.modelling.names import all_states
from cutbank.trainer.modelling.problem import Problem

if TYPE_CHECKING:
    from cutbank.trainer.policy import Policy


def write_cuts(policy: "Policy", path: str | os.PathLike[str]) -> None:
    """Write each node's cuts on its future value, in the problem's own sense.

    A cut is `intercept + coefficients @ (x - state)`: its intercept is its height at the state where it was made.
    """
    check_exportable(policy.problem)
    states = all_states(policy.problem)
    nodes = [
        {"node": node, "single_cuts": _cuts(policy, node, states), "multi_cuts": [], "risk_set_cuts": []}
        for node in policy.problem.nodes
    ]
    write_json(nodes, Path(path))


def check_exportable(problem: Problem) -> None:
    """Raise ModelError if the format cannot hold the problem's cuts."""
    if any(len(group) > 1 for group in problem.hidden):
        raise ModelError("cuts at hidden nodes depend on the belief, which SDDP.jl's cut files cannot hold")


def _cuts(policy: "Policy", node: str, states: list[str]) -> list[dict[str, object]]:
    if node not in policy.outline.nodes:
        return []
    variables = policy.outline.functions[policy.outline.nodes[node]].variables
    cuts = policy.learned(node).cuts
    sign = 1.0 if policy.problem.sense == "min" else -1.0
    heights = sign * (cuts.intercept + (cuts.slope * cuts.state).sum(axis=1))
    zeros = dict.fromkeys(states, 0.0)  # SDDP.jl looks up every state in every cut
    return [
        {
            "intercept": height,
            "coefficients": zeros | dict(zip(variables, slope, strict=True)),
            "state": zeros | dict(zip(variables, state, strict=True)),
        }
        for height, slope, state in zip(
            heights.tolist(), (sign * cuts.slope).tolist(), cuts.state.tolist(), strict=True
        )
    ]
