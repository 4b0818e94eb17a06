"""Starting bounds on a cycle, where each future's bounds rest on its own.

A guess that one backward step does not make worse is a bound, since further steps then lead monotonically to the true
value. A guess that fails by a margin passes once that margin is added for every step that discounting leaves.
"""

from collections.abc import Mapping

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.book import Book
from cutbank.trainer.sddp.graph import Future, Site
from cutbank.trainer.sddp.lane import Lane, inner_value
from cutbank.trainer.sddp.reach import Reach, declared_box
from cutbank.trainer.sddp.subproblem import Side

ATTEMPTS = 12

Guess = dict[Future, list[tuple[Floats, Floats]]]
"""For each future, states or directions, each with its value under each member."""


def steps_left(futures: list[Future]) -> dict[Future, Floats]:
    """The most discounted steps that are taken among the futures, from each member of each, by policy iteration."""
    first = dict(zip(futures, np.cumsum([0, *(future.members for future in futures)]).tolist(), strict=False))
    count = sum(future.members for future in futures)
    steps = np.zeros(count)
    while True:
        moves = np.zeros((count, count))
        for future in futures:
            rows = slice(first[future], first[future] + future.members)
            inside = [(child, first[child.site.future]) for child in future.children if child.site.future in first]
            if future.risk is None:
                for child, at in inside:
                    moves[rows, at : at + len(child.site.members)] += child.transition
            elif inside:  # a risk measure may put all the weight on one child
                moves[rows, max((at for _, at in inside), key=steps.__getitem__)] = future.discount
        before, steps = steps, np.linalg.solve(np.eye(count) - moves, np.ones(count))
        if np.allclose(before, steps, rtol=1e-12):
            return {future: steps[first[future] : first[future] + future.members] for future in futures}


def with_floors(lane: Lane, cycle: list[Future], reach: Reach) -> Book:
    """A copy of the book with a constant cut under each future of the cycle, good at the states the cycle leads to."""
    graph, book = lane.setting.graph, lane.book.copy()
    if graph.problem.bound is not None:
        floors = {future: np.full(future.members, graph.sign * graph.problem.bound) for future in cycle}
    else:
        ahead = list(cycle)
        parents: dict[Future, list[Site]] = {}
        for future in ahead:
            for child in future.children:
                if after := child.site.future:
                    ahead += [after] if after not in parents and after not in cycle else []
                    parents.setdefault(after, []).append(child.site)
        least = 0.0
        for future in dict.fromkeys(ahead):
            box = declared_box(future, parents[future])
            for child in future.children:
                least = min(least, reach.least_cost(child, box))
                if least == -np.inf:
                    reach.check(child, reach.state(future))
                    raise ModelError(
                        f"no starting bound can be derived for the cycle through node {child.site.members[0]!r}, whose "
                        "objective has no limit over its incoming states: give the states finite bounds, or give a `bound`"
                    )
        floors = {future: least * steps for future, steps in steps_left(ahead).items()}
    for future in cycle:
        nowhere = np.zeros(len(future.variables))
        for floor, belief in zip(floors[future], np.eye(future.members), strict=True):
            book.add_cut(future.address, floor, nowhere, nowhere, belief)
    book.take_log()
    return book


def _step(lane: Lane, guess: Guess, side: Side) -> dict[Future, list[Floats | None]]:
    """The values that one backward step gives, with the guess added to the book."""
    scratch = lane.on(lane.book.copy())
    for future, items in guess.items():
        for state, value in items:
            scratch.book.add_point(future.address, state, value, ray=side is Side.RAYS)
    values: dict[Future, list[Floats | None]] = {}
    for future, items in guess.items():
        belief = np.full(future.members, 1 / future.members)
        found = [scratch.expand(future, state, belief, (side,), strict=False)[0] for state, _ in items]
        values[future] = [answers and inner_value(future, belief, answers, side) for answers in found]  # type: ignore[misc]
    return values


def _settle(lane: Lane, places: Mapping[Future, list[Floats] | Floats], side: Side) -> bool:
    """Raise a guess until one step does not raise it, then keep what that step gives. Rays without a value are left out."""
    steps = steps_left(list(places))
    guess: Guess = {
        future: [(state, np.zeros(future.members)) for state in states] for future, states in places.items()
    }
    raises = 0
    while raises < ATTEMPTS:
        values = _step(lane, guess, side)
        stepped = {
            future: [
                (state, old, new) for (state, old), new in zip(items, values[future], strict=True) if new is not None
            ]
            for future, items in guess.items()
        }
        if any(len(stepped[future]) < len(items) for future, items in guess.items()):
            if side is not Side.RAYS:
                return False
            guess = {future: [(state, old) for state, old, _ in items] for future, items in stepped.items()}
            continue
        margin = max((float((new - old).max()) for items in stepped.values() for _, old, new in items), default=0.0)
        if margin <= 0:
            for future, items in stepped.items():
                for state, _, new in items:
                    lane.book.add_point(future.address, state, new, ray=side is Side.RAYS)
            return True
        margin *= 1.01 * 2**raises
        guess = {
            future: [(state, old + margin * steps[future]) for state, old in items] for future, items in guess.items()
        }
        raises += 1
    return False


def price_rays(lane: Lane, directions: Mapping[Future, Floats]) -> None:
    _settle(lane, directions, Side.RAYS)


def evaluate_corners(lane: Lane, corners: Mapping[Future, list[Floats]]) -> bool:
    return _settle(lane, corners, Side.INNER)
