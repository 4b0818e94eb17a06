"""Where a new policy looks first. An old policy's cuts and points are void, but they know which states matter."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from cutbank.errors import ModelError, SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Learned, Points
from cutbank.trainer.sddp.approximation import pack
from cutbank.trainer.sddp.cost_to_go import CostToGo, declared_box
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.passes import SCOUTS, Aim, forward_pass
from cutbank.trainer.sddp.subproblem import Side
from cutbank.trainer.sddp.sweeps import Revisit, distinct

OLD_SHARE, SCOUTED_SHARE = 0.35, 0.2
"""For each state that the old policy knew: how many are evaluated again, and how many new ones are looked for."""

CUT_SHARE, CUT_EVERY = 0.25, 2
"""Cuts reach further than points. They are made at this share of the old states, and at every other scouted one."""

CUT_SHARE_ALONE = 0.7
"""The share without points, when cuts are made at all scouted states. A sweep's are cheaper than an iteration's."""

LATEST = 800
"""The old cuts that are compared."""


def _with_beliefs(states: Floats, learned: Learned, members: int) -> Floats:
    """Each state with the belief of the last cut made there, or an even one."""
    even = np.full(members, 1 / members)
    beliefs = {}
    if members > 1 and learned.cuts.belief.shape[1] == members:
        beliefs = {
            state.tobytes(): belief for state, belief in zip(learned.cuts.state, learned.cuts.belief, strict=True)
        }
    return np.column_stack([states, [beliefs.get(state.tobytes(), even) for state in states]])


def _ranked(learned: Learned, cost_to_go: CostToGo) -> Floats:
    """The old states: first those that sweeps came back to most, and among equals the latest."""
    points = learned.points.state[~learned.points.ray | cost_to_go.homogeneous]
    states, visits = distinct(np.vstack([learned.cuts.state, points])[::-1]), Counter(map(bytes, points))
    return states[np.argsort([-visits[bytes(state)] for state in states], kind="stable")]


def _shaping(learned: Learned, count: int, *, everywhere: bool) -> Floats:
    """The states of the old cuts that, taken one by one, raise the approximation most where training ended.

    A policy made by one sweep has no end: its states are in the order of a tour, and count `everywhere`.
    """
    intercept, slope, state = (
        array[-LATEST:] for array in (learned.cuts.intercept, learned.cuts.slope, learned.cuts.state)
    )
    heights = intercept[:, None] + slope @ state[0 if everywhere else len(state) // 3 :].T
    reached, chosen = heights.min(axis=0), list[int]()
    gains = [(-gain, at) for at, gain in enumerate((heights - reached).sum(axis=1).tolist())]
    heapq.heapify(gains)
    while gains and len(chosen) < min(count, LATEST // 4):  # a gain only falls, so most need no second look
        at = heapq.heappop(gains)[1]
        gain = float(np.maximum(heights[at] - reached, 0.0).sum())
        if gains and gain < -gains[0][0]:
            heapq.heappush(gains, (-gain, at))
        elif gain > 0 or not chosen:
            chosen.append(at)
            reached = np.maximum(reached, heights[at])
    return state[chosen]


def _places(states: Floats, learned: Learned, cost_to_go: CostToGo, scouted: list[Floats]) -> Floats:
    """Old states with their beliefs, moved into the new box, and then the scouted ones."""
    places = _with_beliefs(states, learned, cost_to_go.members)
    if not cost_to_go.homogeneous:
        box = declared_box(cost_to_go, [node for member in cost_to_go.family for node in member.parents])
        places[:, : -cost_to_go.members] = np.clip(states, *box)
    return distinct(np.vstack([places, *scouted]))


def _steering(learned: Learned) -> Learned:
    """Without what would rule states out, which the new problem may allow."""
    points, valued = learned.points, np.isfinite(learned.points.value).all(axis=1)
    kept = Points(points.state[valued], points.value[valued], points.ray[valued], points.assumed_slope[valued])
    return Learned(learned.cuts, kept)


def _scout(
    learner: Learner, hints: Mapping[CostToGo, Learned], passes: int, halt: Callable[[], bool]
) -> dict[CostToGo, list[Floats]]:
    """By family, the states and beliefs that the old policy leads to from the new start, with the new noise.

    The old cuts and points steer in an approximation of their own, from which nothing is kept.
    """
    found = defaultdict[CostToGo, list[Floats]](list)
    with learner.borrowed(learner.approximation.copy()) as scout:
        for cost_to_go, learned in hints.items():
            if learned.cuts.belief.shape[1] == cost_to_go.members:
                scout.approximation.absorb(pack(cost_to_go.address, _steering(learned)))
        for number in range(passes):
            visits = []
            with suppress(ModelError, SolverError):  # the old cuts and points prove nothing of the new problem
                visits = forward_pass(scout, Aim(SCOUTS + number, -math.inf, 0.0), halt)
            for node, state, belief in visits:
                if node.cost_to_go:
                    found[node.cost_to_go.family[0]].append(np.concatenate([state, belief]))
    return found


def warm_start(
    learner: Learner, old: Mapping[str, Learned], new: set[CostToGo], halt: Callable[[], bool]
) -> Iterator[Revisit]:
    """One sweep over the `new` costs-to-go. `old` gives, by node, what was learned at the like node."""
    graph, hints = learner.context.graph, dict[CostToGo, Learned]()
    for name, learned in old.items():
        cost_to_go = graph.nodes[name].cost_to_go if name in graph.nodes else None
        if cost_to_go in new and len(learned.cuts.state) and learned.cuts.state.shape[1] == len(cost_to_go.variables):
            hints.setdefault(cost_to_go, learned)
    heads = {cost_to_go.family[0]: learned for cost_to_go, learned in reversed(hints.items())}
    ranked = {cost_to_go: _ranked(learned, cost_to_go) for cost_to_go, learned in heads.items()}
    passes = math.ceil(SCOUTED_SHARE * max(map(len, ranked.values()), default=0))
    scouted = _scout(learner, hints, passes, halt)
    for cost_to_go in (cost_to_go for cost_to_go in graph.heads if cost_to_go in heads):
        learned, count, found = heads[cost_to_go], len(ranked[cost_to_go]), scouted[cost_to_go][:passes]
        if Side.INNER in learner.sides:
            states = ranked[cost_to_go][: math.ceil(OLD_SHARE * count)]
            yield Revisit(cost_to_go.address, _places(states, learned, cost_to_go, found), (Side.INNER,))
        share, every = (CUT_SHARE, CUT_EVERY) if Side.INNER in learner.sides else (CUT_SHARE_ALONE, 1)
        states = _shaping(learned, math.ceil(share * count), everywhere=Side.INNER not in learner.sides)
        yield Revisit(cost_to_go.address, _places(states, learned, cost_to_go, found[::every]), (Side.OUTER,))
