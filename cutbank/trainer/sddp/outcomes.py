"""A node's outcomes, laid out for the solver and ordered so that neighbours are alike."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cutbank.trainer.arrays import Floats, Integers, digest
from cutbank.trainer.modelling.problem import Noise

LONGEST_TOUR = 3000
"""Past this many outcomes a table of distances costs more than it saves."""


def short_tour(points: Floats) -> Integers:
    """An order of the rows with short steps: from one end of the cloud, always on to the nearest that is left."""
    if len(points) < 3 or not points.size:
        return np.arange(len(points))
    points = points - points.mean(axis=0)
    along = points @ np.linalg.svd(points, full_matrices=False)[2][0]
    if len(points) > LONGEST_TOUR:
        return np.argsort(along, kind="stable")
    squares = (points * points).sum(axis=1)
    distance = squares[:, None] + squares - 2 * points @ points.T
    visited = np.zeros(len(points))
    tour = [int(along.argmin())]
    for _ in range(len(points) - 1):
        visited[tour[-1]] = np.inf
        tour.append(int((distance[tour[-1]] + visited).argmin()))
    return np.array(tour)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`values` is (outcomes, names), and `likelihood` (members, outcomes) gives their chances under each true node."""

    names: tuple[str, ...]
    values: Floats
    likelihood: Floats
    _layouts: dict[tuple[str, ...], Floats] = field(default_factory=dict)
    _tours: dict[tuple[str, ...], Integers] = field(default_factory=dict)

    @classmethod
    def of(cls, noises: tuple[Noise, ...]) -> "Outcomes":
        """Of one node, or of hidden nodes together. There equal vectors are one outcome, since they look the same."""
        names = noises[0].names
        if len(noises) == 1:
            return cls(names, np.asarray(noises[0].values, float), np.asarray(noises[0].probabilities, float)[None])
        stacked = np.vstack([noise.values[:, [noise.names.index(name) for name in names]] for noise in noises])
        values, place = np.unique(stacked + 0.0, axis=0, return_inverse=True)
        place = place.ravel()  # NumPy 2.0.0 gives a column
        member = np.repeat(np.arange(len(noises)), [len(noise.values) for noise in noises])
        likelihood = np.zeros((len(noises), len(values)))
        np.add.at(likelihood, (member, place), np.concatenate([noise.probabilities for noise in noises]))
        return cls(names, values, likelihood)

    @cached_property
    def address(self) -> str:
        return digest(self.names, self.values, self.likelihood)

    def extended(self, extra: Floats) -> "Outcomes":
        return Outcomes(self.names, np.vstack([self.values, extra]), np.pad(self.likelihood, ((0, 0), (0, len(extra)))))

    def select(self, names: tuple[str, ...]) -> Floats:
        return self.values[:, [self.names.index(name) for name in names]]

    def parameters(self, names: tuple[str, ...]) -> Floats:
        """(outcomes, 1 + names): a column of ones, then the noise that a stage reads."""
        if names not in self._layouts:
            self._layouts[names] = np.ascontiguousarray(
                np.column_stack([np.ones(len(self.values)), self.select(names)])
            )
        return self._layouts[names]

    def tour(self, names: tuple[str, ...]) -> Integers:
        if names not in self._tours:
            self._tours[names] = short_tour(self.select(names))
        return self._tours[names]
