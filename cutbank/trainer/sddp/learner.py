"""A learner: a stage solver that can bound an unbounded LP with new cuts, or prove the model unbounded."""

import numpy as np

from cutbank.errors import SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import UNBOUNDED
from cutbank.trainer.sddp.backward import evaluate
from cutbank.trainer.sddp.batches import Batch, batch_of, belief_in
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side

MOST_REPEATS = 36
"""How often an LP may escape the same way again. Every other time, the next cuts are made ten times as far out."""

DEEPEST = 50
"""How many explorations may start within one another."""

MOST_DIRECTIONS = 200
"""The most directions that one attempt at a proof prices."""


class Learner(StageSolver):
    _depth = 0

    def bound(self, batch: Batch) -> None:
        self._depth += 1
        try:
            self._bound(batch, np.random.default_rng(0))
        finally:
            self._depth -= 1

    def _bound(self, batch: Batch, generator: np.random.Generator) -> None:
        """Make cuts far along the way that the LP escapes, and price that way, until one or the other settles it."""
        node, state, outcome = batch.node, batch.states[0], batch.outcomes[batch.order[0]]
        subproblem, after = self.subproblem_of(batch), batch.node.cost_to_go
        prover = self.on(self.approximation.copy(0.0)) if self.approximation.assumed_slope else self
        seen, repeats, way = set[bytes](), 0, None
        while True:
            if (ray := prover.subproblem_of(batch._replace(side=Side.RAYS)).escape(outcome)) is not None:
                from cutbank.trainer.modelling import diagnose

                raise diagnose.unbounded(*batch.place(), self._furthest(batch, ray))
            if after is None or self._depth > DEEPEST or repeats > MOST_REPEATS:
                break
            belief = belief_in(batch, generator)
            way = self.subproblem_of(batch._replace(side=Side.SLOPES)).escape(outcome)
            key = b"" if way is None else np.round(way / subproblem.units.variables[: len(way)], 9).tobytes()
            repeats += key in seen
            if way is not None:
                prover.learn_limits(prover.subproblem(node, Side.OUTER), way, direction=True)
                if key in seen or len(seen) < 4:
                    prover.price(after, way[subproblem.state_columns], belief, generator, set())
            seen.add(key)
            far = subproblem.solve_within(10.0 ** (2 + repeats // 2), state, outcome)
            if (far := subproblem.nearest(state, outcome) if far is None else far) is not None:
                self.learn_limits(subproblem, far)
                self._explore(after, far[subproblem.state_columns], belief, generator)
            if UNBOUNDED not in self.attempt(batch).failed.values():
                return
        advice = "its variables" if way is None else repr(self._furthest(batch, way))
        raise SolverError(
            f"the objective at node {batch.place()[0]!r} seems to improve without limit, but that could be neither "
            f"proven nor ruled out: give {advice} finite bounds, and look for coefficients of very different sizes"
        )

    def _furthest(self, batch: Batch, ray: Floats) -> str:
        names, unit = batch.node.stage.columns, self.subproblem_of(batch).units.variables
        named = np.array([not name.startswith("_") for name in names])
        return names[int((np.abs(ray / unit[: len(ray)]) * named).argmax())]

    def price(
        self, cost_to_go: CostToGo, direction: Floats, belief: Floats, generator: np.random.Generator, seen: set[object]
    ) -> None:
        """Give the cost-to-go a ray, after doing the same for the directions in which its cuts would go on."""
        key = (cost_to_go, direction.tobytes(), (belief > 0).tobytes())
        if not direction.any() or key in seen or len(seen) > MOST_DIRECTIONS:
            return
        seen.add(key)
        for child in cost_to_go.children:
            if (after := child.node.cost_to_go) is None:
                continue
            batch = batch_of(child, Side.SLOPES, direction, belief)._replace(all_columns=True)
            found, subproblem = self.attempt(batch), self.subproblem(child.node, Side.OUTER)
            for at in generator.permutation(batch.order).tolist():
                if at not in found.failed:
                    self.learn_limits(subproblem, found.columns[at], direction=True)
                    onward = found.columns[at, subproblem.state_columns]
                    self.price(after, onward, belief_in(batch.only(at), generator), generator, seen)
        evaluate(self, cost_to_go, direction, belief, (Side.RAYS,))

    def _explore(self, cost_to_go: CostToGo, state: Floats, belief: Floats, generator: np.random.Generator) -> None:
        """A forward and a backward pass from a far state. One step would only hand back the next stage's steep cuts."""
        visits = [(cost_to_go, state, belief)]
        while len(visits) <= len(self.context.graph.costs_to_go):
            if (possible := cost_to_go.possible(belief)) is not None and not possible.any():
                break
            branch = generator.choice(
                np.arange(cost_to_go.starts[-1]) if possible is None else np.flatnonzero(possible)
            )
            child, outcome = cost_to_go.branch(int(branch))
            batch = batch_of(child, Side.OUTER, state, belief, np.array([outcome]))
            if child.node.cost_to_go is None or (found := self.solve(batch)).failed:
                break
            cost_to_go, belief = child.node.cost_to_go, belief_in(batch, generator)
            if cost_to_go.cyclic and not cost_to_go.variables:  # it has cuts, and going on might lead back to this LP
                break
            state = found.columns[outcome, self.subproblem(child.node, Side.OUTER).state_columns]
            visits.append((cost_to_go, state, belief))
        for visit in reversed(visits):
            evaluate(self, *visit, (Side.OUTER,))
