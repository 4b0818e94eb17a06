"""The arguments of a risk measure: checking them, and writing them as canonical text."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.scalars import unboxed

SUM_TOLERANCE = 1e-6


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf, *, above: bool = False) -> float:
    """A finite float from `least` to `most`. With `above`, `least` itself is refused."""
    value = unboxed(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        checked = float(value) + 0.0  # adding zero turns -0.0 into 0.0
    except OverflowError:
        checked = math.inf
    if not math.isfinite(checked):
        raise InputError(f"{name} must be finite, not {checked}")
    if checked < least or checked > most or (above and checked == least):
        limits = [f"{'above' if above else 'at least'} {least:g}"] if least > -math.inf else []
        limits += [f"at most {most:g}"] if most < math.inf else []
        raise InputError(f"{name} must be {' and '.join(limits)}, not {value}")
    return checked


def tail_probability(value: object) -> float:
    """A probability above zero, and large enough to divide by."""
    return number("tail", number("tail", value, 0, 1, above=True), 1e-300)


def count(name: str, value: object, most: int) -> int:
    """A whole number from 1 to `most`."""
    checked = number(name, value, 1, most)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(checked)


def items(name: str, value: object) -> list[object]:
    """The entries of a list that is not empty."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not value:
        raise InputError(f"{name} must be a list with at least one entry, not {value!r}")
    return list(value)


def numbers(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> Floats:
    """A list of finite floats, each from `least` to `most`."""
    return np.array([number(f"{name}[{at}]", entry, least, most) for at, entry in enumerate(items(name, value))])


def rows(name: str, value: object) -> Floats:
    """A list of equally long lists of numbers, as (rows, columns). A bare number is a row of one."""
    table = [
        numbers(f"{name}[{at}]", [row] if isinstance(row, Real) else row) for at, row in enumerate(items(name, value))
    ]
    if len({len(row) for row in table}) > 1:
        raise InputError(f"the rows of {name} must be equally long")
    return np.array(table)


def shares(name: str, value: object, length: int) -> Floats:
    """`length` probabilities as written, which sum to one up to rounding."""
    checked = numbers(name, value, 0, 1)
    if len(checked) != length:
        raise InputError(f"{name} must have {length} entries, not {len(checked)}")
    if abs(checked.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"{name} must sum to 1, not {checked.sum():.9g}")
    return checked


def table(name: str, value: object) -> dict[str, object]:
    """A mapping with text for keys."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a table of names and values, not {value!r}")
    return dict(value)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, 1)
    hint = f"did you mean {nearest[0]!r}? Known" if nearest else "known"
    return InputError(f"unknown {what} {name!r}: {hint}: {', '.join(names) or 'none'}")


def spec_text(kind: str, **arguments: object) -> str:
    """`kind(name=value, ...)`, without the arguments that are None. Stored addresses hash this text."""
    given = (f"{name}={_literal(value)}" for name, value in arguments.items() if value is not None)
    return f"{kind}({', '.join(given)})"


def _literal(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!a}: {_literal(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    # What repr escapes in text depends on Python's Unicode tables; what ascii escapes does not.
    return ascii(value)
