"""Fit a Markov lattice to a history: nodes from its own periods, and transitions that keep its autoregression.

Counting moves between clusters would lose much of the memory, and the clusters' means much of the spread. So the nodes
are stretched to the history's spread, and the transitions are the most even ones with the autoregression's means.
"""

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.processes.autoregressive import one_step_errors
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.levels import MEMORY, LevelTracker
from cutbank.trainer.processes.moments import balanced_chain, stretched
from cutbank.trainer.processes.orders import regress
from cutbank.trainer.processes.residuals import LEAST_ERROR, expected_scores
from cutbank.trainer.processes.scaling import LARGEST, Scaling
from cutbank.trainer.processes.specs import ProcessSpec

_RESTARTS = 4


def fit_markov_lattice(history: History, spec: ProcessSpec, seed: int, previous: Fit | None) -> Fit:
    """Nodes are numbered by rising mean. A history with fewer distinct periods than `spec.nodes` gets fewer."""
    scaling = Scaling.estimate(history, spec, needs_density=False, constants=True)
    standardised, seasons = scaling.standardise(history), scaling.seasons(history.periods)
    tracker, rows = LevelTracker.estimate(standardised, moving=spec.follow_level)
    count, present = len(scaling.centre), ~np.isnan(rows)
    if present.sum(axis=0).min() < 3:
        raise InputError(f"too little data for a lattice from {history.first} to {history.last}: give more history")
    coefficients = np.column_stack([regress(series, seasons, count, 1).sum(axis=1) for series in rows.T])
    errors = one_step_errors(rows, coefficients[seasons, None])
    squares, sizes = np.zeros((2, *coefficients.shape))
    np.add.at(squares, seasons, np.nan_to_num(errors) ** 2)
    np.add.at(sizes, seasons, ~np.isnan(errors))
    error = np.maximum(np.sqrt(np.where(sizes > 0, squares / np.maximum(sizes, 1), 1.0)), LEAST_ERROR)

    complete = present.all(axis=1)
    filled = np.nan_to_num(rows[complete if complete.sum() >= 5 * spec.nodes else present.any(axis=1)])
    labels = clusters(filled, spec.nodes, np.random.default_rng([seed, 2]))
    weights = np.bincount(labels) / len(labels)
    nodes = stretched(cluster_means(filled, labels), weights, np.atleast_2d(np.cov(filled.T, bias=True)))
    shared = {each.tobytes(): each for each in coefficients}
    transitions = {key: balanced_chain(nodes, weights, each * nodes) for key, each in shared.items()}
    arrays = {
        "nodes": nodes,
        "transitions": np.array([transitions[each.tobytes()] for each in coefficients]),
        "coefficients": coefficients,
        "error": error,
        "tracking": np.array([tracker.gain, tracker.step, *tracker.limits]),
        "place": np.append(*tracker.at(standardised[-MEMORY:])),
        "floor": np.where((np.nanmin(history.values, axis=0) >= 0) & (spec.minimum is None), 0.0, -LARGEST),
        "score": expected_scores(errors, error[seasons], count),
    }
    return scaling.fit(history, seed, arrays)


def clusters(rows: Floats, most: int, rng: np.random.Generator) -> Integers:
    """Each row's cluster by k-means. Clusters are numbered by rising mean, and none is empty."""
    import warnings

    from scipy.cluster.vq import kmeans2

    count = min(most, len(np.unique(rows.round(9), axis=0)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        tries = [kmeans2(rows, count, iter=20, minit="++", rng=rng) for _ in range(_RESTARTS)]
    labels = np.unique(min(tries, key=lambda each: ((rows - each[0][each[1]]) ** 2).sum())[1], return_inverse=True)[1]
    return np.argsort(np.argsort(cluster_means(rows, labels).mean(axis=1), kind="stable"))[labels]


def cluster_means(rows: Floats, labels: Integers) -> Floats:
    return np.array([rows[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
