"""Which directions a cost-to-go's inner approximation leaves open, and the corners that it needs to hold a box.

A ceiling that never binds still makes every ray infeasible. A point at the end of a long step then does a ray's work.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.solver import StageSolver

MOST_CORNERS = 64
LONG_STEP, LONGEST_STEP = 2.0**9, 2.0**18
"""In scaled units."""


def has_rays(solver: StageSolver, cost_to_go: CostToGo) -> Flags:
    """(2, variables): whether the function has a ray up, and a ray down, each variable."""
    points = solver.approximation.learned(cost_to_go.address).points
    rays = points.state[points.ray & (np.count_nonzero(points.state, axis=1) == 1)]
    return np.array([(rays > 0).any(axis=0), (rays < 0).any(axis=0)])


def longest_steps(solver: StageSolver, cost_to_go: CostToGo) -> Floats:
    """(2, variables): how far up and down its points reach, in scaled units, among those far along that one alone."""
    points = solver.approximation.learned(cost_to_go.address).points
    states = points.state[~points.ray] / solver.context.scales.of_states(cost_to_go)
    sizes = np.abs(states)
    steps = np.where((sizes >= LONG_STEP) & (sizes >= 0.9 * sizes.sum(axis=1, keepdims=True)), states, 0.0)
    return np.array([steps.max(axis=0, initial=0.0), -steps.min(axis=0, initial=0.0)])


def open_directions(solver: StageSolver, cost_to_go: CostToGo, box: Floats) -> Flags:
    """(2, variables): up and down, whether a ray or a step far beyond the box leaves no need of a corner."""
    found = has_rays(solver, cost_to_go)
    if solver.context.scales.highest_ceiling > LONG_STEP and not found.all():
        ends = np.abs(box[::-1]) / solver.context.scales.of_states(cost_to_go)
        found |= longest_steps(solver, cost_to_go) > np.where(ends < LONGEST_STEP, len(ends[0]) * ends, 0.0)
    return found


def corners(
    solver: StageSolver, cost_to_go: CostToGo, box: Floats, inside: Callable[[CostToGo], Floats]
) -> list[Floats] | None:
    """States whose hull, with the function's rays, holds the box; None if there are too many or none will do."""
    choices = []
    for at, ((up, down), (lower, upper)) in enumerate(
        zip(open_directions(solver, cost_to_go, box).T, box.T, strict=True)
    ):
        ends = {end for end, needed in ((lower, not down), (upper, not up)) if needed}
        choices.append(sorted(ends) or [0.0 if cost_to_go.homogeneous else inside(cost_to_go)[at]])
    if math.prod(map(len, choices)) > MOST_CORNERS or not all(np.isfinite(ends).all() for ends in choices):
        return None
    return [np.array(corner, float) for corner in itertools.product(*choices)]


def lacks_any(solver: StageSolver, cost_to_go: CostToGo, box: Floats, wanted: list[Floats]) -> bool:
    points, free = (
        solver.approximation.learned(cost_to_go.address).points,
        open_directions(solver, cost_to_go, box).all(0),
    )
    states = points.state[~points.ray & np.isfinite(points.value).all(axis=1)][:, ~free]
    return not all((states == corner[~free]).all(axis=1).any() for corner in wanted)
