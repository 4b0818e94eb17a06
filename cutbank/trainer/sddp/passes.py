"""One iteration: a forward pass to states where the bounds differ, and a backward pass that learns there."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.sddp.backward import evaluate, evaluate_all
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, belief_in
from cutbank.trainer.sddp.cost_to_go import CostToGo, GraphNode
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.steering import TRAINING_LEANS, Steering
from cutbank.trainer.sddp.subproblem import Side, Solved

NEGLIGIBLE = 0.25
"""A forward pass ends where the gap is this share of the one aimed at; in a cycle, of the present one."""

CANDIDATES = 8
"""The most branches whose gap a forward step looks at. They are drawn by weight."""

FEW_BRANCHES = 16
"""Up to this many, it looks at them all."""

GREED = 0.8
"""How often the largest weighted gap of all is followed. Otherwise a branch is drawn in proportion to its own."""

MANY_STATES, DAMPING = 16, (0.1, 0.4)
"""From so many states on, a pass goes only such a share of the way from where earlier ones were to its decision."""

EVEN_SHARE = 0.05
SEPARATION_ROUNDS = 6
DEEPEST = 5000
SCOUTS = 1 << 40
"""The first iteration number of a warm start's passes, which keeps their draws apart from training's."""

FAINTEST = 0.02
"""Without gaps to go by, a pass round a cycle goes on at least until discounting has left this much."""

RUNAWAY = 1e12
"""A pass round a cycle ends when a state has grown this much, long before its numbers lose their meaning."""


class TrialPoint(NamedTuple):
    node: GraphNode
    state: Floats  # outgoing
    belief: Floats


class Aim(NamedTuple):
    """Which iteration this is, the gap that is not worth following, and the same within a cycle.

    With more `passes` it stands for as many iterations, which go forward by the same cuts and then back together.
    """

    iteration: int
    negligible: float
    negligible_in_cycles: float
    passes: int = 1

    def run(self, learner: Learner, halt: Callable[[], bool]) -> None:
        if self.passes == 1:
            backward_pass(learner, forward_pass(learner, self, halt), halt)
            return
        states = Scouting(self).run(learner, halt)
        for head in (each for each in learner.context.graph.heads if each.address in states and not halt()):
            rows = states[head.address]
            for at in evaluate_all(learner, head, rows, learner.sides):
                evaluate(learner, head, rows[at], CERTAIN, learner.sides, tight=True)


class Scouting(NamedTuple):
    """The forward passes of an aim, in a graph with no cycle and nothing hidden. It gives each family's states."""

    aim: Aim

    def run(self, learner: Learner, halt: Callable[[], bool]) -> dict[str, Floats]:
        aims = [self.aim._replace(iteration=self.aim.iteration + at) for at in range(self.aim.passes)]
        states = defaultdict[str, dict[bytes, Floats]](dict)
        for step in zip_longest(*(_walk(learner, aim, halt) for aim in aims)):  # while a stage is in the cache
            for node, state, _ in filter(None, step):
                assert node.cost_to_go is not None
                states[node.cost_to_go.family[0].address][state.tobytes()] = state
                for side in learner.sides:
                    learner.subproblem(node, side).feeder.select()
        return {address: np.array(list(found.values())) for address, found in states.items()}


def _draw(weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Evenly spaced draws from one random offset."""
    cumulative = weights.cumsum()
    draws: Floats = (np.arange(count) + generator.random()) * (cumulative[-1] / count)
    return cumulative[:-1].searchsorted(draws, side="right")


def _sampling_weights(learner: Learner, cost_to_go: CostToGo, belief: Floats) -> Floats:
    """A measure may put weight where there is no probability, so under one every branch keeps a share of the draws."""
    nominal = belief @ cost_to_go.branch_probabilities
    if cost_to_go.risk is None:
        return nominal
    possible = cost_to_go.possible(belief)
    even = EVEN_SHARE / len(nominal) * (1.0 if possible is None else possible)
    if learner.context.settings.sampling == "nominal":
        return nominal if nominal.all() else nominal + even
    return (1 - EVEN_SHARE) * learner.worst_weights.get(cost_to_go, nominal) + even


def _batches(cost_to_go: CostToGo, branches: Integers, side: Side, state: Floats, belief: Floats) -> list[Batch]:
    """One batch for each child that has some of the sorted branches."""
    children, starts = cost_to_go.children, cost_to_go.starts
    if len(children) == 1:
        return [batch_of(children[0], side, state, belief, branches).in_whole_numbers(children[0].integral)]
    owner = np.searchsorted(starts, branches, side="right") - 1
    return [
        batch_of(children[at], side, state, belief, branches[owner == at] - starts[at]).in_whole_numbers(
            children[at].integral
        )
        for at in dict.fromkeys(owner.tolist())
    ]


def _values(batches: list[Batch], answers: list[Solved]) -> Floats:
    if len(batches) == 1:
        return answers[0].value[batches[0].order]
    return np.concatenate([found.value[batch.order] for batch, found in zip(batches, answers, strict=True)])


def _candidates(
    learner: Learner, cost_to_go: CostToGo, belief: Floats, generator: np.random.Generator
) -> tuple[Integers, Floats | None]:
    """The branches to look at. Unless they are all that are possible, they come with weights."""
    count, possible = int(cost_to_go.starts[-1]), cost_to_go.possible(belief)
    if count <= FEW_BRANCHES:
        return np.arange(count) if possible is None else np.flatnonzero(possible), None
    drawn = _draw(_sampling_weights(learner, cost_to_go, belief), min(3 + count // 64, CANDIDATES), generator)
    if len(troubled := learner.troubled.pop(cost_to_go, ())):  # a rare branch can keep every point from being made
        drawn = np.append(drawn, generator.choice(troubled))
    counts = np.bincount(drawn if possible is None else drawn[possible[drawn]])
    branches = counts.nonzero()[0]
    return branches, counts[branches].astype(float)


def _widest_gap(
    learner: Learner, cost_to_go: CostToGo, state: Floats, belief: Floats, generator: np.random.Generator
) -> tuple[float, Batch, Solved]:
    """Of a branch where the weighted gap is large: the gap, the outer LP and its answer."""
    branches, weights = _candidates(learner, cost_to_go, belief, generator)
    outer = _batches(cost_to_go, branches, Side.OUTER, state, belief)
    inner = [batch._replace(side=Side.INNER).in_whole_numbers(batch.effort) for batch in outer]
    upper = _values(inner, [learner.solve(batch) for batch in inner])
    answers = [learner.solve(batch) for batch in outer]
    branch, gap = _choose(cost_to_go, belief, branches, weights, (_values(outer, answers), upper), generator)
    child, at = cost_to_go.branch(branch)
    batch, found = next(pair for pair in zip(outer, answers, strict=True) if pair[0].node is child.node)
    return gap, batch.only(at), found


def _choose(
    cost_to_go: CostToGo,
    belief: Floats,
    branches: Integers,
    weights: Floats | None,
    bounds: tuple[Floats, Floats],
    generator: np.random.Generator,
) -> tuple[int, float]:
    """A branch that has no feasible decision comes first."""
    lower, upper = bounds
    if lower.max() == np.inf:
        return int(branches[lower.argmax()]), np.inf
    gaps = np.maximum(upper - lower, 0.0)
    if gaps.max() == np.inf:
        return int(generator.choice(branches[gaps == np.inf])), np.inf
    if everything := weights is None:
        # The gap of a convex measure is at most the gaps weighted by the worst case of the upper values.
        values = np.full(cost_to_go.starts[-1], upper.min())
        values[branches] = upper
        weights = cost_to_go.weigh(values, belief)[0][branches]
    scores = gaps * weights
    greedy = (everything and generator.random() < GREED) or not scores.any()
    chosen = scores.argmax() if greedy else _draw(scores, 1, generator)[0]
    return int(branches[chosen]), float(gaps[chosen]) if scores.any() else 0.0


def _drawn(
    learner: Learner, cost_to_go: CostToGo, belief: Floats, steering: Steering | None, generator: np.random.Generator
) -> int:
    if steering and (values := learner.last_values.get(cost_to_go)) is not None:
        weights, possible = cost_to_go.weigh(values, belief)[0].clip(min=0.0), cost_to_go.possible(belief)
        possible = np.ones(len(values), bool) if possible is None else possible
        return steering.draw(weights, values, possible, generator.random())[0]
    return int(_draw(_sampling_weights(learner, cost_to_go, belief), 1, generator)[0])


def forward_pass(
    learner: Learner, aim: Aim, halt: Callable[[], bool], start: TrialPoint | None = None
) -> list[TrialPoint]:
    """From the root, or on from a state."""
    return list(_walk(learner, aim, halt, start))


def _walk(
    learner: Learner, aim: Aim, halt: Callable[[], bool], start: TrialPoint | None = None
) -> Iterator[TrialPoint]:
    graph, settings = learner.context.graph, learner.context.settings
    generator = np.random.default_rng([settings.seed, aim.iteration])
    by_gap = settings.sampling == "gap" and settings.bounds == "both"
    cost_to_go, state, belief, discount = graph.root, graph.initial_state, CERTAIN, 1.0
    visits = 0
    if start and start.node.cost_to_go:
        cost_to_go, state, belief, visits = start.node.cost_to_go, start.state, start.belief, 1
        yield start
    faintest, largest = None, None
    steered = settings.sampling == "gap" and settings.bounds == "sampled"
    steering = Steering(graph.depth, TRAINING_LEANS) if steered else None
    while visits < DEEPEST + len(graph.costs_to_go) and not halt():
        if not any(child.node.cost_to_go for child in cost_to_go.children):
            break
        if (possible := cost_to_go.possible(belief)) is not None and not possible.any():
            break
        discount *= cost_to_go.discount
        if by_gap:
            gap, batch, found = _widest_gap(learner, cost_to_go, state, belief, generator)
            if visits and discount * gap <= (aim.negligible_in_cycles if cost_to_go.cyclic else aim.negligible):
                break
        else:
            branch, gap, found = _drawn(learner, cost_to_go, belief, steering, generator), np.inf, None
            batch = _batches(cost_to_go, np.array([branch]), Side.OUTER, state, belief)[0]._replace(keeping=True)
        if cost_to_go.cyclic:
            size = 1.0 + np.abs(state / learner.context.scales.of_states(cost_to_go)).sum()
            if faintest is None or largest is None:  # any depth has a chance, and a deeper one as training goes on
                faintest = FAINTEST * generator.random() ** np.log10(10 + aim.iteration % SCOUTS)
                largest = RUNAWAY * size
            if size > largest or (discount < faintest and (gap == np.inf or not aim.negligible_in_cycles)):
                break
        if batch.node.cost_to_go is None:
            break
        if found is None or batch.node.stage.risk_limits:
            found = learner.separate(batch, SEPARATION_ROUNDS)
        if batch.order[0] in found.failed:
            break
        cost_to_go, belief = batch.node.cost_to_go, belief_in(batch, generator)
        state = found.columns[batch.order[0], learner.subproblem(batch.node, Side.OUTER).state_columns]
        state = _damped(learner, batch.node, cost_to_go, state, generator) if steering else state
        visits += 1
        yield TrialPoint(batch.node, state, belief)


def _damped(
    learner: Learner, node: GraphNode, cost_to_go: CostToGo, state: Floats, generator: np.random.Generator
) -> Floats:
    """With many states, cuts send a decision from one corner to another. Those made nearer its mean are worth more.

    Where a node has several outcomes, its states differ for a reason, and are left as they are.
    """
    if len(state) < MANY_STATES or len(node.outcomes.values) > 1 or learner.context.graph.later_integers:
        return state
    centre = learner.centres.get(cost_to_go, state)
    learner.centres[cost_to_go] = damped = centre + generator.uniform(*DAMPING) * (state - centre)
    return damped


def _refresh(learner: Learner, node: GraphNode, cost_to_go: CostToGo, belief: Floats) -> None:
    """Evaluate again the point that the inner bound leans on most, where one sweep would not bring it up to date."""
    subproblem = learner.subproblem(node, Side.INNER, belief > 0 if cost_to_go.selective else None)
    for point in subproblem.feeder.used_points(1)[0]:
        side = Side.INNER if point[-2] or cost_to_go.homogeneous else Side.RAYS
        evaluate(learner, cost_to_go, point[: len(cost_to_go.variables)], belief, (side,), strict=False)


def backward_pass(learner: Learner, visits: list[TrialPoint], halt: Callable[[], bool]) -> None:
    sides = learner.sides
    for node, state, belief in reversed(visits):
        if halt() or node.cost_to_go is None:
            return
        evaluate(learner, node.cost_to_go, state, belief, sides, tight=True)
        if Side.INNER in sides and (node.cost_to_go.cyclic or node.cost_to_go.hidden):
            _refresh(learner, node, node.cost_to_go, belief)
        for side in sides:
            learner.subproblem(node, side).feeder.select()
