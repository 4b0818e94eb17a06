"""Starting upper bounds on a cycle, where each cost-to-go's bounds rest on its own.

A guess that one backward step does not make worse is a bound, since further steps then lead monotonically to the true
value. A guess that fails by a margin passes once that margin is added for every step that discounting leaves.
"""

from collections.abc import Mapping

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.batches import inner_value
from cutbank.trainer.sddp.floors import steps_left
from cutbank.trainer.sddp.graph import CostToGo
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.subproblem import Side

ATTEMPTS = 12

Guess = dict[CostToGo, list[tuple[Floats, Floats]]]
"""For each cost-to-go, states or directions, each with its value under each member."""


def _step(learner: Learner, guess: Guess, side: Side) -> dict[CostToGo, list[Floats | None]]:
    """The values that one backward step gives, with the guess added to the approximation."""
    scratch = learner.on(learner.approximation.copy())
    for cost_to_go, items in guess.items():
        for state, value in items:
            scratch.approximation.add_point(cost_to_go.address, state, value, ray=side is Side.RAYS)
    values: dict[CostToGo, list[Floats | None]] = {}
    for cost_to_go, items in guess.items():
        belief = np.full(cost_to_go.members, 1 / cost_to_go.members)
        found = [scratch.expand(cost_to_go, state, belief, (side,), strict=False)[0] for state, _ in items]
        values[cost_to_go] = [answers and inner_value(cost_to_go, belief, answers, side) for answers in found]  # type: ignore[misc]
    return values


def _settle(learner: Learner, places: Mapping[CostToGo, list[Floats] | Floats], side: Side) -> bool:
    """Raise a guess until one step does not, then keep what that step gives. Rays without a value are left out."""
    steps = steps_left(list(places))
    guess: Guess = {
        cost_to_go: [(state, np.zeros(cost_to_go.members)) for state in states] for cost_to_go, states in places.items()
    }
    raises = 0
    while raises < ATTEMPTS:
        values = _step(learner, guess, side)
        stepped = {
            cost_to_go: [
                (state, old, new)
                for (state, old), new in zip(items, values[cost_to_go], strict=True)
                if new is not None
            ]
            for cost_to_go, items in guess.items()
        }
        if any(len(stepped[cost_to_go]) < len(items) for cost_to_go, items in guess.items()):
            if side is not Side.RAYS:
                return False
            guess = {cost_to_go: [(state, old) for state, old, _ in items] for cost_to_go, items in stepped.items()}
            continue
        margin = max((float((new - old).max()) for items in stepped.values() for _, old, new in items), default=0.0)
        if margin <= 0:
            for cost_to_go, items in stepped.items():
                for state, _, new in items:
                    learner.approximation.add_point(cost_to_go.address, state, new, ray=side is Side.RAYS)
            return True
        margin *= 1.01 * 2**raises
        guess = {
            cost_to_go: [(state, old + margin * steps[cost_to_go]) for state, old in items]
            for cost_to_go, items in guess.items()
        }
        raises += 1
    return False


def price_rays(learner: Learner, directions: Mapping[CostToGo, Floats]) -> None:
    _settle(learner, directions, Side.RAYS)


def evaluate_corners(learner: Learner, corners: Mapping[CostToGo, list[Floats]]) -> bool:
    return _settle(learner, corners, Side.INNER)
