"""A Markov lattice fitted to the user's own simulated paths, for `markov_graph`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.processes.quantisation import cluster_means, clusters


@dataclass(frozen=True, eq=False)
class PathLattice:
    """For each stage from 0: its nodes' `values` (nodes, names), their `probabilities`, and the `scales` of distance.

    `matrices[t]` (nodes of t, nodes of t + 1) leads out of stage `t`. Nodes are numbered by rising mean.
    """

    names: tuple[str, ...]
    values: tuple[Floats, ...]
    probabilities: tuple[Floats, ...]
    matrices: tuple[Floats, ...]
    scales: Floats

    @property
    def stages(self) -> int:
        return len(self.values)

    @property
    def first(self) -> Floats:
        """The probabilities of the first stage's nodes."""
        return self.probabilities[0]

    def transitions(self, stage: int) -> Floats:
        """The matrix out of a stage."""
        return self.matrices[stage]

    def noise(self, stage: int, node: int) -> dict[str, float]:
        """A node's values by name."""
        return dict(zip(self.names, self.values[stage][node].tolist(), strict=True))

    def nearest(self, stage: int, observation: Mapping[str, float]) -> int:
        """The stage's node that is nearest to an observation, on the variables that it has."""
        if not 0 <= stage < self.stages:
            raise InputError(f"the lattice has the stages 0 to {self.stages - 1}, not {stage}")
        row = np.array([observation.get(name, np.nan) for name in self.names], dtype=np.float64)
        if not (present := np.isfinite(row)).any():
            raise InputError(f"the observation has no value of {', '.join(self.names)}")
        return int((((self.values[stage] - row) / self.scales[stage])[:, present] ** 2).sum(axis=1).argmin())


def fit_lattice(paths: ArrayLike, names: Sequence[str], nodes: int = 20, *, seed: int = 0) -> PathLattice:
    """At most `nodes` nodes a stage from `paths` (paths, stages, names), or (paths, stages) of one variable.

    A node is the mean of a cluster of paths, so each stage keeps its mean, and transitions are the paths' own moves.
    """
    from threadpoolctl import threadpool_limits

    names = (names,) if isinstance(names, str) else tuple(names)
    values = np.asarray(paths, dtype=np.float64)
    values = values[:, :, None] if values.ndim == 2 else values
    if values.ndim != 3 or not values.size or values.shape[2] != len(names):
        raise InputError(f"paths must have the shape (paths, stages, {len(names)}), not {np.shape(paths)}")
    for path, stage, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{names[column]!r} is {values[path, stage, column]} in stage {stage} of path {path}")
    if nodes < 1 or seed < 0:
        raise InputError(f"nodes must be at least 1 and seed at least 0, not {nodes} and {seed}")
    scales, by_stage, rng = values.std(axis=0), values.swapaxes(0, 1), np.random.default_rng(seed)
    scales = np.where(scales > 1e-12 * np.abs(values).max(axis=0), scales, np.inf)
    with threadpool_limits(1):
        labels = [clusters(rows / scale, nodes, rng) for rows, scale in zip(by_stage, scales, strict=True)]
    matrices = []
    for before, after in pairwise(labels):
        moves = np.zeros((before.max() + 1, after.max() + 1))
        np.add.at(moves, (before, after), 1.0)
        matrices.append(moves / moves.sum(axis=1, keepdims=True))
    means = tuple(cluster_means(rows, own) for rows, own in zip(by_stage, labels, strict=True))
    return PathLattice(names, means, tuple(np.bincount(own) / len(own) for own in labels), tuple(matrices), scales)
