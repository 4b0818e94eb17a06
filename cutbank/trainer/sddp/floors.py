"""Starting lower bounds: constants that no future can cost less than.

A cycle needs one, having no last stage to start from. Its floor holds only within the box that its own stages keep to,
so it is a bound on a column and never a cut: a stored cut must hold at any state.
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


class LeastCosts:
    """The least that a stage can cost, over all its outcomes and all incoming states in a box."""

    def __init__(self, setting: "Setting") -> None:
        self._setting = setting
        self._subproblems: dict[tuple[str, bytes], Subproblem] = {}
        self._known: dict[tuple[str, bytes, str], float] = {}

    def __call__(self, child: Child, box: Floats, variant: StageLP | None = None) -> float:
        stage, box = variant or child.site.stage, box[:, child.incoming]
        key = (stage.address, box.tobytes())
        if key not in self._subproblems:
            freed = replace(
                stage,
                columns=stage.columns + stage.incoming,
                column_lower=np.append(stage.column_lower, box[0]),
                column_upper=np.append(stage.column_upper, box[1]),
                incoming=(),
            )
            self._subproblems[key] = stage_alone(self._setting, child.site, freed)
        case = (*key, child.outcomes.address)
        if case not in self._known:
            outcomes, order = child.outcomes.parameters(stage.noise), child.outcomes.tour(stage.noise)
            try:
                found = self._subproblems[key].solve(np.zeros((1, 0)), outcomes, order, order[:0], confirm=False)
                self._known[case] = float(found.value.min())
            except NoOptimumError:
                self._known[case] = -np.inf
        return self._known[case]


def floors_anywhere(setting: "Setting") -> dict[Future, Floats]:
    """Floors that hold at any state, and so can be cuts, for those futures outside cycles that have one."""
    graph, least_cost, floors = setting.graph, LeastCosts(setting), dict[Future, Floats]()
    for future in graph.futures.values():
        if future.cyclic or future.homogeneous:
            continue
        if graph.problem.bound is not None:
            floors[future] = np.full(future.members, graph.sign * graph.problem.bound)
        elif all(child.site.future is None or child.site.future in floors for child in future.children):
            anywhere = np.outer([-np.inf, np.inf], np.ones(len(future.variables)))
            least = min(
                least_cost(child, anywhere) + (floors[child.site.future].min() if child.site.future else 0.0)
                for child in future.children
            )
            if least > -np.inf:
                floors[future] = least * future.branch_probabilities.sum(axis=1)
    return floors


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
        before, steps = steps, np.asarray(np.linalg.solve(np.eye(count) - moves, np.ones(count)), float)
        if np.allclose(before, steps, rtol=1e-12):
            return {future: steps[first[future] : first[future] + future.members] for future in futures}


def floors_of(setting: "Setting", cycle: list[Future]) -> dict[Future, Floor]:
    """The declared bound, or the least cost of any stage ahead for every step left. Empty if there is neither."""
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
    least_cost = LeastCosts(setting)
    least = min(0.0, *(least_cost(child, boxes[future]) for future in ahead for child in future.children))
    if least == -np.inf:
        return {}
    steps = steps_left(ahead)
    return {future: Floor(least * steps[future], boxes[future]) for future in cycle}
