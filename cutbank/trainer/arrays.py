"""Array types, and the hash that addresses content."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def digest(*parts: object) -> str:
    """Hash arrays, numbers, text and tuples of them to 32 hex digits, the same on every machine.

    Stored cuts are found by these digits, so the encoding is part of the storage format.
    """
    hashed = hashlib.sha256()
    pending = list(reversed(parts))
    while pending:
        part = pending.pop()
        if isinstance(part, tuple | list):
            hashed.update(b"(%d" % len(part))
            pending.extend(reversed(part))
        elif isinstance(part, str):
            text = part.encode(errors="surrogatepass")
            hashed.update(b"s%d:" % len(text) + text)
        elif part is None:
            hashed.update(b"-")
        else:
            numbers = np.asarray(part, dtype="<f8") + 0.0  # adding zero turns -0.0 into 0.0
            hashed.update(f"a{numbers.shape}".encode() + numbers.tobytes())
    return hashed.hexdigest()[:32]
