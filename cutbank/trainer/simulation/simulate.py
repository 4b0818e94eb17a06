"""A policy's decisions along many paths, as pandas frames."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.names import all_states, numbers_by_state, states_of, suggestion
from cutbank.trainer.modelling.problem import Noise, Problem
from cutbank.trainer.scalars import unboxed
from cutbank.trainer.simulation.paths import GivenPaths, Visit, draw, follow

if TYPE_CHECKING:
    from cutbank.trainer.policy import Policy

_FRAMES = ("steps", "noise", "incoming", "controls", "states", "duals", "marginal_values", "beliefs")


@dataclass(frozen=True, eq=False)
class Simulation:
    """Frames with one row for each (path, step), both from 0, and NaN where a stage lacks a column.

    `steps` has the `node`, the `outcome` (-1 on given paths), the stage's `objective`, the cuts' value of the
    `future`, and the `discount` that the stage carries. `states` are the outgoing ones. `duals` are by constraint
    and `marginal_values` by incoming state, both undiscounted and in the problem's own sense. `beliefs` has a column
    for each hidden node. `totals` has each path's discounted sum of objectives.
    """

    steps: pd.DataFrame
    noise: pd.DataFrame
    incoming: pd.DataFrame
    controls: pd.DataFrame
    states: pd.DataFrame
    duals: pd.DataFrame
    marginal_values: pd.DataFrame
    beliefs: pd.DataFrame
    totals: "pd.Series[float]"

    def __repr__(self) -> str:
        low, high = self.totals.quantile([0.05, 0.95])
        return (
            f"<Simulation of {len(self.totals):,} paths: mean total {self.totals.mean():.6g}, nine in ten from "
            f"{low:.6g} to {high:.6g}; frames {', '.join(_FRAMES)} and totals>"
        )


def simulate(
    policy: "Policy",
    paths: int | GivenPaths = 1000,
    *,
    seed: int = 0,
    depth: int | None = None,
    initial_state: Mapping[str, Any] | None = None,
) -> Simulation:
    """Run the policy on a number of paths drawn with the nominal probabilities, or on the paths given.

    A given path is a list of observations, each a dict or, where the graph branches, a (node, dict) pair. A DataFrame
    has one row a step, and may have `path` and `node` columns. `depth` limits the steps, and is needed to draw from a
    cyclic graph. Policies on the same graph and noise meet the same paths under the same seed.
    """
    seed, depth, paths = _whole("seed", seed, 0), _whole("depth", depth, 1), unboxed(paths)
    steps: Iterable[list[Visit]]
    if isinstance(paths, int | float):
        labels = list(range(_whole("paths", paths, 1)))
        steps = draw(policy.problem, len(labels), seed, depth)
    else:
        labels, steps = follow(policy.problem, paths, depth)
    starting = states_of(policy.problem.nodes[name] for name in policy.problem.first)
    start = numbers_by_state({} if initial_state is None else initial_state, "initial_state", starting)
    rollout = _Rollout(policy, len(labels), start)
    for step, visits in enumerate(steps):
        for visit in visits:
            rollout.advance(step, visit)
    return rollout.collect(labels)


def _whole(name: str, value: Any, least: int) -> Any:
    if value is None:
        return None
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    if not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


class _Rollout:
    """Where every path stands, and the rows so far."""

    def __init__(self, policy: "Policy", paths: int, start: Mapping[str, float]) -> None:
        problem = policy.problem
        self._policy = policy
        self._slot = {state: at for at, state in enumerate(all_states(problem))}
        for name, value in start.items():
            if name not in self._slot or not np.isfinite(value):
                raise InputError(f"the initial state cannot have {name!r} = {value}{suggestion(name, self._slot)}")
        start = {**problem.initial_state, **start}
        self._state = np.tile([float(start.get(state, np.nan)) for state in self._slot], (paths, 1))
        self._discount = np.full(paths, sum(problem.first.values()), dtype=float)
        self._filter = BeliefFilter(problem, policy.outline.beliefs, paths) if problem.hidden else None
        self._keys: list[tuple[str, int, Integers, Integers]] = []
        self._blocks: dict[str, list[tuple[Sequence[str], Floats]]] = defaultdict(list)

    def advance(self, step: int, visit: Visit) -> None:
        node, paths = self._policy.problem.nodes[visit.node], visit.paths
        stage = node.stage
        incoming = self._state[np.ix_(paths, self._slots(stage.incoming))]
        observed = visit.noise[:, [node.noise.names.index(name) for name in stage.noise]]
        members = self._policy.outline.beliefs.get(visit.node, ())
        beliefs = self._filter.update(visit) if self._filter else np.empty((len(paths), 0))
        decided = self._policy.decide_many(visit.node, incoming, observed, beliefs if members else None)
        outgoing = decided.columns[:, list(stage.outgoing.values())]
        self._keys.append((visit.node, step, paths, visit.outcomes))
        totals = np.column_stack((decided.objective, decided.future, self._discount[paths]))
        for frame, block in {
            "steps": (("objective", "future", "discount"), totals),
            "noise": (node.noise.names, visit.noise),
            "incoming": (stage.incoming, incoming),
            "controls": _reported(stage.columns, decided.columns, stage.outgoing.values()),
            "states": (tuple(stage.outgoing), outgoing),
            "duals": _reported(stage.rows, decided.duals),
            "marginal_values": (stage.incoming, decided.marginal_values),
            "beliefs": (members, beliefs[:, : len(members)]),
        }.items():
            self._blocks[frame].append(block)
        self._state[np.ix_(paths, self._slots(stage.outgoing))] = outgoing
        self._discount[paths] *= sum(node.successors.values())

    def collect(self, labels: list[Any]) -> Simulation:
        nodes, steps, paths, outcomes = zip(*self._keys, strict=True)
        sizes = [len(group) for group in paths]
        path, step = np.concatenate(paths), np.repeat(steps, sizes)
        order = np.lexsort((step, path))
        index = pd.MultiIndex.from_arrays([pd.Index(labels)[path[order]], step[order]], names=["path", "step"])
        frames = {name: _frame(self._blocks.pop(name), order, index) for name in _FRAMES}
        frames["steps"].insert(0, "node", np.repeat(np.array(nodes, dtype=object), sizes)[order])
        frames["steps"].insert(1, "outcome", np.concatenate(outcomes)[order])
        totals = (frames["steps"]["objective"] * frames["steps"]["discount"]).groupby("path", sort=False).sum()
        return Simulation(**frames, totals=totals.rename("total"))

    def _slots(self, states: Iterable[str]) -> Integers:
        return np.array([self._slot[state] for state in states], dtype=np.int64)


class BeliefFilter:
    """Each path's belief over the members of the group it is in. A node that is not hidden is a group of its own."""

    def __init__(self, problem: Problem, groups: Mapping[str, tuple[str, ...]], paths: int) -> None:
        self._problem, self._groups = problem, groups
        self._numbers: dict[tuple[str, ...], int] = {(): 0}
        self._edges = [[problem.first]]
        self._group = np.zeros(paths, dtype=np.int64)
        self._belief = np.ones((paths, max(map(len, groups.values()), default=1)))
        self._warned = False

    def update(self, visit: Visit) -> Floats:
        """Bayes' rule on arriving at the visit's group and seeing its noise: (paths, members)."""
        nodes, members = self._problem.nodes, self._groups.get(visit.node, (visit.node,))
        prior = np.empty((len(visit.paths), len(members)))
        before = self._group[visit.paths]
        for group in np.unique(before):
            transition = np.array([[edges.get(name, 0.0) for name in members] for edges in self._edges[group]])
            prior[before == group] = self._belief[visit.paths[before == group], : len(transition)] @ transition
        prior[~prior.any(axis=1)] = 1.0  # a given path may take an edge that the belief rules out
        names = nodes[visit.node].noise.names
        posterior = prior * np.column_stack([_likelihood(nodes[name].noise, names, visit.noise) for name in members])
        unexplained = ~posterior.any(axis=1)
        posterior[unexplained] = prior[unexplained]
        if unexplained.any() and len(members) > 1 and not self._warned:
            self._warned = True
            logging.getLogger("cutbank").warning(
                "An observation at node %r is no outcome of the hidden nodes, so the belief learns nothing from it.",
                visit.node,
            )
        if members not in self._numbers:
            self._numbers[members] = len(self._edges)
            self._edges.append([nodes[name].successors for name in members])
        belief: Floats = posterior / posterior.sum(axis=1, keepdims=True)
        self._group[visit.paths] = self._numbers[members]
        self._belief[visit.paths, : len(members)] = belief
        return belief


def _likelihood(noise: Noise, names: tuple[str, ...], observed: Floats) -> Floats:
    chances: dict[tuple[float, ...], float] = defaultdict(float)
    values = noise.values[:, [noise.names.index(name) for name in names]]
    for outcome, chance in zip(values.tolist(), noise.probabilities.tolist(), strict=True):
        chances[tuple(outcome)] += chance
    return np.array([chances.get(tuple(row), 0.0) for row in observed.tolist()])


def _reported(names: Sequence[str], values: Floats, left_out: Iterable[int] = ()) -> tuple[Sequence[str], Floats]:
    skipped = set(left_out)
    kept = [at for at, name in enumerate(names) if at not in skipped and not name.startswith("_")]
    return [names[at] for at in kept], values[:, kept]


def _frame(blocks: list[tuple[Sequence[str], Floats]], order: Integers, index: pd.MultiIndex) -> pd.DataFrame:
    columns = {name: at for at, name in enumerate(dict.fromkeys(name for names, _ in blocks for name in names))}
    table, start = np.full((len(order), len(columns)), np.nan), 0
    for names, values in blocks:
        table[start : start + len(values), [columns[name] for name in names]] = values
        start += len(values)
    return pd.DataFrame(table[order], index=index, columns=list(columns), copy=False)
