"""The names of states, and names in messages."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.modelling.problem import Node, Problem
from cutbank.trainer.scalars import unboxed


def indexed_name(name: str, key: object) -> str:
    """`level[north]`, or `flow[north,south]` for a tuple."""
    return f"{name}[{','.join(map(str, key)) if isinstance(key, tuple) else key}]"


def by_state_name(values: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out indexed states: `{"level": {"north": 1}}` becomes `{"level[north]": 1}`."""
    flat = {}
    for name, value in values.items():
        if hasattr(value, "items"):
            flat.update({indexed_name(name, key): entry for key, entry in value.items()})
        else:
            flat[name] = value
    return flat


def numbers_by_state(values: Mapping[str, Any], place: str, states: Sequence[str] = ()) -> dict[str, float]:
    """As `by_state_name`, where every value must be a number.

    An indexed state among `states` may also have one number for all its keys, or a list in their order.
    """
    if not hasattr(values, "items"):
        raise ModelError(f"{place} must be a dict by state name, not {values!r}")
    numbers: dict[str, float] = {}
    spread: dict[str, float] = {}
    for name, value in by_state_name(values).items():
        members = [] if name in states else [state for state in states if state.startswith(f"{name}[")]
        value = unboxed(value)
        listed = isinstance(value, list | tuple | range | np.ndarray)
        try:
            entries = [float(entry) for entry in (value if listed else [value] * (len(members) or 1))]
        except (TypeError, ValueError):
            raise ModelError(f"{place}: {name!r} must be a number, a list or a dict by key, not {value!r}") from None
        if not members and len(entries) != 1:
            advice = "" if name in states else suggestion(name, {state.partition("[")[0] for state in states})
            raise ModelError(f"{place}: {name!r} is no indexed state, so it must be a number, not {value!r}{advice}")
        if members and len(entries) != len(members):
            raise ModelError(f"{place}: {name!r} has {len(entries)} values for {listing(members)}")
        if members:
            spread.update(zip(members, entries, strict=True))
        else:
            numbers[name] = entries[0]
    return spread | numbers


def states_of(nodes: Iterable[Node]) -> list[str]:
    """The states of these nodes' stages, in the order that they were declared."""
    stages = dict.fromkeys(node.stage for node in nodes)
    return list(dict.fromkeys(state for stage in stages for state in (*stage.outgoing, *stage.incoming)))


def all_states(problem: Problem) -> list[str]:
    """The states of any stage. Other tools need every stage to have them all."""
    return states_of(problem.nodes.values())


def listing(names: Iterable[str], most: int = 6) -> str:
    """Quoted names for a message, cut short if there are many."""
    names = list(names)
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def suggestion(name: object, known: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    nearest = get_close_matches(str(name)[:200], [str(other) for other in islice(known, 5000)], n=1)
    return f". Did you mean {nearest[0]!r}?" if nearest else ""
