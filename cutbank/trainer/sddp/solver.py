"""The LPs that read one approximation, and the risk limits that they must learn in order to be solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Self

import numpy as np

from cutbank.errors import SolverError, UnboundedError
from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.lp.program import INFEASIBLE, TOLERANCE, UNBOUNDED
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.batches import CERTAIN, Batch, Effort
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import CostToGo, GraphNode
from cutbank.trainer.sddp.fan import Fan
from cutbank.trainer.sddp.integers.duals import Master
from cutbank.trainer.sddp.integers.search import IntegerSubproblem
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.sddp.subproblem import Side, Solved, Subproblem

SEPARATIONS = 2000
BOTH = (Side.INNER, Side.OUTER)  # the inner LPs take longer, so they go to the threads first
_ALONE = {Side.OUTER: Side.OUTER, Side.INNER: Side.OUTER, Side.RAYS: Side.RAYS, Side.SLOPES: Side.RAYS}


class StageSolver(ABC):
    """Not for use by two threads at once, though it may hand the children of one cost-to-go to an executor."""

    def __init__(self, context: Context, approximation: Approximation, executor: Executor | None = None) -> None:
        self.context, self.approximation, self.executor = context, approximation, executor
        self.sides = BOTH if context.settings.bounds == "both" else (Side.OUTER,)
        self.worst_weights: dict[CostToGo, Floats] = {}
        self.last_values: dict[CostToGo, Floats] = {}  # of the branches, in the latest backward step
        self.centres: dict[CostToGo, Floats] = {}  # of the states that forward passes have left
        self.troubled: dict[CostToGo, Integers] = {}  # the branches that last kept a point from being made
        self._subproblems: dict[tuple[str, CostToGo | None, Side, bytes], Subproblem] = {}
        self._fans: dict[tuple[CostToGo, Side], Fan | None] = {}
        self.whole: dict[tuple[object, ...], IntegerSubproblem] = {}
        self.masters: dict[int, Master] = {}
        self.halt: Callable[[], bool] = lambda: False  # whether time is up, which ends a search among whole numbers
        self._given_up: set[GraphNode] = set()
        self._helpers: list[StageSolver] = []
        self._borrowed: list[tuple[int, int]] = []
        self._timed_out = False

    @abstractmethod
    def bound(self, batch: Batch) -> None:
        """Learn the cuts that one unbounded outer LP lacks, or raise the model's error."""

    def counts(self) -> tuple[int, int]:
        """LPs solved, and LPs handed over, here and in the solvers made from this one."""
        counts = [each.counts for each in self._subproblems.values()] + [each.counts() for each in self._helpers]
        counts += self._borrowed + [each.lp.counts for each in self.whole.values()]
        return sum(solves for solves, _ in counts), sum(handovers for _, handovers in counts)

    @property
    def timed_out(self) -> bool:
        """Whether time ended the search for a whole decision, here or in a solver made from this one."""
        searches: list[IntegerSubproblem | StageSolver] = [*self.whole.values(), *self._helpers]
        return self._timed_out or any(each.timed_out for each in searches)

    def on(self, approximation: Approximation) -> Self:
        """The like on another approximation, whose work counts as ours."""
        self._helpers.append(helper := type(self)(self.context, approximation, self.executor))
        return helper

    @contextmanager
    def borrowed(self, approximation: Approximation) -> Iterator[Self]:
        """As `on`, for one piece of work, after which its LPs are let go."""
        yield (helper := type(self)(self.context, approximation, self.executor))
        self._borrowed.append(helper.counts())

    def subproblem(self, node: GraphNode, side: Side, support: Flags | None = None) -> Subproblem:
        after = node.cost_to_go
        if after and after.selective and support is None:
            support = np.ones(after.members, bool)
        key = (
            node.stage.address,
            after,
            side if after else _ALONE[side],
            b"" if support is None else support.tobytes(),
        )
        if key not in self._subproblems:
            units = self.context.scales.units[key[0]]
            self._subproblems[key] = Subproblem(
                self.context, self.approximation, node.stage, after, key[2], units, support
            )
        return self._subproblems[key]

    def fan(self, cost_to_go: CostToGo, side: Side) -> Fan | None:
        """None unless all the branches are plain LPs that matter."""
        if (key := (cost_to_go.family[0], side)) not in self._fans:
            self._fans[key] = None
            if side in BOTH and not cost_to_go.hidden and cost_to_go.family.needed is None:
                subproblems = [self.subproblem(child.node, side) for child in cost_to_go.children]
                if Fan.suits(cost_to_go, subproblems):
                    self._fans[key] = Fan(cost_to_go, subproblems, self.context.scales.cost, upper=side is Side.INNER)
        return self._fans[key]

    @staticmethod
    def support_of(batch: Batch) -> Flags | None:
        """That of the belief after the batch's first outcome, where it decides what is feasible."""
        after = batch.node.cost_to_go
        return batch.outcomes[batch.order[0], -after.members :] > 0 if after and after.selective else None

    @staticmethod
    def by_support(batch: Batch) -> list[Batch]:
        """The parts of a batch that each need an LP of their own. None of them is empty."""
        after = batch.node.cost_to_go
        if not (after and after.selective and len(batch.order)):
            return [batch] if len(batch.order) else []
        group = np.unique(batch.outcomes[batch.order, -after.members :] > 0, axis=0, return_inverse=True)[1].ravel()
        return [batch._replace(order=batch.order[group == number]) for number in range(group.max() + 1)]

    def subproblem_of(self, batch: Batch) -> Subproblem:
        return self.subproblem(batch.node, batch.side, self.support_of(batch))

    def inner_subproblems(self, costs_to_go: Iterable[CostToGo]) -> list[Subproblem]:
        """Those that have been built, of the nodes that lead to the costs-to-go."""
        keys = dict.fromkeys(
            (node.stage.address, each, Side.INNER, b"") for each in costs_to_go for node in each.parents
        )
        return [self._subproblems[key] for key in keys if key in self._subproblems]

    def forget(self, cost_to_go: CostToGo) -> None:
        self._subproblems = {key: each for key, each in self._subproblems.items() if key[1] is not cost_to_go}
        self.whole = {key: each for key, each in self.whole.items() if cost_to_go not in key}
        self._fans = {key: each for key, each in self._fans.items() if key[0] is not cost_to_go}
        self.worst_weights.pop(cost_to_go, None)
        self.last_values.pop(cost_to_go, None)

    def attempt(self, batch: Batch) -> Solved:
        """Solve with what is known. Where the belief's support decides what is feasible, each has an LP of its own."""
        after = batch.node.cost_to_go
        if not (after and after.selective and len(batch.order)):
            return self._attempt(self.subproblem(batch.node, batch.side), batch)
        parts = self.by_support(batch)
        found, *others = (self._attempt(self.subproblem_of(part), part) for part in parts)
        for other, part in zip(others, parts[1:], strict=True):
            found.failed.update(other.failed)
            for whole, piece in zip(found[:-1], other[:-1], strict=True):
                whole[part.order] = piece[part.order]
        return found

    def _attempt(self, subproblem: Subproblem, batch: Batch) -> Solved:
        report = subproblem.all_columns if batch.all_columns or batch.effort else subproblem.value_columns
        found = subproblem.solve(
            batch.states,
            batch.outcomes,
            batch.order,
            report,
            upper=batch.side is not Side.OUTER,
            duals=batch.duals,
            whole=batch.whole,
            cold=batch.cold,
            keeping=batch.keeping,
        )
        if batch.effort:
            self._make_whole(batch.without(found.failed), found)
            return found if batch.all_columns else found._replace(columns=found.columns[:, subproblem.value_columns])
        return found

    def _make_whole(self, batch: Batch, found: Solved) -> None:
        """Put whole decisions in place of the relaxation's. The answers then make no cut."""
        if not len(order := batch.order):
            return
        node, support = batch.node, self.support_of(batch)
        side = batch.side if node.cost_to_go else Side.OUTER
        key = (node.stage.address, node.integer, node.cost_to_go, side, b"" if support is None else support.tobytes())
        if key not in self.whole:
            where = node.cost_to_go, side, self.context.scales.units[node.stage.address], support
            self.whole[key] = IntegerSubproblem(
                self.context, self.approximation, node.stage, np.array(node.integer), *where
            )
        halt = self.halt if batch.effort is Effort.FULL else None
        whole = self.whole[key].solve(
            batch.states, batch.outcomes, order, relaxed=found, cold=batch.cold, duals=batch.duals, halt=halt
        )
        for array, better in zip(found[:-1], whole[:-1], strict=True):
            array[order] = better[order]
        if batch.side is Side.INNER:
            found.value[order] = whole.ceiling[order]
        found.failed.update(whole.failed)

    def solve(self, batch: Batch, found: Solved | None = None) -> Solved:
        """As `attempt`, after learning what an LP lacks: cuts to bound it, or room within its risk limits."""
        found, tried = found or self.attempt(batch), None
        while found.failed:
            wanted = UNBOUNDED if batch.side is Side.OUTER else INFEASIBLE
            at = next((at for at, status in found.failed.items() if status == wanted), None)
            if at is not None and batch.side is Side.OUTER:
                self.bound(batch.only(at)._replace(effort=Effort.RELAXED))
            elif at is not None and at != tried and batch.side is Side.INNER and batch.node.stage.risk_limits:
                tried = at  # the points of a risk limit may leave no room, until they hold a feasible decision
                self.separate(batch.only(at)._replace(side=Side.OUTER))
            else:
                break
            found = self.attempt(batch)
        return found

    def solve_all(self, batches: Sequence[Batch], strict: bool) -> list[Solved]:
        """`solve` each, or only `attempt` it. Batches that share an LP stay in order, so threads change no answer."""
        queues: dict[Subproblem, list[int]] = {}
        for at, batch in enumerate(batches):
            queues.setdefault(self.subproblem(batch.node, batch.side), []).append(at)

        def work(queue: list[int]) -> list[tuple[int, Solved]]:
            return [(at, self.attempt(batches[at])) for at in queue]

        apply: Callable[..., Iterable[list[tuple[int, Solved]]]]
        apply = self.executor.map if self.executor and len(queues) > 1 else map
        found = dict(pair for pairs in apply(work, queues.values()) for pair in pairs)
        return [self._settle(batch, found[at]) if strict else found[at] for at, batch in enumerate(batches)]

    def _settle(self, batch: Batch, found: Solved) -> Solved:
        """A family's branches include nodes that no path leads to. What is wrong there does not spoil the model.

        Such a node is still attempted, since a branch that is left out would be read as worth nothing.
        """
        if batch.node in self._given_up:
            return found
        try:
            return self.solve(batch, found)
        except (UnboundedError, SolverError):
            if batch.node in self.context.graph.reached:
                raise
            self._given_up.add(batch.node)
            return found

    def learn_risk(self, risk: TailRisk, exposure: Floats) -> Floats:
        """Give a risk function a cut and a point at an exposure. Returns the terms of the cut's height there."""
        size = np.abs(exposure).sum()
        if size == 0:
            return exposure
        value, slope = risk.evaluate(exposure / size)
        self.approximation.add_cut(risk.address, 0.0, slope, exposure / size, CERTAIN)
        self.approximation.add_point(risk.address, exposure / size, np.array([value]), ray=True, exact=True)
        return slope * exposure

    def learn_limits(self, subproblem: Subproblem, columns: Floats, direction: bool = False) -> bool:
        """Learn each risk limit at a decision, or along a `direction` of them, and say whether all are met."""
        satisfied = True
        for limit, risk in subproblem.limits:
            decision = np.append(columns[: len(subproblem.stage.columns)], 0.0 if direction else 1.0)
            terms = self.learn_risk(risk, limit.exposure @ decision)
            margin = columns[limit.margin]
            satisfied &= bool(terms.sum() - margin <= 4 * TOLERANCE * (np.abs(terms).sum() + abs(margin)))
        return satisfied

    def separate(self, batch: Batch, rounds: int = SEPARATIONS, strict: bool = True) -> Solved:
        """Solve one outer LP, adding risk cuts until its decision satisfies the limits or the rounds are used up."""
        batch, subproblem = batch._replace(all_columns=True), self.subproblem(batch.node, Side.OUTER)
        solve = self.solve if strict else self.attempt
        found, at = solve(batch), batch.order[0]
        for _ in range(rounds if subproblem.limits else 0):
            if found.failed or self.learn_limits(subproblem, found.columns[at]):
                break
            before, found = found, solve(batch)
            if (before.columns[at] == found.columns[at]).all():  # the cut is violated by less than the tolerance
                break
        return found

    def decide(self, batch: Batch, strict: bool = True) -> Solved:
        """As `separate`. The risk cuts that a cold batch needs are let go, or they would move later decisions' ties."""
        if not (batch.cold and (limits := self.subproblem(batch.node, Side.OUTER).limits)):
            return self.separate(batch, strict=strict)
        with self.borrowed(self.approximation.apart_in({risk.address for _, risk in limits})) as solver:
            found = solver.separate(batch, strict=strict)
        self._timed_out |= solver.timed_out
        return found
