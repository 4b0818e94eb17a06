"""What the cuts' policy costs beyond their own bound: one step of it, and all steps of a small tree.

At a state, let Q be the branches' values by the cuts. The policy's cost there is the risk of Q + g, where g is each
branch's excess: its stage cost, plus the policy's cost at the state that it leaves, minus its Q. Under the expectation
that unrolls into a sum of Bellman residuals, which shrink with the gap.
"""

from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import CERTAIN, Effort, batch_of, branch_values, filled, stage_costs
from cutbank.trainer.sddp.cost_to_go import CostToGo, GraphNode
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side


class Place(NamedTuple):
    """An outgoing state that the policy reaches, at a node or at the root."""

    node: GraphNode | None
    cost_to_go: CostToGo
    state: Floats
    belief: Floats
    future: float = 0.0  # by the cuts

    @property
    def key(self) -> object:
        return self.cost_to_go, self.state.tobytes(), self.belief.tobytes()


class Finding(NamedTuple):
    """An excess, and the places where learning would lessen it."""

    excess: float
    places: list[Place]


class Step(NamedTuple):
    """The branches' values by the cuts, and their risk."""

    cost_to_go: CostToGo
    belief: Floats
    values: Floats
    risk: float

    def risk_of(self, values: Floats) -> float:
        return self.cost_to_go.risk_of(values, self.belief)


class Excess:
    """Measures the policy of a solver's cuts as they are. Only while `learning` does it keep the risk cuts it makes."""

    def __init__(self, solver: StageSolver, *, learning: bool = False) -> None:
        self.graph, self._decide = solver.context.graph, solver.separate if learning else solver.decide
        self._solver, self.root = solver, Place(None, self.graph.root, self.graph.initial_state, CERTAIN)
        self._warm = learning and not self.graph.later_integers  # a probe may break ties otherwise than the policy
        self._steps: dict[object, Step | None] = {}
        self._moves: dict[object, tuple[float, Place | None]] = {}

    def step(self, place: Place) -> Step | None:
        """None where a branch has no value."""
        if (key := place.key) not in self._steps:
            where = place.cost_to_go, place.state, place.belief
            [answers] = expand(self._solver, *where, (Side.OUTER,), strict=False, effort=Effort.BRIEF)
            values = filled(branch_values(answers), place.cost_to_go.possible(place.belief))
            step = None if values is None else Step(place.cost_to_go, place.belief, values, 0.0)
            self._steps[key] = step and step._replace(risk=step.risk_of(step.values))
        return self._steps[key]

    def going_on(self, step: Step) -> Flags:
        """The possible branches that may have an excess. A final one has none, unless there are integers."""
        children, possible = step.cost_to_go.children, step.cost_to_go.possible(step.belief)
        unsure = [bool(child.node.cost_to_go or child.integral or self.graph.later_integers) for child in children]
        going_on = np.repeat(unsure, np.diff(step.cost_to_go.starts))
        return going_on if possible is None else going_on & possible

    def move(self, place: Place, branch: int) -> tuple[float, Place | None]:
        """A branch's stage cost, which is infinite if it has no decision, and where it leads."""
        if (key := (place.key, branch)) not in self._moves:
            child, at = place.cost_to_go.branch(branch)
            batch = batch_of(child, Side.OUTER, place.state, place.belief, np.array([at]))
            batch = batch._replace(cold=not self._warm, keeping=True)
            found, after = self._decide(batch.in_whole_numbers(child.integral), strict=False), child.node.cost_to_go
            columns, subproblem = found.columns[[at]], self._solver.subproblem(child.node, Side.OUTER)
            cost = self.graph.sign * stage_costs(child.node.stage, columns, batch.states, batch.outcomes[[at]])
            onward = None
            if after:
                belief = batch.outcomes[at, -after.members :] if after.members > 1 else CERTAIN
                future = float(columns[0, subproblem.value_columns] @ belief)
                onward = Place(child.node, after, columns[0, subproblem.state_columns], belief, future)
            unsure = self._solver.timed_out or (self.graph.later_integers and found.ceiling[at] == np.inf)
            self._moves[key] = (np.inf, None) if found.failed or unsure else (float(cost[0]), onward)
        return self._moves[key]

    @property
    def bound(self) -> float:
        """What the excess is measured from."""
        return step.risk if (step := self.step(self.root)) else np.inf

    def exactly(self) -> tuple[float, list[Finding]]:
        """Over every path of a tree without cycles; and at each place in it."""
        places, seen = [self.root], {self.root.key}
        for place in places:
            if (step := self.step(place)) is None:
                return np.inf, [Finding(np.inf, [place])]
            for branch in np.flatnonzero(self.going_on(step)).tolist():
                cost, onward = self.move(place, branch)
                if cost == np.inf:
                    return np.inf, [Finding(np.inf, [place])]
                if onward and onward.key not in seen:
                    seen.add(onward.key)
                    places.append(onward)
        order = {each: at for at, each in enumerate(self.graph.costs_to_go.values())}
        totals, findings = dict[object, float](), list[Finding]()
        for place in sorted(places, key=lambda each: order.get(each.cost_to_go, len(order))):
            step = self.step(place)
            assert step is not None
            values = step.values.copy()
            for branch in np.flatnonzero(self.going_on(step)).tolist():
                cost, onward = self.move(place, branch)
                values[branch] = cost + (totals[onward.key] if onward else 0.0)
                findings.append(Finding(values[branch] - step.values[branch], [onward or place]))
            totals[place.key] = total = step.risk_of(values)
        assert step is not None
        return total - step.risk, findings
