"""What the stages alone say about the states: a box that holds them, and one that can be reached."""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import NoOptimumError
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.batches import CERTAIN, FIRST, batch_of
from cutbank.trainer.sddp.floors import LeastCosts, stage_alone
from cutbank.trainer.sddp.graph import Child, CostToGo, declared_box, hull
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.recovery import recover
from cutbank.trainer.sddp.subproblem import Side

MOST_PROBES = 200_000
"""The most LPs that tightening the boxes may cost."""


def _with_objective(stage: StageLP, column: int, value: float) -> StageLP:
    kept = stage.term_row < len(stage.rows)
    return replace(
        stage,
        term_row=np.append(stage.term_row[kept], len(stage.rows)),
        term_factor=np.append(stage.term_factor[kept], column),
        term_noise=np.append(stage.term_noise[kept], 0),
        term_value=np.append(stage.term_value[kept], value),
    )


class Reach:
    def __init__(self, learner: Learner) -> None:
        self._learner, self._graph = learner, learner.context.graph
        self._states = {self._graph.root: self._graph.initial_state}
        self._boxes: dict[CostToGo, Floats] | None = None

    def state(self, cost_to_go: CostToGo) -> Floats:
        """A state at which some feasible decisions lead to the cost-to-go."""
        path = [cost_to_go]
        while path[-1] not in self._states and path[-1].entry:
            path.append(path[-1].entry[0])
        for each in reversed(path[:-1]):
            assert each.entry is not None
            before, child = each.entry
            stage, belief = child.node.stage, np.full(before.members, 1 / before.members)
            batch = batch_of(child, Side.OUTER, self._states[before], belief if before.hidden else CERTAIN, FIRST)
            report = np.array([stage.outgoing[name] for name in each.variables], int)
            try:
                feasible = stage_alone(self._learner.context, child.node, _with_objective(stage, 0, 0.0))
                self._states[each] = feasible.solve(batch.states, batch.outcomes, FIRST, report).columns[0]
            except NoOptimumError as stop:
                recover(self._learner, batch, stop.status)
        return self._states[cost_to_go]

    def check(self, child: Child, state: Floats) -> None:
        """Raise the model's error if the stage alone is infeasible or unbounded at a state that can be reached."""
        alone = replace(child, node=replace(child.node, cost_to_go=None))
        self._learner.solve(batch_of(alone, Side.OUTER, state, np.ones(len(child.transition))))

    def box(self, cost_to_go: CostToGo) -> Floats:
        """The declared box, tightened to the states that the initial one can lead to."""
        if self._boxes is None:
            self._boxes = self._tighten()
        return self._boxes[cost_to_go]

    def _tighten(self) -> dict[CostToGo, Floats]:
        graph = self._graph
        declared = {
            cost_to_go: declared_box(cost_to_go, cost_to_go.parents) for cost_to_go in graph.costs_to_go.values()
        }
        heads = [cost_to_go for cost_to_go in graph.costs_to_go.values() if cost_to_go is cost_to_go.family[0]]
        if sum(2 * cost_to_go.starts[-1] * len(cost_to_go.variables) for cost_to_go in heads) > MOST_PROBES:
            return declared
        boxes = {graph.root: np.array([graph.initial_state, graph.initial_state])}
        for cycle in [[graph.root], *reversed(graph.cycles)]:
            # Within a cycle, what comes in is not known before what goes out.
            incoming = {
                cost_to_go: declared[cost_to_go] if cost_to_go.cyclic else boxes[cost_to_go] for cost_to_go in cycle
            }
            for cost_to_go in cycle:
                for child in cost_to_go.children:
                    if after := child.node.cost_to_go:
                        box = np.clip(self._outgoing(child, after, incoming[cost_to_go]), *declared[after])
                        boxes[after] = hull([boxes.get(after, box), box])
        return boxes

    def _outgoing(self, child: Child, after: CostToGo, box: Floats) -> Floats:
        stage, sign, least_cost = child.node.stage, self._graph.sign, LeastCosts(self._learner.context)
        columns = [stage.outgoing[name] for name in after.variables]
        return np.array(
            [
                [way * least_cost(child, box, _with_objective(stage, at, sign * way)) for at in columns]
                for way in (1, -1)
            ]
        )
