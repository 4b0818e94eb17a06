"""Starting lower bounds for a cycle, where no stage is the last to start from.

A floor holds only within the box that the cycle's own stages keep to. So it is a bound on a column, and never a cut:
a stored cut must hold at any state.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import NoOptimumError
from cutbank.trainer.sddp.book import Book
from cutbank.trainer.sddp.graph import Child, Future, Site, declared_box
from cutbank.trainer.sddp.subproblem import Side, Subproblem
from cutbank.trainer.stage_lp import StageLP

if TYPE_CHECKING:
    from cutbank.trainer.sddp.setting import Setting


class Floor(NamedTuple):
    value: Floats  # under each member
    box: Floats


def stage_alone(setting: "Setting", site: Site, stage: StageLP) -> Subproblem:
    """A variant of the site's stage, with no future."""
    return Subproblem(setting, Book({}), stage, None, Side.OUTER, site.stage.address)


def least_cost(setting: "Setting", child: Child, box: Floats, stage: StageLP) -> float:
    """The least that a variant of the child's stage can cost, over all outcomes and all incoming states in the box."""
    lower, upper = box[:, child.incoming]
    freed = replace(
        stage,
        columns=stage.columns + stage.incoming,
        column_lower=np.append(stage.column_lower, lower),
        column_upper=np.append(stage.column_upper, upper),
        incoming=(),
    )
    subproblem, outcomes = stage_alone(setting, child.site, freed), child.outcomes.parameters(stage.noise)
    try:
        return float(subproblem.solve(np.zeros((1, 0)), outcomes, np.arange(len(outcomes)), np.arange(0)).value.min())
    except NoOptimumError:
        return -np.inf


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


def floors_of(setting: "Setting", cycle: list[Future]) -> dict[Future, Floor]:
    """The declared bound, or the least cost of any stage ahead for every step that is left. Empty if there is neither."""
    graph = setting.graph
    if graph.problem.bound is not None:
        value = graph.sign * graph.problem.bound
        return {each: Floor(np.full(each.members, value), declared_box(each, each.parents)) for each in cycle}
    ahead, parents = list(cycle), {future: list[Site]() for future in cycle}
    for future in ahead:
        for child in future.children:
            if after := child.site.future:
                ahead += [] if after in parents else [after]
                parents.setdefault(after, []).append(child.site)
    boxes = {future: declared_box(future, parents[future]) for future in ahead}
    cases = {
        (child.site.stage.address, child.outcomes.address, box[:, child.incoming].tobytes()): (child, box)
        for future, box in boxes.items()
        for child in future.children
    }
    least = min(0.0, *(least_cost(setting, child, box, child.site.stage) for child, box in cases.values()))
    if least == -np.inf:
        return {}
    steps = steps_left(ahead)
    return {future: Floor(least * steps[future], boxes[future]) for future in cycle}
