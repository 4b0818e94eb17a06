"""Moving probability toward worse outcomes on a budget of distance."""

import math
from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from cutbank.trainer.arrays import Floats, digest


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each outcome, all outcomes from itself to the farthest (`order`), and how far each is. Both are (n, n)."""

    order: NDArray[np.int32]
    distance: Floats


# The nodes of a Markov graph differ in probabilities and share outcomes, and n by n arrays are large.
_IN_USE: WeakValueDictionary[str, Neighbours] = WeakValueDictionary()


def distances(outcomes: Floats, norm: float) -> Floats:
    """The distance between each pair of noise vectors, in the norm 1, 2 or infinity."""
    combine = {1: np.add, 2: np.hypot, math.inf: np.maximum}[norm]
    distance = np.zeros((len(outcomes), len(outcomes)))
    for coordinate in outcomes.T:
        combine(distance, np.abs(coordinate[:, None] - coordinate), out=distance)
    return distance


def neighbours(outcomes: Floats, norm: float) -> Neighbours:
    key = digest(outcomes, norm)
    found = _IN_USE.get(key)
    if found is None:
        distance = distances(outcomes, norm)
        np.fill_diagonal(distance, -1.0)
        order = distance.argsort(axis=1, kind="stable")
        np.fill_diagonal(distance, 0.0)
        found = _IN_USE[key] = Neighbours(order.astype(np.int32), np.take_along_axis(distance, order, axis=1))
    return found


def worst_transport(
    values: Floats, nominal: Floats, order: NDArray[np.int32], distance: Floats, budget: float
) -> Floats:
    """The weights with the greatest mean value, among those that `budget` of probability times distance can reach.

    What one outcome's probability can gain is concave in how far it travels: the upper envelope of (distance, value).
    So the budget goes to the legs of all those envelopes, steepest first, and only the last leg is taken in part.
    """
    size, worst = len(values), values.max()
    # A leg is its source, the ranks among the source's neighbours of its two ends, and its slope.
    legs, slopes, count = np.empty((8 * size, 3), np.int64), np.empty(8 * size), 0
    reached = np.zeros(size, np.int64)
    for source in range(size):
        if nominal[source] == 0:
            continue
        if count + size > len(slopes):
            legs, slopes = np.concatenate((legs, legs)), np.concatenate((slopes, slopes))
        first, last, record = count, 0, values[source]
        near, far = order[source], distance[source]
        for rank in range(1, size):
            if values[near[rank]] > record:
                record = values[near[rank]]
                if far[rank] == 0:
                    reached[source] = last = rank
                    continue
                slope = (record - values[near[last]]) / (far[rank] - far[last])
                while count > first and slope >= slopes[count - 1]:
                    count -= 1
                    last = legs[count, 1]
                    slope = (record - values[near[last]]) / (far[rank] - far[last])
                legs[count, 0], legs[count, 1], legs[count, 2], slopes[count] = source, last, rank, slope
                count, last = count + 1, rank
            if record == worst:
                break

    weights, staying = np.zeros(size), nominal.copy()
    for leg in np.argsort(slopes[:count])[::-1]:
        source, start, end = legs[leg, 0], legs[leg, 1], legs[leg, 2]
        length = distance[source, end] - distance[source, start]
        if nominal[source] * length >= budget:
            moved = min(budget / length, nominal[source])
            weights[order[source, end]] += moved
            staying[source] -= moved
            break
        budget -= nominal[source] * length
        reached[source] = end
    for source in range(size):
        weights[order[source, reached[source]]] += staying[source]
    return weights
