"""Starting bounds on a cycle, where each cost-to-go's bounds rest on its own.

A guess that one backward step does not make worse is a bound, since further steps then lead monotonically to the true
value. A guess that fails by a margin passes once that margin is added for every step that discounting leaves.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.approximation import Kind
from cutbank.trainer.sddp.backward import expand
from cutbank.trainer.sddp.batches import branch_values, filled, inner_value
from cutbank.trainer.sddp.components import components
from cutbank.trainer.sddp.cost_to_go import CostToGo, even_belief
from cutbank.trainer.sddp.floors import steps_left
from cutbank.trainer.sddp.solver import StageSolver
from cutbank.trainer.sddp.subproblem import Side

ATTEMPTS = 12

Places = Mapping[CostToGo, list[tuple[Floats, Floats]]]
"""For each cost-to-go, states or directions, each with a belief."""


class _Guess(NamedTuple):
    cost_to_go: CostToGo
    state: Floats
    belief: Floats
    value: Floats  # under each member


def _step(solver: StageSolver, guesses: list[_Guess], side: Side) -> list[Floats | None]:
    """The values that one backward step gives, with the guesses added to the approximation."""
    with solver.borrowed(solver.approximation.copy()) as scratch:
        for each in guesses:
            scratch.approximation.add_point(each.cost_to_go.address, each.state, each.value, ray=side is Side.RAYS)
        found = [expand(scratch, *each[:3], (side,), strict=False)[0] for each in guesses]
    return [
        inner_value(each.cost_to_go, each.belief, answers, side) for each, answers in zip(guesses, found, strict=True)
    ]


def _settle(solver: StageSolver, places: Places, side: Side, whole: bool, together: bool = True) -> bool:
    """Raise guesses until one step does not, then keep what that step gives.

    Those without a value are left out, unless the `whole` set is needed. If they are not raised `together`, so are
    those that still fail after every attempt.
    """
    steps, raises = steps_left(list(places)), 0
    guesses = [
        _Guess(each, state, belief, np.where((belief == 0) & each.selective, np.inf, 0.0))
        for each, items in places.items()
        for state, belief in items
    ]
    while guesses:
        stepped = [
            (old, new) for old, new in zip(guesses, _step(solver, guesses, side), strict=True) if new is not None
        ]
        if len(stepped) < len(guesses):
            guesses = [] if whole else [old for old, _ in stepped]
            continue
        margins = np.array([(new[new < np.inf] - old.value[new < np.inf]).max() for old, new in stepped])
        if margins.max() <= 0:
            for old, new in stepped:
                solver.approximation.add_point(old.cost_to_go.address, old.state, new, ray=side is Side.RAYS)
            return True
        if raises == ATTEMPTS and together:
            break
        if raises == ATTEMPTS:
            guesses, raises = [each for each, margin in zip(guesses, margins, strict=True) if margin <= 0], 0
            continue
        margins = 1.01 * 2**raises * (np.full(len(margins), margins.max()) if together else margins.clip(min=0.0))
        guesses = [
            each._replace(value=each.value + margin * steps[each.cost_to_go])
            for each, margin in zip(guesses, margins, strict=True)
        ]
        raises += 1
    return False


def price_rays(solver: StageSolver, directions: Mapping[CostToGo, Floats]) -> None:
    """A state that grows faster than the discount shrinks has a price only if that is not raised with the others."""
    places = {each: [(direction, even_belief(each)) for direction in found] for each, found in directions.items()}
    if not _settle(solver, places, Side.RAYS, whole=False):
        _settle(solver, places, Side.RAYS, whole=False, together=False)


def evaluate_states(solver: StageSolver, places: Places, *, whole: bool, together: bool = True) -> bool:
    return _settle(solver, places, Side.INNER, whole, together)


def cut_at_restarts(solver: StageSolver, cycle: list[CostToGo]) -> bool:
    """First cuts for a cycle with no floor, if each way round it passes a cost-to-go that reads no state.

    Those are constants. If one step takes a guess at them down by so much, all steps take it down no more than so much
    for each step that discounting leaves.
    """
    restarts, others = ([each for each in cycle if bool(each.variables) is reads] for reads in (False, True))
    leads_to = [
        [others.index(child.node.cost_to_go) for child in each.children if child.node.cost_to_go in others]
        for each in others
    ]
    if any(len(group) > 1 or group[0] in leads_to[group[0]] for group in components(leads_to)):
        return False
    guessing, nothing, found = solver.on(solver.approximation.copy()), np.zeros(0), []
    places = [(each, belief) for each in restarts for belief in np.eye(each.members)]
    for each, belief in places:
        guessing.approximation.add_cut(each.address, 0.0, nothing, nothing, belief)
    for each, belief in places:
        [answers] = expand(guessing, each, nothing, belief, (Side.OUTER,))
        if (values := filled(branch_values(answers), each.possible(belief))) is not None:
            found.append(each.risk_of(values, belief))
        elif not (branch_values(answers) == np.inf).any():
            return False
    guess = max(guessing.approximation.table(each.address, Kind.CUTS).rows[:, 0].max() for each in restarts)
    steps = max(each.max() for each in steps_left(cycle).values())
    for each, belief in places:
        floor = guess + steps * (min([guess, *found]) - guess)
        solver.approximation.add_cut(each.address, floor, nothing, nothing, belief)
    return True
