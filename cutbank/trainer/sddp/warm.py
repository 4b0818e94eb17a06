"""Starting a new policy at the states that mattered to an old one. The old cuts are void, but not where they were made."""

import os
from collections.abc import Callable, Mapping

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Learned
from cutbank.trainer.sddp.graph import Future, declared_box
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.subproblem import Side

SHARE = float(os.environ.get("SHARE", 0.4))
"""The share of the old states that is evaluated again."""


def useful_states(old: Learned, future: Future) -> list[tuple[Floats, Floats]]:
    """States with beliefs, latest first: training ends where the policy goes, and at the points that it leans on."""
    cuts = old.cuts
    if cuts.state.shape[1] != len(future.variables) or not len(cuts.state):
        return []
    same_members = cuts.belief.shape[1] == future.members
    even = np.full(future.members, 1 / future.members)
    beliefs = {
        state.tobytes(): belief if same_members else even for state, belief in zip(cuts.state, cuts.belief, strict=True)
    }
    latest = [state.tobytes() for state in (*old.points.state[::-1], *cuts.state[::-1])]
    keys = [key for key in dict.fromkeys(latest) if key in beliefs]
    return [(np.frombuffer(key), beliefs[key]) for key in keys[: int(np.ceil(SHARE * len(keys)))]]


def evaluate_again(lane: Lane, old: Mapping[str, Learned], new: set[Future], pause: Callable[[], None]) -> None:
    """One sweep from the last stage to the first, so that no point is stale when it is made."""
    graph, settings = lane.setting.graph, lane.setting.settings
    sides = (Side.INNER, Side.OUTER) if settings.bounds == "both" else (Side.OUTER,)
    done: set[Future] = set()
    for future in (future for cycle in graph.cycles for future in cycle if future in new):
        known = [old[name] for site in future.parents for name in site.members if name in old]
        if future in done or not known:
            continue
        done.update(future.family)
        lower, upper = declared_box(future, future.parents)
        for state, belief in useful_states(known[0], future):
            lane.evaluate(future, np.clip(state, lower, upper), belief, sides, strict=False)
            pause()
