"""What the stages alone say about the states: a box that holds them, and one that can be reached."""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import UNBOUNDED
from cutbank.trainer.sddp.batches import batch_of
from cutbank.trainer.sddp.cost_to_go import Child, CostToGo, declared_box, even_belief, hull
from cutbank.trainer.sddp.floors import LeastCosts, stage_alone
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import FIRST, Side

MOST_PROBES = 200_000
"""The most LPs that tightening the boxes may cost."""


class Reach:
    def __init__(self, solver: StageSolver) -> None:
        self._solver, self._graph = solver, solver.context.graph
        self._states = {self._graph.root: self._graph.initial_state}
        self._boxes: dict[CostToGo, Floats] | None = None

    def state(self, cost_to_go: CostToGo) -> Floats:
        """A state at which the stages, each taken alone, can lead to the cost-to-go; failing that, any in its box."""
        path = [cost_to_go]
        while path[-1] not in self._states and path[-1].entry:
            path.append(path[-1].entry[0])
        for each in reversed(path[:-1]):
            assert each.entry is not None
            before, child = each.entry
            stage = child.node.stage
            likeliest = np.array([child.outcomes.likelihood.sum(axis=0).argmax()])
            batch = batch_of(child, Side.OUTER, self._states[before], even_belief(before), likeliest)
            report = np.array([stage.outgoing[name] for name in each.variables], int)
            feasible = stage_alone(self._solver.context, child.node, stage.with_objective({}))
            found = feasible.solve(batch.states, batch.outcomes[likeliest], FIRST, report, upper=True)
            self._states[each] = np.clip(0.0, *stage.box(each.variables)) if found.failed else found.columns[0]
        return self._states[cost_to_go]

    def check(self, child: Child, state: Floats) -> None:
        """Raise the model's error if the stage is unbounded at a state that can be reached, whatever follows it."""
        stage, after = child.node.stage, child.node.cost_to_go
        lower, upper = stage.column_lower.copy(), stage.column_upper.copy()
        if after:
            held = [stage.outgoing[name] for name in after.variables]
            lower[held] = upper[held] = self.state(after)
        alone = replace(child, node=replace(child.node, cost_to_go=None))
        batch = batch_of(alone, Side.OUTER, state, np.ones(len(child.transition)))
        lp = stage_alone(self._solver.context, child.node, replace(stage, column_lower=lower, column_upper=upper))
        if UNBOUNDED in lp.solve(batch.states, batch.outcomes, batch.order, FIRST[:0]).failed.values():
            self._solver.solve(batch)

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
        if sum(2 * each.starts[-1] * len(each.variables) for each in graph.heads) > MOST_PROBES:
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
                        box = self._outgoing(child, after, incoming[cost_to_go])
                        box = declared[after] if (box[0] > box[1]).any() else np.clip(box, *declared[after])
                        boxes[after] = hull([boxes.get(after, box), box])
        return boxes

    def _outgoing(self, child: Child, after: CostToGo, box: Floats) -> Floats:
        stage, sign, least_cost = child.node.stage, self._graph.sign, LeastCosts(self._solver.context)
        columns = [stage.outgoing[name] for name in after.variables]
        return np.array(
            [
                [way * least_cost(child, box, stage.with_objective({at: sign * way})) for at in columns]
                for way in (1, -1)
            ]
        )
