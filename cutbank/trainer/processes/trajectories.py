"""Fit a kernel process: cut a history into trajectories, and choose the components and the bandwidth."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.calendar import season_name
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import score_summary
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kernel import KernelProcess, distances, kernel_weights, mixture_scores, rule_of_thumb
from cutbank.trainer.processes.scaling import Scaling
from cutbank.trainer.processes.specs import ProcessSpec

# Multiples of the rule of thumb. The widest makes the weights all but equal, which suits data with no memory.
BANDWIDTH_FACTORS = 2.0 ** np.arange(-4, 6.5, 0.5)


def fit_kernel(history: History, spec: ProcessSpec, seed: int, previous: Fit | None) -> Fit:
    """With seasons, a layer holds one season's periods. Without, trajectories of `length` end at the last period.

    A period serves only if it and the one before it are complete; the latest `spec.trajectories` are kept in a layer.
    """
    scaling = Scaling.estimate(history, spec, needs_density=False)
    complete = np.asarray(~np.isnan(history.values).any(axis=1))
    usable = np.flatnonzero(complete[1:] & complete[:-1]) + 1
    if spec.seasons == "none":
        count = spec.length or max(len(usable) // spec.trajectories, 1)
        usable = usable[usable > (len(complete) - 1) % count]
        layer_of = (usable - len(complete)) % count
    else:
        count, layer_of = len(scaling.centre), scaling.seasons(history.periods)[usable]
    layers = []
    for layer in range(count):
        layers.append(usable[layer_of == layer][-spec.trajectories :])
        if len(layers[-1]) < 2:
            what = f"of length {count}" if spec.seasons == "none" else f"through {season_name(layer, spec.seasons)}"
            raise InputError(
                f"too little data: a kernel process needs at least 2 trajectories {what} with no missing value, and "
                f"{history.first} to {history.last} has {len(layers[-1])}. Give more history"
                + (", or a shorter length" if spec.seasons == "none" else ', or set seasons = "none"')
            )
    return _fit_layers(history, scaling, layers, seed)


def from_trajectories(trajectories: ArrayLike, names: Sequence[str], spec: ProcessSpec | None = None) -> KernelProcess:
    """A kernel process on given trajectories (trajectories, periods, names), all of which are kept.

    Each one's first period is only compared with today, so `process.lattice(process.fit.last, periods - 1, ...)` has
    the later ones as its layers. The dates are made up. Of `spec`, `transform`, `bandwidth` and `components` count.
    """
    from threadpoolctl import threadpool_limits

    values = np.asarray(trajectories, dtype=np.float64)
    if values.ndim != 3 or min(values.shape[:2]) < 2 or values.shape[2] != len(names):
        raise InputError(f"trajectories must have shape (2 or more, 2 or more, {len(names)}), not {values.shape}")
    for trajectory, period, column in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"{names[column]!r} is missing in period {period} of trajectory {trajectory}")
    count, periods, _ = values.shape
    kept = spec.model_dump(include={"transform", "bandwidth", "components"}) if spec else {}
    spec = ProcessSpec(kind="kernel", length=periods - 1, **kept)
    history = History(tuple(names), "day", "2000-01-01", values.reshape(-1, len(names)))
    layers = [np.arange(count) * periods + step for step in range(1, periods)]
    with threadpool_limits(1):
        return KernelProcess(_fit_layers(history, Scaling.estimate(history, spec, needs_density=False), layers, 0))


def _fit_layers(history: History, scaling: Scaling, layers: list[Integers], seed: int) -> Fit:
    """`layers` holds row numbers of the history."""
    spec, rows = scaling.spec, scaling.standardise(history)
    projection = _principal_components(rows[~np.isnan(rows).any(axis=1)], spec.components)
    components = projection.shape[1]
    bandwidth = rule_of_thumb(float(np.mean([len(members) for members in layers])), components)
    before = [_to_others(rows[members - 1], projection) for members in layers]
    if spec.bandwidth == "cross_validation":
        after = [rows[members] for members in layers]
        bandwidth = float(min(bandwidth * BANDWIDTH_FACTORS, key=lambda width: _forecast_error(before, after, width)))
    elif spec.bandwidth != "rule":
        bandwidth = spec.bandwidth
    arrays = {"projection": projection, "bandwidth": np.array([bandwidth])}
    scores = np.full(len(rows), np.nan)
    for layer, (members, apart) in enumerate(zip(layers, before, strict=True)):
        arrays[f"values_{layer}"] = history.values[members]
        arrays[f"after_{layer}"], arrays[f"before_{layer}"] = rows[members], rows[members - 1]
        weights = kernel_weights(apart, bandwidth)
        scores[members] = mixture_scores(weights, _to_others(rows[members], projection), components)
    scores = scores[~np.isnan(scores)]
    for layer in range(len(layers)):
        following = (layer + 1) % len(layers)
        apart = distances(arrays[f"after_{layer}"], arrays[f"before_{following}"], projection)
        arrays[f"transition_{layer}_{following}"] = kernel_weights(apart, bandwidth)
    arrays["score"] = score_summary(scores, 2 * len(scaling.centre) * components / len(scores))
    return scaling.fit(history, seed, arrays, layers=len(layers))


def _to_others(rows: Floats, projection: Floats) -> Floats:
    """Distances between rows, with each row infinitely far from itself so that it is left out."""
    apart = distances(rows, rows, projection)
    np.fill_diagonal(apart, np.inf)
    return apart


def _forecast_error(before: list[Floats], after: list[Floats], bandwidth: float) -> float:
    """The squared error of forecasting each trajectory's next values from the other trajectories."""
    pairs = zip(before, after, strict=True)
    return sum(float(((kernel_weights(apart, bandwidth) @ rows - rows) ** 2).sum()) for apart, rows in pairs)


def _principal_components(rows: Floats, wanted: float | None) -> Floats:
    """Orthonormal directions (variables, components): so many, or enough for that share of the variance, or all."""
    variables = rows.shape[1]
    if wanted is None:
        return np.eye(variables)
    if wanted > variables:
        raise InputError(f"components = {wanted} is more than the {variables} variable(s) in the data")
    _, spreads, directions = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    explained = np.cumsum(spreads**2)
    count = int(wanted) if wanted >= 1 else int(np.searchsorted(explained, wanted * explained[-1])) + 1
    return np.array(directions[:count].T)
