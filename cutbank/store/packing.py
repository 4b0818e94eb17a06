"""Rows of numbers as blobs of big-endian float64. This layout is part of the storage format.

    a cut:    intercept, slope (variables), state (variables), belief (members)
    a point:  ray (0 or 1), assumed slope, state (variables), value (members)

Blocks are kept small because a view reads the whole of one for each number it takes from it.
"""

from collections.abc import Iterator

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
    return {"cuts": 1 + 2 * size + signature.members, "points": 2 + size + signature.members}


def to_rows(learned: Learned) -> Iterator[tuple[str, Floats]]:
    """The cuts and the points, where there are any, each as (n, width)."""
    cuts, points = learned.cuts, learned.points
    if len(cuts.intercept):
        yield "cuts", np.concatenate([cuts.intercept[:, None], cuts.slope, cuts.state, cuts.belief], axis=1)
    if len(points.ray):
        parts = [points.ray[:, None], points.assumed_slope[:, None], points.state, points.value]
        yield "points", np.concatenate(parts, axis=1)


def from_bytes(cuts: bytes, points: bytes, signature: Signature) -> Learned:
    """Joined blocks as fresh arrays."""
    size, width = len(signature.variables), widths(signature)
    cut = np.frombuffer(cuts, dtype=">f8").reshape(-1, width["cuts"])
    point = np.frombuffer(points, dtype=">f8").reshape(-1, width["points"])

    def own(part: Floats) -> Floats:
        return part.astype(np.float64, order="C")

    return Learned(
        Cuts(
            own(cut[:, 0]), own(cut[:, 1 : 1 + size]), own(cut[:, 1 + size : 1 + 2 * size]), own(cut[:, 1 + 2 * size :])
        ),
        Points(own(point[:, 2 : 2 + size]), own(point[:, 2 + size :]), point[:, 0] != 0, own(point[:, 1])),
    )
