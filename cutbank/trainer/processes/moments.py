"""Giving a few points the moments of many: their covariance by a linear map, and a wanted mean by tilting chances."""

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.processes.process import floored

LEAST_CHANCE = 1e-9
POINTS_PER_VARIABLE = 3
_ROUNDS = 40
_RIDGE = 0.003  # lets a mean that no mix of the nodes can reach be missed


def stretched(points: Floats, weights: Floats, covariance: Floats) -> Floats:
    """Weighted points with mean 0 and these variances, and with the covariances too if there are points enough."""
    points = points - weights @ points
    if POINTS_PER_VARIABLE * len(covariance) <= len(points):
        root = _power(covariance, 0.5)
        # The linear map that moves the points least.
        points = points @ root @ _power(root @ (points.T * weights @ points) @ root, -0.5) @ root
    deviation = np.sqrt(weights @ points**2)
    result: Floats = points * np.sqrt(covariance.diagonal()) / np.where(deviation > 1e-9, deviation, np.inf)
    return result


def balanced_chain(nodes: Floats, weights: Floats, means: Floats) -> Floats:
    """The chain of most entropy that keeps the nodes' `weights`, and expects `means` (nodes, names) after each node."""
    tilting, bias = _Tilting(nodes, means), np.log(weights)
    for _ in range(_ROUNDS):
        tilting.improve(bias)
        for _ in range(5):
            bias += np.log(weights / (weights @ tilting.chances(bias)))
    return tilting.chances(bias)


def tilted(chances: Floats, nodes: Floats, mean: Floats) -> Floats:
    """The chances of the nodes that are nearest to these, in entropy, and expect `mean`."""
    tilting, bias = _Tilting(nodes, mean[None]), np.log(chances)
    for _ in range(_ROUNDS // 4):
        tilting.improve(bias)
    # Rounded, since cuts are found by these bits and another processor's exponential may differ in the last.
    counts: Floats = np.maximum(np.round(tilting.chances(bias)[0] * 2.0**20), 1.0)
    return counts / float(counts.sum())


class _Tilting:
    """For each wanted mean, chances in proportion to exp(bias + tilt @ node)."""

    def __init__(self, nodes: Floats, means: Floats) -> None:
        axes = np.linalg.svd(nodes, full_matrices=False)[2].T
        self._nodes, self._means = nodes @ axes, means @ axes
        self._ridge = _RIDGE * max(float((nodes**2).sum(axis=1).mean()), 1e-12) / min(axes.shape[1], 4)
        self._tilts = np.zeros_like(self._means)

    def chances(self, bias: Floats) -> Floats:
        logits = bias + self._tilts @ self._nodes.T
        return floored(np.exp(logits - logits.max(axis=1, keepdims=True)), LEAST_CHANCE)

    def improve(self, bias: Floats) -> None:
        """One Newton step on each tilt, shortened so that no chance grows more than some sevenfold."""
        chances = self.chances(bias)
        expected = chances @ self._nodes
        apart = self._nodes - expected[:, None]
        curvature = (apart * chances[:, :, None]).transpose(0, 2, 1) @ apart + self._ridge * np.eye(apart.shape[2])
        step = np.linalg.solve(curvature, (self._means - expected - self._ridge * self._tilts)[..., None])[..., 0]
        self._tilts += step / np.maximum(np.einsum("ijc,ic->ij", apart, step).max(axis=1, keepdims=True) / 2, 1.0)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * max(values.max(), 0.0)
    result: Floats = vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T
    return result
