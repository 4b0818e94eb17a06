"""Paths through a policy graph to simulate on: drawn from its own noise, or given by the user."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.names import listing, suggestion
from cutbank.trainer.modelling.problem import Problem

Observation: TypeAlias = Mapping[str, float]
GivenPaths: TypeAlias = pd.DataFrame | Sequence[Sequence[Observation | tuple[str, Observation]]]


@dataclass(frozen=True, eq=False)
class Visit:
    """The paths that are at one node at one step.

    `noise` is (paths, the node's noise names), with NaN where a given path leaves out what the stage does not read.
    `outcomes` is -1 on given paths.
    """

    node: str
    paths: Integers
    outcomes: Integers
    noise: Floats


def draw(problem: Problem, paths: int, seed: int, depth: int | None) -> Iterator[list[Visit]]:
    """The visits of each step. A path's random numbers depend only on the seed, its own number and the step."""
    if depth is None and _has_cycle(problem):
        raise InputError("the graph has a cycle, so paths never end: give the number of steps as depth")
    leaving = [(problem.first, np.arange(paths))]
    for step in count() if depth is None else range(depth):
        uniform = np.random.default_rng([seed, step]).random((paths, 2))
        arriving = defaultdict(list)
        for successors, group in leaving:
            if sum(successors.values()) > 0:
                names, chosen = list(successors), _choose(np.array(list(successors.values())), uniform[group, 0])
                for at in np.unique(chosen):
                    arriving[names[at]].append(group[chosen == at])
        if not arriving:
            return
        visits = []
        for name, groups in arriving.items():
            noise, group = problem.nodes[name].noise, np.sort(np.concatenate(groups))
            outcomes = _choose(noise.probabilities, uniform[group, 1])
            visits.append(Visit(name, group, outcomes, noise.values[outcomes]))
        yield visits
        leaving = [(problem.nodes[visit.node].successors, visit.paths) for visit in visits]


def follow(problem: Problem, given: GivenPaths, depth: int | None) -> tuple[list[Any], list[list[Visit]]]:
    """The paths' labels, and the visits of each step."""
    paths = _from_frame(given) if isinstance(given, pd.DataFrame) else dict(enumerate(given))
    if not paths or not all(isinstance(path, Sequence) and path for path in paths.values()):
        raise InputError("paths must be a number, a DataFrame, or a list of paths that are each a list of observations")
    groups = {name: tuple(group) for group in problem.hidden for name in group}
    steps: dict[int, dict[str, list[tuple[int, list[float]]]]] = defaultdict(lambda: defaultdict(list))
    for number, (label, path) in enumerate(paths.items()):
        successors = list(problem.first)
        for step, entry in enumerate(path[:depth]):
            place = f"path {label!r}, step {step}"
            named, observation = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (None, entry)
            node = _next_node(named, successors, groups, place)
            steps[step][node].append((number, _observed(problem, node, observation, node in groups, place)))
            members = groups.get(node, (node,))
            successors = list(dict.fromkeys(name for member in members for name in problem.nodes[member].successors))
    return list(paths), [[_visit(node, rows) for node, rows in step.items()] for step in steps.values()]


def _has_cycle(problem: Problem) -> bool:
    try:
        TopologicalSorter({name: node.successors for name, node in problem.nodes.items()}).prepare()
    except CycleError:
        return True
    return False


def _choose(weights: Floats, uniform: Floats) -> Integers:
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right").astype(np.int64)


def _from_frame(frame: pd.DataFrame) -> dict[Any, Sequence[Any]]:
    if "path" in frame.index.names and "path" not in frame.columns:
        frame = frame.reset_index("path")
    paths: dict[Any, list[Any]] = defaultdict(list)
    for row in frame.to_dict("records"):
        paths[row.get("path", 0)].append((row.get("node"), row))
    return dict(paths)


def _next_node(named: object, successors: list[str], groups: Mapping[str, tuple[str, ...]], place: str) -> str:
    if not successors:
        raise InputError(f"{place}: the graph has already ended")
    if named is None:
        if len({groups.get(name, name) for name in successors}) > 1:
            raise InputError(f"{place}: say which node it is, of {listing(successors)}")
        return successors[0]
    if set(groups.get(str(named), [str(named)])).isdisjoint(successors):
        raise InputError(f"{place}: node {named!r} cannot come next, only {listing(successors)}")
    return str(named)


def _observed(problem: Problem, name: str, observation: Any, hidden: bool, place: str) -> list[float]:
    node = problem.nodes[name]
    try:
        values = {noise: float(observation.get(noise, np.nan)) for noise in node.noise.names}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{place}: an observation is a dict of numbers, not {observation!r}") from None
    for noise in node.noise.names if hidden else node.stage.noise:
        if not np.isfinite(values[noise]):
            others = [key for key in observation if key not in values]
            raise InputError(f"{place}: node {name!r} needs a value of {noise!r}{suggestion(noise, others)}")
    return list(values.values())


def _visit(node: str, rows: list[tuple[int, list[float]]]) -> Visit:
    paths, noise = zip(*rows, strict=True)
    return Visit(node, np.array(paths), np.full(len(paths), -1), np.array(noise, dtype=float))
