"""A lane: one book, and the LPs that read it. Solving a future's branches at a state gives a cut and a point."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from cutbank.errors import SolverError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.program import INFEASIBLE, TOLERANCE, UNBOUNDED, NoOptimumError
from cutbank.trainer.sddp.book import Book
from cutbank.trainer.sddp.graph import Child, Future, Site
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.sddp.setting import Setting
from cutbank.trainer.sddp.subproblem import Side, Solved, Subproblem

CERTAIN = np.ones(1)
FIRST = np.zeros(1, np.int64)
NO_COLUMNS = np.zeros(0, np.int64)
SEPARATIONS = 2000
EXPLORATIONS = 40


class Batch(NamedTuple):
    """Some outcomes of one site, to solve at one state or at one each. `outcomes` ends with the belief, if any."""

    site: Site
    side: Side
    states: Floats
    outcomes: Floats
    order: Integers
    all_columns: bool = False
    duals: bool = False
    numbered: bool = True  # whether the rows of `outcomes` are the site's own outcomes


def beliefs_after(child: Child, belief: Floats) -> Floats:
    """(outcomes, the child's members), by Bayes' rule. An impossible outcome is read as if nothing were known."""
    joint = child.outcomes.likelihood.T * (belief @ child.transition)
    impossible = ~joint.any(axis=1)
    joint[impossible] = child.outcomes.likelihood.T[impossible] + 1e-300
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def batch_of(child: Child, side: Side, state: Floats, belief: Floats, order: Integers | None = None) -> Batch:
    """The child's outcomes listed in `order`, or all of them."""
    site = child.site
    outcomes = child.outcomes.parameters(site.stage.noise)
    if len(site.members) > 1:
        outcomes = np.hstack([outcomes, beliefs_after(child, belief)])
    partial = order is not None
    order = order if order is not None else child.outcomes.tour(site.stage.noise)
    return Batch(site, side, state[child.incoming][None], outcomes, order, all_columns=partial)


class Lane:
    """Not for use by two threads at once, though it may hand the children of one future to an executor."""

    def __init__(self, setting: Setting, book: Book, executor: Executor | None = None) -> None:
        self.setting, self.book, self.executor = setting, book, executor
        self.worst_weights: dict[Future, Floats] = {}
        self._subproblems: dict[tuple[str, Future | None, Side], Subproblem] = {}
        self._helpers: list[Lane] = []
        self._explorations = 0

    def counts(self) -> tuple[int, int]:
        """LPs solved, and LPs handed over, here and in the lanes made from this one."""
        counts = [each.counts for each in self._subproblems.values()] + [lane.counts() for lane in self._helpers]
        return sum(solves for solves, _ in counts), sum(handovers for _, handovers in counts)

    def on(self, book: Book) -> "Lane":
        """A lane on another book, whose work counts as ours."""
        self._helpers.append(Lane(self.setting, book, self.executor))
        return self._helpers[-1]

    def subproblem(self, site: Site, side: Side) -> Subproblem:
        key = (site.stage.address, site.future, side if site.future or side is Side.RAYS else Side.OUTER)
        if key not in self._subproblems:
            self._subproblems[key] = Subproblem(self.setting, self.book, site.stage, site.future, key[2], key[0])
        return self._subproblems[key]

    def forget(self, future: Future) -> None:
        self._subproblems = {key: each for key, each in self._subproblems.items() if key[1] is not future}

    def attempt(self, batch: Batch) -> Solved | NoOptimumError:
        subproblem = self.subproblem(batch.site, batch.side)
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
            at, subproblem = found.outcome, self.subproblem(batch.site, batch.side)
            one = batch._replace(states=batch.states[at if len(batch.states) > 1 else 0][None], order=np.array([at]))
            if subproblem.dropped:
                subproblem.restore()
            elif batch.side is Side.OUTER:
                self.recover(one, found.status)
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

    def recover(self, batch: Batch, status: int) -> None:
        """Too few cuts can leave an LP unbounded: make one far along the way that it escapes. Else raise the cause."""
        from cutbank.trainer import diagnose

        site, subproblem, at = batch.site, self.subproblem(batch.site, Side.OUTER), int(batch.order[0])
        state, outcome, count = batch.states[0], batch.outcomes[at], 1 + len(site.stage.noise)
        place = (" or ".join(site.members), site.stage, at if batch.numbered else None, outcome[1:count], state)
        if status == INFEASIBLE:
            rows = [
                (limit.name, slope @ limit.exposure - (np.arange(len(site.stage.columns) + 1) == limit.margin))
                for limit, risk in subproblem.limits
                for slope in self.book.learned(risk.address).cuts.slope
            ]
            raise diagnose.infeasible(*place, rows)
        if status != UNBOUNDED:
            raise SolverError(
                f"no solver gave an answer that passed its check at node {place[0]!r}, outcome {at}, incoming state "
                f"{dict(zip(site.stage.incoming, state.tolist(), strict=True))}: look for coefficients of very different sizes"
            )
        self._explorations += 1
        try:
            for attempt in range(EXPLORATIONS if self._explorations < 8 else 1):
                columns, furthest = subproblem.solve_within(10.0 ** min(2 + attempt // 3, 8), state, outcome)
                if site.future is None or self._explorations >= 8:
                    break
                self.learn_limits(subproblem, columns)
                belief = outcome[count:] if site.future.members > 1 else CERTAIN
                self.evaluate(site.future, columns[subproblem.state_columns], belief, (Side.OUTER,))
                found = self.attempt(batch)
                if not isinstance(found, NoOptimumError) or found.status != UNBOUNDED:
                    return
        except NoOptimumError:
            furthest = 0
        finally:
            self._explorations -= 1
        raise diagnose.unbounded(*place, site.stage.columns[furthest])

    def learn_risk(self, risk: TailRisk, exposure: Floats) -> float:
        """Give a risk function a cut and a point at an exposure. Returns the cut's height there."""
        size = np.abs(exposure).sum()
        if size == 0:
            return 0.0
        value, slope = risk.evaluate(exposure / size)
        self.book.add_cut(risk.address, 0.0, slope, exposure / size, CERTAIN)
        self.book.add_point(risk.address, exposure / size, np.array([value]), ray=True, exact=True)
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
        batch, subproblem = batch._replace(all_columns=True), self.subproblem(batch.site, Side.OUTER)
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
            queues.setdefault(self.subproblem(batch.site, batch.side), []).append(at)

        def work(queue: list[int]) -> list[tuple[int, Solved | NoOptimumError]]:
            return [(at, self.attempt(batches[at])) for at in queue]

        apply: Callable[..., Iterable[list[tuple[int, Solved | NoOptimumError]]]]
        apply = self.executor.map if self.executor and len(queues) > 1 else map
        found = dict(pair for pairs in apply(work, queues.values()) for pair in pairs)
        if strict:
            return [self.solve(batch, found[at]) for at, batch in enumerate(batches)]
        return [None if isinstance(each, NoOptimumError) else each for _, each in sorted(found.items())]

    def expand(
        self, future: Future, state: Floats, belief: Floats, sides: Sequence[Side], strict: bool = True
    ) -> list[list[Solved] | None]:
        """For each side, the answers at all the branches, child by child; None if any has no value.

        At a state that no decision may ever reach, a stage may rightly have no solution: there `strict` is off.
        """
        count = len(future.children)
        found = self.solve_all(
            [batch_of(child, side, state, belief) for side in sides for child in future.children], strict
        )
        answers = [[each for each in found[at * count : (at + 1) * count] if each] for at in range(len(sides))]
        return [each if len(each) == count else None for each in answers]

    def evaluate(
        self, future: Future, state: Floats, belief: Floats, sides: Sequence[Side], strict: bool = True
    ) -> None:
        """Add a cut or a point for each side to all of the future's family."""
        ray = Side.RAYS in sides
        if future.homogeneous and state.any():
            state, ray = state / np.abs(state).sum(), True
        for side, answers in zip(sides, self.expand(future, state, belief, sides, strict), strict=True):
            if answers is None:
                continue
            if side is Side.OUTER:
                self._add_cuts(future, state, belief, answers)
            else:
                for member in future.family:
                    self.book.add_point(member.address, state, inner_value(member, belief, answers, side), ray=ray)

    def _add_cuts(self, future: Future, state: Floats, belief: Floats, answers: list[Solved]) -> None:
        values, slopes = branch_values(answers), branch_slopes(future, answers)
        heights = np.zeros(len(values)) if future.homogeneous else values - slopes @ state
        done: set[str] = set()
        for member in future.family:
            weights, penalty = member.weigh(values, belief)
            self.worst_weights[member] = weights
            self.book.add_cut(member.address, weights @ heights - penalty, weights @ slopes, state, belief)
            if parts := self.setting.functions.parts.get(member):
                for address, height, slope in zip(
                    parts.addresses, member.by_part(heights), member.by_part(slopes), strict=True
                ):
                    if address not in done:
                        done.add(address)
                        self.book.add_cut(address, height, slope, state, CERTAIN)
                if parts.dual is None:
                    weights, penalty = member.reweigh(member.by_part(values))
                    self.book.add_cut(parts.weights, -penalty, weights, member.by_part(values), CERTAIN)


def branch_values(answers: list[Solved]) -> Floats:
    return answers[0].value if len(answers) == 1 else np.concatenate([each.value for each in answers])


def branch_slopes(future: Future, answers: list[Solved]) -> Floats:
    if len(answers) == 1:
        return answers[0].gradient
    slopes = np.zeros((future.starts[-1], len(future.variables)))
    for child, first, each in zip(future.children, future.starts, answers, strict=False):
        slopes[first : first + len(each.value), child.incoming] = each.gradient
    return slopes


def inner_value(future: Future, belief: Floats, answers: list[Solved], side: Side = Side.INNER) -> Floats:
    """What the decisions in `answers`, and the policy after them, cost under each of the future's true nodes."""
    if not future.hidden:
        values = branch_values(answers)
        if side is Side.RAYS and future.risk and not future.risk.coherent:  # far away, no penalty counts
            return np.array([future.discount * values.max()])
        weights, penalty = future.weigh(values, belief)
        return np.array([weights @ values - penalty])
    total = np.zeros(future.members)
    for child, each in zip(future.children, answers, strict=True):
        costs = each.value[:, None]
        if each.columns.shape[1] > 1:
            costs = costs + each.columns - (beliefs_after(child, belief) * each.columns).sum(axis=1, keepdims=True)
        total += child.transition @ (child.outcomes.likelihood * costs.T).sum(axis=1)
    return total
