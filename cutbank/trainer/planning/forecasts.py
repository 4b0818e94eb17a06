"""Forecasts laid over a lattice. Only the layers that they cover change, so all later stages keep their addresses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.planning.model import Forecasts, Members
from cutbank.trainer.processes.process import Lattice, Layer
from cutbank.trainer.processes.specs import ProcessSpec

MOST_PAIRS = 200
"""Up to this many outcomes, every member of an ensemble meets every outcome of the variables that it leaves out."""


def mean_of(members: Members) -> float:
    return sum(members.values()) / len(members)


def with_forecasts(lattice: Lattice, forecasts: Forecasts, spec: ProcessSpec) -> Lattice:
    """A point forecast becomes the mean of its period's outcomes, and an ensemble's members become the outcomes."""
    layers, weights = [], lattice.today
    for step, layer in enumerate(lattice.layers):
        weights = (weights[:, None] * layer.transition).sum(axis=0) if step else weights
        given = {name: each for name, each in forecasts.get(layer.period, {}).items() if name in layer.noises[0].names}
        layers.append(_forecast(layer, weights, given, spec, lattice.hidden) if given else layer)
    return replace(lattice, layers=tuple(layers))


def _forecast(layer: Layer, weights: Floats, given: Mapping[str, Members], spec: ProcessSpec, hidden: bool) -> Layer:
    names, recursion = layer.noises[0].names, layer.recursion
    floors = np.full(len(names), -np.inf if spec.minimum is None else spec.minimum)
    if recursion is not None:
        floors = np.where(recursion.lags.floored, recursion.lags.origin, floors)
        recursion = recursion.given(np.isin(names, list(given)))
    values = np.vstack([noise.values for noise in layer.noises])
    chances = np.concatenate(
        [weight * noise.probabilities for weight, noise in zip(weights, layer.noises, strict=True)]
    )
    ensembles: dict[tuple[str, ...], list[int]] = {}
    for at, name in enumerate(names):
        if len(members := given.get(name, {})) > 1:
            ensembles.setdefault(tuple(sorted(members)), []).append(at)
        elif members:
            values[:, at] = _centred(values[:, at], chances, mean_of(members), floors[at], spec.transform == "log")
    parts = np.split(values, np.cumsum([len(noise.values) for noise in layer.noises])[:-1])
    noises = [Noise(names, part, noise.probabilities) for part, noise in zip(parts, layer.noises, strict=True)]
    for labels, columns in ensembles.items():
        rows = np.maximum([[given[names[at]][label] for at in columns] for label in labels], floors[columns])
        noises = [_supplied(noise, columns, rows, hidden) for noise in noises]
    return replace(layer, noises=tuple(noises), recursion=recursion)


def _centred(values: Floats, chances: Floats, target: float, floor: float, proportional: bool) -> Floats:
    """Values moved to the mean `target`: scaled if `proportional` or if a shift would cross their floor."""
    mean, target = float((chances * values).sum() / chances.sum()), max(target, floor)
    if floor == -np.inf and min(values.min(), target) >= 0:
        floor = 0.0
    if floor > -np.inf and mean > floor and (proportional or values.min() + target - mean < floor):
        return floor + (values - floor) * ((target - floor) / (mean - floor))
    return values + (target - mean)


def _supplied(noise: Noise, columns: Sequence[int], members: Floats, hidden: bool) -> Noise:
    """The noise with these columns taken from the equally likely `members`. Both keep their own distribution."""
    count, size = len(members), len(noise.values)
    if len(columns) == len(noise.names):
        return Noise(noise.names, members, np.full(count, 1 / count))
    if hidden or size == 1 or count * size <= MOST_PAIRS:  # hidden nodes must share their outcomes
        own, member = np.divmod(np.arange(size * count), count)
        chances = noise.probabilities[own] / count
    else:
        own, member, chances = _paired(noise.probabilities, count)
    values = noise.values[own]
    values[:, columns] = members[member]
    return Noise(noise.names, values, chances)


def _paired(probabilities: Floats, count: int) -> tuple[Integers, Integers, Floats]:
    """Outcomes, members and chances of few pairs: both are laid along one line, the members in a scattered order."""
    own, even = np.cumsum(probabilities), np.arange(1, count + 1) / count
    ends = np.unique(np.concatenate([[0.0], own[:-1], even]).round(12))
    middles = (ends[:-1] + ends[1:]) / 2
    scattered = np.argsort(np.arange(count) * 0.6180339887498949 % 1)
    return np.searchsorted(own[:-1], middles), scattered[np.searchsorted(even[:-1], middles)], np.diff(ends)
