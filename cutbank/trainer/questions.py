"""The nodes, states and probabilities in a question to a policy, from the forms in which people give them."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.names import by_state_name, listing, numbers_by_state, suggestion


def _spelled(node: object) -> str:
    return "/".join(map(str, node)) if isinstance(node, tuple) else str(node)


def node_name(node: object, names: Collection[str]) -> str:
    """A name, a stage's label, or the pair of a label and a regime."""
    for name in (str(node), _spelled(node)):
        if name in names:
            return name
    raise InputError(f"there is no node {_spelled(node)!r}; the first ones are {', '.join(list(names)[:8])}")


def named_vector(given: Mapping[str, Any], names: Sequence[str], kind: str, node: str) -> Floats:
    if not hasattr(given, "keys"):
        raise InputError(f"node {node!r} needs each {kind} in a dict by name, not {given!r}")
    stems = {name.partition("[")[0] for name in names}
    wanted = {key: given[key] for key in given.keys() if key in stems or key in names}  # noqa: SIM118 - or a Series
    numbers = numbers_by_state(wanted, f"the {kind} at node {node!r}", names)
    for name in names:
        if not math.isfinite(numbers.get(name, math.nan)):
            raise InputError(f"node {node!r} needs a finite value for the {kind} {name!r}")
    return np.array([numbers[name] for name in names], float)


def probabilities(given: Mapping[Any, float], names: Sequence[str], kind: str) -> Floats:
    given = {str(key) if str(key) in names else _spelled(key): value for key, value in given.items()}
    if unknown := sorted(set(given) - set(names)):
        raise InputError(f"the {kind} name {', '.join(map(repr, unknown))}, but may name only {', '.join(names)}")
    found = np.array([given.get(name, 0.0) for name in names], float)
    if not ((found >= 0).all() and 0 < found.sum() <= 1 + 1e-9):
        raise InputError(f"the {kind} must be nonnegative, not all zero, and sum to at most one")
    return found


def state_rows(states: Any, declared: Sequence[str], read: Sequence[str], node: str) -> Floats:
    """(n, read): the states that later stages read. Bare rows hold all that are declared, or only those."""
    if isinstance(states, list | tuple) and len(states) and hasattr(states[0], "keys"):
        return np.vstack([state_rows(each, declared, read, node) for each in states])
    try:
        if hasattr(states, "columns") and set(states.columns) & set(declared):
            columns = {name: states[name].to_numpy() for name in states.columns}
        elif hasattr(states, "keys") and set(map(str, states.keys())) - set(map(str, range(len(states.keys())))):
            columns = by_state_name(states)
        else:
            columns = _by_position(np.asarray(states, float), declared, read, node)
        for name in columns:
            if name not in declared:
                raise InputError(f"node {node!r} has no outgoing state {name!r}{suggestion(name, declared)}")
        if missing := [name for name in read if name not in columns]:
            raise InputError(f"what follows node {node!r} also depends on {listing(missing)}")
        arrays = np.broadcast_arrays(np.zeros(1), *(np.asarray(each, float) for each in columns.values()))
        rows = np.column_stack(arrays)[:, [1 + list(columns).index(name) for name in read]]
    except (TypeError, ValueError):
        raise InputError(f"the states at node {node!r} must be numbers, and as many of each") from None
    if arrays[0].ndim != 1 or not np.isfinite(rows).all():
        raise InputError(f"the states at node {node!r} must be finite numbers, or lists of them")
    return rows


def _by_position(rows: Floats, declared: Sequence[str], read: Sequence[str], node: str) -> dict[str, Floats]:
    rows = rows[:, None] if rows.ndim == 1 and len(declared) == 1 else np.atleast_2d(rows)
    for names in (declared, [name for name in declared if name in read]):
        if rows.ndim == 2 and rows.shape[1] == len(names):
            return dict(zip(names, rows.T, strict=True))
    raise InputError(f"the states at node {node!r} need a column for each of {listing(declared)}, not {rows.shape}")
