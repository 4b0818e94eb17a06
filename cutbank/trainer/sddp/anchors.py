"""The first cuts and points, which make both bounds finite at every state.

A mix of points plus steps along rays is an upper bound as it stands, so long as each ray's price is one. A price is
declared, or comes from the recession LPs of the stages that follow. Where a state has no ray, the corners of its box
are evaluated instead. Only where that fails too is a price estimated from the cuts.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.lp.program import NoOptimumError
from cutbank.trainer.sddp import cycles
from cutbank.trainer.sddp.batches import batch_of, inner_value
from cutbank.trainer.sddp.book import Book, Entry
from cutbank.trainer.sddp.floors import floors_anywhere
from cutbank.trainer.sddp.graph import Future, declared_box, hull
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.reach import Reach
from cutbank.trainer.sddp.setting import Setting
from cutbank.trainer.sddp.subproblem import Side

MOST_CORNERS = 64
ROOM_ROUNDS = 50
MARGIN = 4.0
"""An estimated slope is at least this many times the steepest cut when it is set, and half that afterwards."""


def steepest(setting: Setting, entries: list[Entry]) -> float:
    """The largest slope among the futures' cuts."""
    largest = 0.0
    for address, are_points, rows in entries:
        if not are_points and address in setting.graph.futures:
            slopes = rows[:, 1 : 1 + len(setting.graph.futures[address].variables)]
            largest = max(largest, np.abs(slopes).max(initial=0.0))
    return largest


def estimate_slope(setting: Setting, book: Book) -> float:
    slope = max(MARGIN * steepest(setting, book.entries()), MARGIN * book.assumed_slope)
    return 2.0 ** math.ceil(math.log2(slope or setting.scales.cost))


def axes(future: Future) -> Floats:
    """The directions up each variable, then down each."""
    return np.vstack([np.eye(len(future.variables)), -np.eye(len(future.variables))]) + 0.0


def even_belief(future: Future) -> Floats:
    return np.full(future.members, 1 / future.members)


def _has_rays(book: Book, future: Future) -> Flags:
    """(2, variables): whether the function has a ray up, and a ray down, each variable."""
    points = book.learned(future.address).points
    rays = points.state[points.ray & (np.count_nonzero(points.state, axis=1) == 1)]
    return np.array([(rays > 0).any(axis=0), (rays < 0).any(axis=0)])


class Anchoring:
    """Anchors whatever the lane's book lacks. `pause` is called between steps, and may raise to end the work."""

    def __init__(self, lane: Lane, pause: Callable[[], None]) -> None:
        self._lane, self._pause, self._reach = lane, pause, Reach(lane)
        self._setting, self._graph = lane.setting, lane.setting.graph

    def outer(self) -> None:
        lane, book = self._lane, self._lane.book
        for risk in self._setting.functions.tail_risks.values():
            if not book.table(risk.address, True).size:
                count = len(risk.signature.variables)
                for direction in np.vstack([np.eye(count), -np.eye(count)]):
                    lane.learn_risk(risk, direction)
        bare = {
            future for future in self._graph.futures.values() if book.table(future.address, False).size < future.members
        }
        for future, floor in (floors_anywhere(self._setting) if bare else {}).items():
            for value, belief in zip(floor, np.eye(future.members), strict=True) if future in bare else ():
                flat = np.zeros(len(future.variables))
                book.add_cut(future.address, value, flat, flat, belief)
        for cycle in self._graph.cycles:
            for future in (future for future in cycle if future in bare):
                if future.cyclic and future not in self._setting.floors:
                    self._refuse(cycle)
                for belief in np.eye(future.members):
                    lane.evaluate(future, self._reach.state(future), belief, (Side.OUTER,))
                bare.difference_update(future.family)
                self._pause()

    def _refuse(self, cycle: list[Future]) -> None:
        for future in cycle:
            for child in future.children:
                self._reach.check(child, self._reach.state(future))
        raise ModelError(
            f"no starting bound can be derived for the cycle through node {cycle[0].children[0].site.members[0]!r}, "
            "whose objective has no limit over its incoming states: give the states finite bounds, or give a `bound`"
        )

    def inner(self) -> None:
        done: set[Future] = set()
        for cycle in self._graph.cycles:
            group = cycle if cycle[0].cyclic else cycle[0].family
            if cycle[0] in done:
                continue
            done.update(group)
            if self._cover(group, self._declared_box, adding=False):
                continue
            self._price_rays(group)
            if not self._cover(group, self._declared_box) and not self._cover(group, self._reachable_box):
                self._estimate(group)
            self._pause()

    def _declared_box(self, future: Future) -> Floats:
        return declared_box(future, [site for member in future.family for site in member.parents])

    def _reachable_box(self, future: Future) -> Floats:
        return hull(self._reach.box(member) for member in future.family)

    def _price_rays(self, group: list[Future]) -> None:
        lane, book, problem = self._lane, self._lane.book, self._graph.problem
        for future in group:
            for direction in axes(future):
                slopes = problem.slopes.get(future.variables[int(np.abs(direction).argmax())], (-np.inf, np.inf))
                price = max(self._graph.sign * direction.sum() * slope for slope in slopes)
                if np.isfinite(price):
                    book.add_point(future.address, direction, np.full(future.members, price), ray=True, exact=True)
        wanted = {future: axes(future)[~_has_rays(book, future).ravel()] for future in group}
        if group[0].cyclic:
            cycles.price_rays(lane, wanted)
            return
        for direction in wanted[group[0]]:
            lane.evaluate(group[0], direction, even_belief(group[0]), (Side.RAYS,))
            self._pause()

    def _corners(self, future: Future, box: Floats) -> list[Floats] | None:
        """States whose hull, with the function's rays, holds the box; None if there are too many or none will do."""
        choices = []
        for at, ((up, down), (lower, upper)) in enumerate(
            zip(_has_rays(self._lane.book, future).T, box.T, strict=True)
        ):
            ends = {end for end, needed in ((lower, not down), (upper, not up)) if needed}
            choices.append(sorted(ends) or [0.0 if future.homogeneous else self._reach.state(future)[at]])
        if math.prod(map(len, choices)) > MOST_CORNERS or not all(np.isfinite(ends).all() for ends in choices):
            return None
        return [np.array(corner, float) for corner in itertools.product(*choices)]

    def _missing(self, future: Future, corners: list[Floats]) -> list[Floats]:
        points, free = self._lane.book.learned(future.address).points, _has_rays(self._lane.book, future).all(axis=0)
        states = points.state[~points.ray][:, ~free]
        return [corner for corner in corners if not (states == corner[~free]).all(axis=1).any()]

    def _cover(self, group: list[Future], box_of: Callable[[Future], Floats], adding: bool = True) -> bool:
        """Whether the points hold each future's box, after evaluating the corners that they lack."""
        missing = {}
        for future in group if group[0].cyclic else group[:1]:
            corners = self._corners(future, box_of(future))
            if corners is None:
                return False
            lacking = [corner for member in future.family for corner in self._missing(member, corners)]
            missing[future] = corners if lacking else []
        if not adding or not any(missing.values()):
            return not any(missing.values())
        return self._evaluate(group, missing) or (self._make_room(missing) and self._evaluate(group, missing))

    def _make_room(self, corners: dict[Future, list[Floats]]) -> bool:
        """Learn the risk limits at decisions that meet them, as the axes may allow none. Says if it learned any."""
        lane, learned = self._lane, False
        for future, states in corners.items():
            for child, state in itertools.product(future.children, states):
                subproblem = lane.subproblem(child.site, Side.OUTER)
                batch = batch_of(child, Side.OUTER, state, even_belief(future))._replace(all_columns=True)
                for _ in range(ROOM_ROUNDS if subproblem.limits else 0):
                    found = lane.attempt(batch)
                    if isinstance(found, NoOptimumError):
                        break
                    met = [lane.learn_limits(subproblem, columns) for columns in np.unique(found.columns, axis=0)]
                    learned = True
                    self._pause()
                    if all(met):
                        break
        return learned

    def _evaluate(self, group: list[Future], missing: dict[Future, list[Floats]]) -> bool:
        lane = self._lane
        if group[0].cyclic:
            return cycles.evaluate_corners(lane, missing)
        for corner in missing[group[0]]:
            belief = even_belief(group[0])
            [answers] = lane.expand(group[0], corner, belief, (Side.INNER,), strict=False)
            if answers is None:
                return False
            for future in group:
                value = inner_value(future, belief, answers)
                lane.book.add_point(future.address, corner, value, ray=False)
                if corner.any() and any(site.homogeneous for site in future.parents):
                    # Such a parent is solved at a state of size one, so it needs the corners' whole cone.
                    size = np.abs(corner).sum()
                    lane.book.add_point(future.address, corner / size, value / size, ray=True)
                    lane.book.add_point(future.address, np.zeros_like(corner), np.zeros_like(value), ray=False)
            self._pause()
        return True

    def _estimate(self, group: list[Future]) -> None:
        """Price every direction at the estimated slope. If even that gives no value, there is no inner bound yet."""
        book = self._lane.book
        book.assumed_slope = book.assumed_slope or estimate_slope(self._setting, book)
        for future in group:
            for direction in axes(future):
                book.add_point(future.address, direction, np.full(future.members, book.assumed_slope), ray=True)
        self._cover(group, self._declared_box)
