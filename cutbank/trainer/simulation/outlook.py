"""Where a decision leads: the states, controls and headline figures of each later step, over many paths."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.policy import Policy
from cutbank.trainer.simulation.paths import draw
from cutbank.trainer.simulation.simulate import BeliefFilter

MOST_VARIABLES = 40
"""Of a stage with more reported variables, only the states and the headline figures are followed."""


def follow_on(
    policy: Policy, state: Mapping[str, float], paths: int, steps: int
) -> Iterator[tuple[StageLP, dict[str, Floats]]]:
    """For each step after the first, which left `state`: one of its stages, and each figure on every path."""
    problem, held = policy.problem, defaultdict[str, Floats](lambda: np.full(paths, np.nan))
    held.update({name: np.full(paths, value) for name, value in state.items()})
    beliefs = BeliefFilter(problem, policy.outline.beliefs, paths) if problem.hidden else None
    for step, visits in enumerate(draw(problem, paths, policy.settings.seed, steps + 1)):
        figures = defaultdict[str, Floats](lambda: np.full(paths, np.nan))
        for visit in visits:
            node, belief = problem.nodes[visit.node], beliefs.update(visit) if beliefs else None
            if not step:
                continue
            stage, mine = node.stage, visit.paths
            incoming = {name: held[name][mine] for name in stage.incoming}
            found = policy.decide_many(
                visit.node,
                np.array([*incoming.values()]).reshape(-1, len(mine)).T,
                visit.noise[:, [node.noise.names.index(name) for name in stage.noise]],
                belief if visit.node in policy.outline.beliefs else None,
                prices=any(each.price for each in stage.headlines),
            )
            columns = dict(zip(stage.columns, found.columns.T, strict=True))
            duals = dict(zip(stage.rows, found.duals.T, strict=True))
            shown = [name for name in stage.columns if name[0] != "_"]
            for each in stage.headlines:
                figures[each.name][mine] = each.value(columns, incoming, duals)
            for name in (name for name in shown if len(shown) <= MOST_VARIABLES or name in stage.outgoing):
                figures[name][mine] = columns[name]
            for name, column in stage.outgoing.items():
                held[name][mine] = found.columns[:, column]
        if step:
            yield problem.nodes[visits[0].node].stage, figures
