"""Starting upper bounds on a cycle, where each future's bounds rest on its own.

A guess that one backward step does not make worse is a bound, since further steps then lead monotonically to the true
value. A guess that fails by a margin passes once that margin is added for every step that discounting leaves.
"""

from collections.abc import Mapping

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.batches import inner_value
from cutbank.trainer.sddp.floors import steps_left
from cutbank.trainer.sddp.graph import Future
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.subproblem import Side

ATTEMPTS = 12

Guess = dict[Future, list[tuple[Floats, Floats]]]
"""For each future, states or directions, each with its value under each member."""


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
    """Raise a guess until one step does not, then keep what that step gives. Rays without a value are left out."""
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
