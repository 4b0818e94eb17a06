"""What is wrong with a configuration, in words that name the key."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

_MOST_SHOWN = 8
_EXPECTED = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "string_type": "must be text in quotes",
}


def describe(error: ValidationError, table: Mapping[str, Any], tables: Mapping[str, Any], source: str) -> str:
    """One line for each key at fault. `table` is what was validated, and `tables` gives each top key's annotation."""
    faults: dict[str, list[str]] = {}
    for fault in error.errors(include_url=False):
        path = _path(fault["loc"], table, missing=fault["type"] == "missing")
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
        if fault["type"] == "extra_forbidden":
            reason = f"unknown key. {_nearest(path, tables)}"
        elif fault["type"] == "missing":
            reason = "this key is required"
        else:
            reason = _EXPECTED.get(fault["type"]) or fault["msg"].replace("Input should", "must")
            reason = reason.removeprefix("Value error, ")
            if fault["type"] != "value_error" and isinstance(fault["input"], str | int | float) and key != "database":
                reason += f", not {fault['input']!r}"
        # A key that takes several types fails once for each of them.
        if reason not in faults.setdefault(key, []):
            faults[key].append(reason)
    lines = [f"{source}: {f'{key}: ' if key else ''}{'; or '.join(reasons)}" for key, reasons in faults.items()]
    more = [f"and {len(lines) - _MOST_SHOWN} more"] if len(lines) > _MOST_SHOWN else []
    return "\n".join(lines[:_MOST_SHOWN] + more)


def _path(location: Sequence[str | int], table: Any, *, missing: bool) -> list[str | int]:
    """The parts of an error's location that the user wrote, without the names of types that pydantic adds."""
    path = []
    for part in location:
        if (isinstance(table, Mapping) and part in table) or (isinstance(table, list) and isinstance(part, int)):
            path.append(part)
            table = table[part]  # type: ignore[index]
    return [*path, location[-1]] if missing else path


def _nearest(path: Sequence[str | int], tables: Mapping[str, Any]) -> str:
    known = tables
    for part in path[:-1]:
        if isinstance(part, str):
            known = _keys(known[part]) or known if part in known else known
    key = str(path[-1])
    if len(path) > 1 and key in tables and not _keys(tables[key]):
        return "It belongs at the top of the file, above the first table."
    close = get_close_matches(key.lower(), known, 1)
    homes = [f"[{name}]" for name, annotation in tables.items() if key in _keys(annotation)]
    if homes and not get_close_matches(key.lower(), known, 1, cutoff=0.8):
        return f"It belongs under {' or '.join(homes)}."
    if close:
        return f"Did you mean {close[0]!r}?"
    nearest = "".join(f"The nearest is {name!r}. " for name in get_close_matches(key.lower(), known, 1, cutoff=0))
    return f"{nearest}Known here: {', '.join(known)}."


def _keys(annotation: Any) -> dict[str, Any]:
    return {name: field.annotation for model in _models(annotation) for name, field in model.model_fields.items()}


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
