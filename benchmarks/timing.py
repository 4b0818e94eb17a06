"""Timed training, for the engine's topics. Times are the trainer's own: loading the solver is not in them."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.policy import Policy
from cutbank.trainer.records import Iteration, Result
from cutbank.trainer.settings import Settings

CUTS_ONLY = Settings(bounds="outer", threads=1, time_limit=1800)


def trace(problem: Problem, settings: Settings, goal: float = math.inf) -> tuple[list[Iteration], Result]:
    """Train, and keep every iteration's record. Training stops early once the lower bound reaches `goal`."""
    records: list[Iteration] = []
    result = Policy(problem, settings).train(records.append, lambda: bool(records) and _reaches(records[-1], goal))
    return records, result


def to_bound(
    problem: Problem, goal: float, seeds: Sequence[int], settings: Settings = CUTS_ONLY
) -> tuple[float, float]:
    """The median seconds and iterations until the lower bound reaches `goal`. A miss counts as infinite."""
    ends = []
    for seed in seeds:
        records, _ = trace(problem, replace(settings, seed=seed), goal)
        reached = (record for record in records if _reaches(record, goal))
        ends.append(next(((record.seconds, record.number) for record in reached), (math.inf, math.inf)))
    return statistics.median(end[0] for end in ends), statistics.median(end[1] for end in ends)


def to_gap(records: Sequence[Iteration], result: Result, gap: float) -> float:
    """The seconds until a proven `gap`, or infinity if it was not reached."""
    if result.certificate != "proven":
        raise RuntimeError(f"the certificate is {result.certificate}, and should be proven")
    ends = (*records, result)
    return next((end.seconds for end in ends if end.gap is not None and end.gap <= gap), math.inf)


def _reaches(record: Iteration, goal: float) -> bool:
    return record.lower_bound is not None and record.lower_bound >= goal
