"""An approximation with the LPs that read it. Solving a cost-to-go's branches at a state gives a cut and a point."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import TOLERANCE, NoOptimumError
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, branch_slopes, branch_values, inner_value
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.graph import CostToGo, GraphNode
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.sddp.recovery import recover
from cutbank.trainer.sddp.subproblem import Side, Solved, Subproblem

SEPARATIONS = 2000
BOTH = (Side.INNER, Side.OUTER)  # the inner LPs take longer, so they go to the threads first
CROSSING = 100 * TOLERANCE
"""Bounds that pass each other by more than this share of their size are wrong, not rounded."""


class Learner:
    """Not for use by two threads at once, though it may hand the children of one cost-to-go to an executor."""

    def __init__(self, context: Context, approximation: Approximation, executor: Executor | None = None) -> None:
        self.context, self.approximation, self.executor = context, approximation, executor
        self.sides = BOTH if context.settings.bounds == "both" else (Side.OUTER,)
        self.worst_weights: dict[CostToGo, Floats] = {}
        self._subproblems: dict[tuple[str, CostToGo | None, Side], Subproblem] = {}
        self._helpers: list[Learner] = []
        self.explorations = 0

    def counts(self) -> tuple[int, int]:
        """LPs solved, and LPs handed over, here and in the learners made from this one."""
        counts = [each.counts for each in self._subproblems.values()] + [learner.counts() for learner in self._helpers]
        return sum(solves for solves, _ in counts), sum(handovers for _, handovers in counts)

    def on(self, approximation: Approximation) -> "Learner":
        """A learner on another approximation, whose work counts as ours."""
        self._helpers.append(Learner(self.context, approximation, self.executor))
        return self._helpers[-1]

    def subproblem(self, node: GraphNode, side: Side) -> Subproblem:
        key = (node.stage.address, node.cost_to_go, side if node.cost_to_go or side is Side.RAYS else Side.OUTER)
        if key not in self._subproblems:
            self._subproblems[key] = Subproblem(
                self.context, self.approximation, node.stage, node.cost_to_go, key[2], key[0]
            )
        return self._subproblems[key]

    def inner_subproblems(self, costs_to_go: Iterable[CostToGo]) -> list[Subproblem]:
        """Those that have been built, of the nodes that lead to the costs-to-go."""
        keys = dict.fromkeys((node.stage.address, each, Side.INNER) for each in costs_to_go for node in each.parents)
        return [self._subproblems[key] for key in keys if key in self._subproblems]

    def forget(self, cost_to_go: CostToGo) -> None:
        self._subproblems = {key: each for key, each in self._subproblems.items() if key[1] is not cost_to_go}

    def attempt(self, batch: Batch) -> Solved | NoOptimumError:
        subproblem = self.subproblem(batch.node, batch.side)
        report = subproblem.all_columns if batch.all_columns else subproblem.value_columns
        try:
            return subproblem.solve(batch.states, batch.outcomes, batch.order, report, batch.duals)
        except NoOptimumError as stop:
            return stop

    def solve(self, batch: Batch, found: Solved | NoOptimumError | None = None) -> Solved | None:
        """None where the inner approximation gives no value. An outer LP without an optimum is the model's error."""
        tried: set[int] = set()
        found = found or self.attempt(batch)
        while isinstance(found, NoOptimumError):
            at, subproblem = found.outcome, self.subproblem(batch.node, batch.side)
            one = batch._replace(states=batch.states[at if len(batch.states) > 1 else 0][None], order=np.array([at]))
            if subproblem.dropped:
                subproblem.restore()
            elif batch.side is Side.OUTER:
                recover(self, one, found.status)
            elif batch.side is Side.INNER and subproblem.limits and at not in tried:
                tried.add(at)  # the points of a risk limit may leave no room, until they hold a feasible decision
                self.separate(one._replace(side=Side.OUTER))
            else:
                return None
            found = self.attempt(batch)
        return found

    def solve_outer(self, batch: Batch) -> Solved:
        found = self.solve(batch)
        assert found is not None
        return found

    def learn_risk(self, risk: TailRisk, exposure: Floats) -> float:
        """Give a risk function a cut and a point at an exposure. Returns the cut's height there."""
        size = np.abs(exposure).sum()
        if size == 0:
            return 0.0
        value, slope = risk.evaluate(exposure / size)
        self.approximation.add_cut(risk.address, 0.0, slope, exposure / size, CERTAIN)
        self.approximation.add_point(risk.address, exposure / size, np.array([value]), ray=True, exact=True)
        return float(slope @ exposure)

    def learn_limits(self, subproblem: Subproblem, columns: Floats) -> bool:
        """Learn each risk limit at a decision, and say whether the decision satisfies them all."""
        satisfied = True
        for limit, risk in subproblem.limits:
            exposure = limit.exposure @ np.append(columns[: len(subproblem.stage.columns)], 1.0)
            unit = subproblem.units.variables[limit.margin]
            size = np.abs(exposure).sum() if subproblem.stage.homogeneous else unit
            excess = self.learn_risk(risk, exposure) - columns[limit.margin]
            satisfied &= bool(excess <= 4 * TOLERANCE * max(size, abs(columns[limit.margin])))
        return satisfied

    def separate(self, batch: Batch, rounds: int = SEPARATIONS) -> Solved:
        """Solve one outer LP, adding risk cuts until its decision satisfies the limits or the rounds are used up."""
        batch, subproblem = batch._replace(all_columns=True), self.subproblem(batch.node, Side.OUTER)
        found, at = self.solve_outer(batch), batch.order[0]
        for _ in range(rounds if subproblem.limits else 0):
            if self.learn_limits(subproblem, found.columns[at]):
                break
            before, found = found, self.solve_outer(batch)
            if (before.columns[at] == found.columns[at]).all():  # the cut is violated by less than the tolerance
                break
        return found

    def solve_all(self, batches: Sequence[Batch], strict: bool) -> list[Solved | None]:
        """Batches that share an LP stay in order, so that threads change no answer."""
        queues: dict[Subproblem, list[int]] = {}
        for at, batch in enumerate(batches):
            queues.setdefault(self.subproblem(batch.node, batch.side), []).append(at)

        def work(queue: list[int]) -> list[tuple[int, Solved | NoOptimumError]]:
            return [(at, self.attempt(batches[at])) for at in queue]

        apply: Callable[..., Iterable[list[tuple[int, Solved | NoOptimumError]]]]
        apply = self.executor.map if self.executor and len(queues) > 1 else map
        found = dict(pair for pairs in apply(work, queues.values()) for pair in pairs)
        if strict:
            return [self.solve(batch, found[at]) for at, batch in enumerate(batches)]
        return [None if isinstance(each, NoOptimumError) else each for _, each in sorted(found.items())]

    def expand(
        self, cost_to_go: CostToGo, state: Floats, belief: Floats, sides: Sequence[Side], strict: bool = True
    ) -> list[list[Solved] | None]:
        """For each side, the answers at all the branches, child by child; None if any has no value.

        At a state that no decision may ever reach, a stage may rightly have no solution: there `strict` is off.
        """
        count = len(cost_to_go.children)
        found = self.solve_all(
            [batch_of(child, side, state, belief) for side in sides for child in cost_to_go.children], strict
        )
        answers = [[each for each in found[at * count : (at + 1) * count] if each] for at in range(len(sides))]
        return [each if len(each) == count else None for each in answers]

    def evaluate(
        self, cost_to_go: CostToGo, state: Floats, belief: Floats, sides: Sequence[Side], strict: bool = True
    ) -> None:
        """Add a cut or a point for each side to all of the cost-to-go's family."""
        ray = Side.RAYS in sides
        if cost_to_go.homogeneous and state.any():
            state, ray = state / np.abs(state).sum(), True
        found = self.expand(cost_to_go, state, belief, sides, strict)
        if tuple(sides) == BOTH and found[0] and found[1] and not self.approximation.assumed_slope:
            self._compare(cost_to_go, branch_values(found[1]), branch_values(found[0]))
        for side, answers in zip(sides, found, strict=True):
            if answers is None:
                continue
            if side is Side.OUTER:
                self._add_cuts(cost_to_go, state, belief, answers)
            else:
                for member in cost_to_go.family:
                    self.approximation.add_point(
                        member.address, state, inner_value(member, belief, answers, side), ray=ray
                    )

    def _compare(self, cost_to_go: CostToGo, lower: Floats, upper: Floats) -> None:
        """Stop before a cut or a point is made from bounds that cross, since the store would keep it."""
        size = max(np.abs(upper).max(), self.context.scales.cost)
        at = int((lower - upper).argmax())
        if lower[at] - upper[at] > CROSSING * size:
            name = cost_to_go.children[np.searchsorted(cost_to_go.starts, at, side="right") - 1].node.members[0]
            raise self.context.crossed(lower[at], upper[at], f"node {name!r}")

    def _add_cuts(self, cost_to_go: CostToGo, state: Floats, belief: Floats, answers: list[Solved]) -> None:
        values, slopes = branch_values(answers), branch_slopes(cost_to_go, answers)
        heights = np.zeros(len(values)) if cost_to_go.homogeneous else values - slopes @ state
        done: set[str] = set()
        for member in cost_to_go.family:
            weights, penalty = member.weigh(values, belief)
            self.worst_weights[member] = weights
            self.approximation.add_cut(
                member.address, float(weights @ heights) - penalty, weights @ slopes, state, belief
            )
            if parts := self.context.functions.parts.get(member):
                for address, height, slope in zip(
                    parts.addresses, member.by_part(heights), member.by_part(slopes), strict=True
                ):
                    if address not in done:
                        done.add(address)
                        self.approximation.add_cut(address, height, slope, state, CERTAIN)
                if parts.dual is None:
                    weights, penalty = member.reweigh(member.by_part(values))
                    self.approximation.add_cut(parts.weights, -penalty, weights, member.by_part(values), CERTAIN)
