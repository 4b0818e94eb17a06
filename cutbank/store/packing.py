"""Rows of numbers as blobs of big-endian float64. This layout is part of the storage format.

    a cut:    intercept, slope (variables), state (variables), belief (members)
              a feasibility cut has the same layout
    a point:  ray (0 or 1), assumed slope, state (variables), value (members)

Blocks are kept small because a view reads the whole of one for each number it takes from it.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Cuts, Learned, Points, Signature

MAX_HEIGHT = 1024
MAX_BYTES = 32_000


def pack(rows: Floats) -> Iterator[tuple[int, int, bytes]]:
    """Split (n, width) into blocks, each as its first row's index, its height and its bytes."""
    packed = np.asarray(rows, dtype=">f8")
    step = max(1, min(MAX_HEIGHT, MAX_BYTES // max(1, 8 * packed.shape[1])))
    for first in range(0, len(packed), step):
        block = packed[first : first + step]
        yield first, len(block), block.tobytes()


def widths(signature: Signature) -> dict[str, int]:
    """How many numbers make a cut, and how many a point."""
    size = len(signature.variables)
    cut = 1 + 2 * size + signature.members
    return {"cuts": cut, "points": 2 + size + signature.members, "feasibility": cut}


def to_rows(learned: Learned) -> Iterator[tuple[str, Floats]]:
    """Each kind of which there are any, as (n, width)."""
    for kind, cuts in (("cuts", learned.cuts), ("feasibility", learned.feasibility)):
        if cuts is not None and len(cuts.intercept):
            yield kind, np.concatenate([cuts.intercept[:, None], cuts.slope, cuts.state, cuts.belief], axis=1)
    points = learned.points
    if len(points.ray):
        parts = [points.ray[:, None], points.assumed_slope[:, None], points.state, points.value]
        yield "points", np.concatenate(parts, axis=1)


def from_bytes(joined: Mapping[str, bytes], signature: Signature) -> Learned:
    """Each kind's joined blocks as fresh arrays."""
    size, width = len(signature.variables), widths(signature)

    def parts(kind: str, *ends: int) -> list[Floats]:
        rows = np.frombuffer(joined.get(kind, b""), dtype=">f8").reshape(-1, width[kind])
        return [rows[:, first:end].astype(np.float64, order="C") for first, end in pairwise((0, *ends, width[kind]))]

    def cuts(kind: str) -> Cuts:
        intercept, slope, state, belief = parts(kind, 1, 1 + size, 1 + 2 * size)
        return Cuts(intercept[:, 0], slope, state, belief)

    ray, assumed_slope, state, value = parts("points", 1, 2, 2 + size)
    points = Points(state, value, ray[:, 0] != 0, assumed_slope[:, 0])
    return Learned(cuts("cuts"), points, cuts("feasibility") if joined.get("feasibility") else None)
