"""A whole problem and its settings as bytes, so that a stored policy loads without the code that built it.

The bytes are zlib of: the header's length in 8 bytes, the header as JSON, and all arrays as little-endian float64.
Nothing in them is code. Databases hold them, so whatever was once written must stay readable.
"""

import json
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from cutbank.errors import CutbankError
from cutbank.trainer.modelling.headlines import Headline
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP
from cutbank.trainer.risk.measure import RiskMeasure
from cutbank.trainer.risk.specs import parse_risk
from cutbank.trainer.settings import Settings

MEMO = "problem"
"""The name under which a project keeps its latest problem."""

_KINDS = {kind.__name__: kind for kind in (Problem, Node, Noise, StageLP, RiskLimit, Headline)}


def pack_problem(problem: Problem, settings: Settings) -> bytes:
    objects: list[Any] = []
    numbers: dict[int, int] = {}
    arrays: list[bytes] = []
    size = 0

    def plain(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.ndarray):
            arrays.append(value.astype("<f8").tobytes())
            size += value.size
            return {"array": [size - value.size, value.shape, value.dtype.kind == "i"]}
        if isinstance(value, RiskMeasure):
            return {"risk": value.spec}
        if type(value).__name__ in _KINDS:
            if id(value) not in numbers:
                objects.append([type(value).__name__, {f.name: plain(getattr(value, f.name)) for f in fields(value)}])
                numbers[id(value)] = len(objects) - 1
            return {"object": numbers[id(value)]}
        if hasattr(value, "items"):
            return {"mapping": {key: plain(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return [each if isinstance(each, str) else plain(each) for each in value]
        return value.item() if isinstance(value, np.generic) else value

    plain(problem)
    header = json.dumps({"objects": objects, "settings": asdict(settings)}).encode()
    return zlib.compress(b"".join([len(header).to_bytes(8), header, *arrays]), 1)


def unpack_problem(content: bytes) -> tuple[Problem, Settings]:
    try:
        content = zlib.decompress(content)
    except zlib.error:
        raise CutbankError("the stored problem is damaged: train once more, or restore a backup") from None
    end = 8 + int.from_bytes(content[:8])
    header, numbers = json.loads(content[8:end]), np.frombuffer(content[end:], "<f8")
    objects: list[Any] = []
    measures: dict[str, RiskMeasure] = {}

    def whole(value: Any) -> Any:
        match value:
            case {"array": [first, shape, integer]}:
                return (
                    numbers[first : first + int(np.prod(shape))].reshape(shape).astype(np.int64 if integer else float)
                )
            case {"risk": spec}:
                measures[spec] = measures.get(spec) or parse_risk(spec)
                return measures[spec]
            case {"object": number}:
                return objects[number]
            case {"mapping": mapping}:
                return {key: whole(item) for key, item in mapping.items()}
        return tuple(map(whole, value)) if isinstance(value, list) else value

    for kind, values in header["objects"]:
        objects.append(_KINDS[kind](**{name: whole(value) for name, value in values.items()}))
    return objects[-1], Settings(**header["settings"])
