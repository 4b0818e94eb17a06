"""A grid over configuration keys: reading it from text, and writing a point of it back as TOML."""

import itertools
import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from cutbank.config.project import Config
from cutbank.errors import InputError

Grid = Mapping[str, Sequence[object]]

UNSET = "unset"
MOST_POINTS = 10_000
_TABLES = ("model", "process", "risk", "training", "seed")
_SPECS = ("risk.regimes", "risk.measure")


def parse_grid(texts: Sequence[str]) -> dict[str, list[object]]:
    """From `KEY=VALUE,VALUE`. A value is TOML or bare text, and `unset` takes the key out."""
    grid: dict[str, list[object]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals and values):
            raise InputError(f"{text!r} is not KEY=VALUE,VALUE, such as model.loss_limit=0.05,0.07")
        if key in grid:
            raise InputError(f"{key} is given twice: list all its values at once")
        grid[key] = [_value(each, text) for each in _split(values)]
    return grid


def usual_grid(config: Config) -> dict[str, list[object]]:
    """The configured radius, its half, its double and zero."""
    for key, spec in zip(_SPECS, (config.risk.regimes, config.risk.measure), strict=True):
        found = re.search(r"\bradius\s*=\s*([-+.\deE]+)", spec) if isinstance(spec, str) else None
        if found and (radius := float(found[1])) > 0:
            most = 1.0 if "total_variation" in str(spec) else 2 * radius
            return {f"{key}.radius": [*sorted({0.0, radius / 2, radius, min(2 * radius, most)})]}
    raise InputError("say what to tune, as in --grid process.regimes=1,2,3 or --grid risk.regimes.radius=0,0.1,0.3")


def points(grid: Grid) -> list[dict[str, Any]]:
    """Every combination, the last key changing fastest."""
    size = 1
    for key, values in grid.items():
        if key.partition(".")[0] not in _TABLES:
            raise InputError(f"{key} cannot be varied here: use seed, or a key under model, process, risk or training")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key} needs a list of one or more values")
        size *= len(values)
    if not grid or size > MOST_POINTS:
        raise InputError(f"a grid has from 1 to {MOST_POINTS:,} points, not {size if grid else 0:,}")
    # NumPy's numbers become plain ones, which the configuration takes.
    plain = [[getattr(value, "tolist", lambda value=value: value)() for value in values] for values in grid.values()]
    found = (dict(zip(grid, values, strict=True)) for values in itertools.product(*plain))
    return list({repr(point): point for point in found}.values())


def overrides_of(config: Config, point: Mapping[str, object]) -> dict[str, object]:
    """The point as keys of the file. One such as `risk.regimes.radius` sets that argument inside the spec."""
    overrides = {key: value for key, value in point.items() if key.rpartition(".")[0] not in _SPECS}
    for key, value in point.items():
        parent, _, argument = key.rpartition(".")
        if parent in _SPECS:
            spec = overrides.get(parent, getattr(config.risk, parent.removeprefix("risk.")))
            if isinstance(spec, Mapping):
                overrides[parent] = {**spec, argument: value}
            elif isinstance(spec, str):
                overrides[parent] = _with_argument(spec, argument, value)
            else:
                raise InputError(f"{key} is an argument of {parent}, which is not set: give it a spec under [risk]")
    return overrides


def toml_lines(overrides: Mapping[str, object]) -> str:
    """The lines for cutbank.toml, under their tables."""
    tables: dict[str, list[str]] = {"": []}
    for dotted, value in overrides.items():
        table, key = dotted.split(".", 1) if "." in dotted else ("", dotted)
        key = ".".join(map(_key, key.split(".")))
        tables.setdefault(table, []).append(f"# take out {key}" if value is None else f"{key} = {_toml(value)}")
    blocks = [[f"[{table}]", *lines] if table else lines for table, lines in tables.items()]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def label(point: Mapping[str, object]) -> str:
    """A point in one line."""
    return ", ".join(f"{key}={shown(value)}" for key, value in point.items())


def shown(value: object) -> str:
    """A value as it is typed in a grid."""
    return UNSET if value is None else value if isinstance(value, str) else _toml(value)


def _with_argument(spec: str, argument: str, value: object) -> str:
    name, _, rest = spec.strip().partition("(")
    given = _split(rest.removesuffix(")")) if rest.strip(" )") else []
    if any("=" not in each for each in given):
        raise InputError(f"to vary {argument} in {spec!r}, name each of its arguments, as in radius=0.1")
    arguments = {key.strip(): text.strip() for key, _, text in (each.partition("=") for each in given)}
    arguments[argument] = shown(value)
    return f"{name.strip()}({', '.join(f'{key}={text}' for key, text in arguments.items() if text != UNSET)})"


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote or character in "'\"":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "([{") - (character in ")]}")
            if character == "," and not depth:
                parts.append("")
                continue
        parts[-1] += character
    return [part.strip() for part in parts]


def _value(text: str, whole: str) -> object:
    if not text:
        raise InputError(f"{whole!r} has an empty value")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None if text == UNSET else float(text) if re.fullmatch(r"-?\.\d+", text) else text
    return text if hasattr(value, "isoformat") else value


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
