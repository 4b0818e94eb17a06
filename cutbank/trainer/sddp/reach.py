"""What the stages alone say about the states: a box that holds them, and one that can be reached."""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import NoOptimumError
from cutbank.trainer.sddp.batches import CERTAIN, FIRST, batch_of
from cutbank.trainer.sddp.floors import LeastCosts, stage_alone
from cutbank.trainer.sddp.graph import Child, Future, declared_box, hull
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.recovery import recover
from cutbank.trainer.sddp.subproblem import Side
from cutbank.trainer.stage_lp import StageLP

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
    def __init__(self, lane: Lane) -> None:
        self._lane, self._graph = lane, lane.setting.graph
        self._states = {self._graph.root: self._graph.initial_state}
        self._boxes: dict[Future, Floats] | None = None

    def state(self, future: Future) -> Floats:
        """A state at which some feasible decisions lead to the future."""
        path = [future]
        while path[-1] not in self._states and path[-1].entry:
            path.append(path[-1].entry[0])
        for each in reversed(path[:-1]):
            assert each.entry is not None
            before, child = each.entry
            stage, belief = child.site.stage, np.full(before.members, 1 / before.members)
            batch = batch_of(child, Side.OUTER, self._states[before], belief if before.hidden else CERTAIN, FIRST)
            report = np.array([stage.outgoing[name] for name in each.variables], int)
            try:
                feasible = stage_alone(self._lane.setting, child.site, _with_objective(stage, 0, 0.0))
                self._states[each] = feasible.solve(batch.states, batch.outcomes, FIRST, report).columns[0]
            except NoOptimumError as stop:
                recover(self._lane, batch, stop.status)
        return self._states[future]

    def check(self, child: Child, state: Floats) -> None:
        """Raise the model's error if the stage alone is infeasible or unbounded at a state that can be reached."""
        alone = replace(child, site=replace(child.site, future=None))
        self._lane.solve(batch_of(alone, Side.OUTER, state, np.ones(len(child.transition))))

    def box(self, future: Future) -> Floats:
        """The declared box, tightened to the states that the initial one can lead to."""
        if self._boxes is None:
            self._boxes = self._tighten()
        return self._boxes[future]

    def _tighten(self) -> dict[Future, Floats]:
        graph = self._graph
        declared = {future: declared_box(future, future.parents) for future in graph.futures.values()}
        heads = [future for future in graph.futures.values() if future is future.family[0]]
        if sum(2 * future.starts[-1] * len(future.variables) for future in heads) > MOST_PROBES:
            return declared
        boxes = {graph.root: np.array([graph.initial_state, graph.initial_state])}
        for cycle in [[graph.root], *reversed(graph.cycles)]:
            # Within a cycle, what comes in is not known before what goes out.
            incoming = {future: declared[future] if future.cyclic else boxes[future] for future in cycle}
            for future in cycle:
                for child in future.children:
                    if after := child.site.future:
                        box = np.clip(self._outgoing(child, after, incoming[future]), *declared[after])
                        boxes[after] = hull([boxes.get(after, box), box])
        return boxes

    def _outgoing(self, child: Child, after: Future, box: Floats) -> Floats:
        stage, sign, least_cost = child.site.stage, self._graph.sign, LeastCosts(self._lane.setting)
        columns = [stage.outgoing[name] for name in after.variables]
        return np.array(
            [
                [way * least_cost(child, box, _with_objective(stage, at, sign * way)) for at in columns]
                for way in (1, -1)
            ]
        )
