"""The names of a plan's nodes, and which node of an old policy is most like each.

A name is a time and a branch. The time is `stage3` or `stage3_season5` on a rolling horizon, the period on one with a
fixed end, and `cycle5` or `today_cycle5` on a periodic one. The branch is `regime1`, or `path7` of a kernel process.
Stored policies keep these names, so reading them is part of the storage format.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

AFTER = "_after_"

_NAME = re.compile(
    r"(?P<when>stage(?P<stage>\d+)(?:_season(?P<season>\d+))?|(?P<today>today_)?cycle(?P<phase>\d+)|\d{4}-[-\d:T]+)"
    r"(?:_(?P<label>.*))?"
)
# A node of the right season is preferred if it is at most three stages farther off.
_WRONG_SEASON = 3.5


def rolling(stage: int, season: int | None = None) -> str:
    return f"stage{stage}" if season is None else f"stage{stage}_season{season}"


def periodic(phase: int, *, today: bool) -> str:
    return f"today_cycle{phase}" if today else f"cycle{phase}"


def branch(kind: str, number: int) -> str:
    return f"path{number}" if kind == "kernel" else f"regime{number}"


@dataclass
class _Time:
    """The nodes of one time by branch. `stage` counts from today, and is unknown in a cycle."""

    when: str
    stage: int | None
    season: int | None
    nodes: dict[str, str]

    def distance(self, old: "_Time") -> float:
        stages = 0.5 if self.stage is None or old.stage is None else abs(self.stage - old.stage)
        # Today's node of a periodic horizon has seen few states: its twin in the cycle has seen them all.
        return stages + _WRONG_SEASON * (self.season != old.season) + old.when.startswith("today")


def match(new: Iterable[str], old: Iterable[str]) -> dict[str, str]:
    """For each new node the old one nearest in time and season, of the same branch if there is one.

    Of the nodes that differ only in what came before them, and so share their cuts, one is listed.
    """
    old_times, matched = _times(old), {}
    by_when = {time.when: time for time in old_times}
    for time in _times(new) if old_times else ():
        nearest = by_when.get(time.when.removeprefix("today_")) or min(old_times, key=time.distance)
        others = list(nearest.nodes.values())
        for at, (label, name) in enumerate(time.nodes.items()):
            matched[name] = nearest.nodes.get(label, others[(at - 1) % len(others)])
    return matched


def _times(names: Iterable[str]) -> list[_Time]:
    times: dict[str, _Time] = {}
    for name in sorted(names):
        if found := _NAME.fullmatch(name):
            when, season = found["when"], found["season"] or found["phase"]
            if when not in times:
                stage = None if found["phase"] else int(found["stage"] or len(times) + 1)
                times[when] = _Time(when, stage, int(season) if season else None, {})
            times[when].nodes.setdefault((found["label"] or "").partition(AFTER)[0], name)
    return list(times.values())
