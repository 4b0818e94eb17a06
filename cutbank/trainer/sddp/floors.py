"""Starting lower bounds: constants that no cost-to-go can cost less than.

A cycle needs one, having no last stage to start from. Its floor holds only within the box that its own stages keep to,
so it is a bound on a column and never a cut: a stored cut must hold at any state.
"""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.context import Context, Floor
from cutbank.trainer.sddp.cost_to_go import Child, CostToGo, GraphNode, declared_box
from cutbank.trainer.sddp.forms import Functions
from cutbank.trainer.sddp.graph import Graph
from cutbank.trainer.sddp.scaling import Scales
from cutbank.trainer.sddp.subproblem import Side, Subproblem
from cutbank.trainer.settings import Settings


def prepare(problem: Problem, settings: Settings) -> Context:
    """A problem's context, with the floors of its cycles."""
    graph = Graph(problem, relax_later=settings.integers == "today")
    if graph.later_integers and settings.bounds != "outer":  # a mix of points bounds only what is convex
        settings = replace(settings, bounds="sampled")
    if settings.bounds == "auto":
        settings = replace(settings, bounds="both" if graph.suits_inner_bound() else "sampled")
    context = Context(graph, settings, Functions(graph, settings.cuts), Scales(graph))
    for cycle in graph.cycles:
        if cycle[0].cyclic:
            context.floors.update(_floors_of(context, cycle))
    return context


def stage_alone(context: Context, node: GraphNode, stage: StageLP) -> Subproblem:
    """A variant of the node's stage, with no cost-to-go."""
    return Subproblem(context, Approximation({}), stage, None, Side.OUTER, context.scales.units[node.stage.address])


class LeastCosts:
    """The least that a stage can cost, over all its outcomes and all incoming states in a box. It may be infinite."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._subproblems: dict[tuple[str, bytes], Subproblem] = {}
        self._costs: dict[tuple[str, bytes, str], float] = {}

    def __call__(self, child: Child, box: Floats, variant: StageLP | None = None) -> float:
        stage, box = variant or child.node.stage, box[:, child.incoming]
        key = (stage.address, box.tobytes())
        if key not in self._subproblems:
            freed = replace(
                stage,
                columns=stage.columns + stage.incoming,
                column_lower=np.append(stage.column_lower, box[0]),
                column_upper=np.append(stage.column_upper, box[1]),
                incoming=(),
            )
            self._subproblems[key] = stage_alone(self._context, child.node, freed)
        case = (*key, child.outcomes.address)
        if case not in self._costs:
            outcomes, order = child.outcomes.parameters(stage.noise), child.outcomes.tour(stage.noise)
            found = self._subproblems[key].solve(np.zeros((1, 0)), outcomes, order, order[:0], patient=False)
            self._costs[case] = float(found.value.min())
        return self._costs[case]


def floors_anywhere(context: Context) -> dict[CostToGo, Floats]:
    """Floors that hold at any state, and so can be cuts, for those costs-to-go outside cycles that have one."""
    graph, least_cost, floors = context.graph, LeastCosts(context), dict[CostToGo, Floats]()
    for head in graph.heads:
        if head.cyclic or head.homogeneous:
            continue
        least = -np.inf
        if all(child.node.cost_to_go is None or child.node.cost_to_go in floors for child in head.children):
            anywhere = np.outer([-np.inf, np.inf], np.ones(len(head.variables)))
            least = np.inf
            for child in head.children:
                after = floors[child.node.cost_to_go].min() if child.node.cost_to_go else 0.0
                if (least := min(least, least_cost(child, anywhere) + after)) == -np.inf:
                    break
        for each in head.family:
            if np.isfinite(least):
                floors[each] = least * each.branch_probabilities.sum(axis=1)
            elif graph.problem.bound is not None:  # a promise can be wrong, so it comes last
                floors[each] = np.full(each.members, graph.sign * graph.problem.bound)
    return floors


def steps_left(costs_to_go: list[CostToGo]) -> dict[CostToGo, Floats]:
    """The most discounted steps that are taken among the costs-to-go, from each member of each, by policy iteration."""
    first = dict(
        zip(costs_to_go, np.cumsum([0, *(cost_to_go.members for cost_to_go in costs_to_go)]).tolist(), strict=False)
    )
    count = sum(cost_to_go.members for cost_to_go in costs_to_go)
    steps = np.zeros(count)
    while True:
        moves = np.zeros((count, count))
        for cost_to_go in costs_to_go:
            rows = slice(first[cost_to_go], first[cost_to_go] + cost_to_go.members)
            inside = [
                (child.transition if cost_to_go.hidden else cost_to_go.transitions[:, [at]], first[after])
                for at, child in enumerate(cost_to_go.children)
                if (after := child.node.cost_to_go) in first
            ]
            if cost_to_go.risk is None:
                for transition, at in inside:
                    moves[rows, at : at + transition.shape[1]] += transition
            elif inside:  # a risk measure may put all the weight on one child
                moves[rows, max((at for _, at in inside), key=steps.__getitem__)] = cost_to_go.discount
        before, steps = steps, np.asarray(np.linalg.solve(np.eye(count) - moves, np.ones(count)), float)
        if np.allclose(before, steps, rtol=1e-12):
            return {
                cost_to_go: steps[first[cost_to_go] : first[cost_to_go] + cost_to_go.members]
                for cost_to_go in costs_to_go
            }


def _floors_of(context: Context, cycle: list[CostToGo]) -> dict[CostToGo, Floor]:
    """The least cost of any stage ahead for every step left, or else the declared bound. Empty if there is neither."""
    ahead, parents = list(cycle), {cost_to_go: list[GraphNode]() for cost_to_go in cycle}
    for cost_to_go in ahead:
        for child in cost_to_go.children:
            if after := child.node.cost_to_go:
                ahead += [] if after in parents else [after]
                parents.setdefault(after, []).append(child.node)
    boxes = {cost_to_go: declared_box(cost_to_go, parents[cost_to_go]) for cost_to_go in ahead}
    least_cost = LeastCosts(context)
    least = min(0.0, *(least_cost(child, boxes[cost_to_go]) for cost_to_go in ahead for child in cost_to_go.children))
    if least == -np.inf:
        if (promise := context.graph.problem.bound) is None:
            return {}
        value = context.graph.sign * promise
        return {each: Floor(np.full(each.members, value), declared_box(each, each.parents)) for each in cycle}
    steps = steps_left(ahead)
    return {cost_to_go: Floor(least * steps[cost_to_go], boxes[cost_to_go]) for cost_to_go in cycle}
