"""Raw rows kept from one call to the next, for results that need more than the newest file.

The bytes are a NumPy archive with no pickles: `keys`, and for the i-th key `instants_i`, `local_i`, `names_i` and
`values_i`. They are stored in users' databases, so later versions must still read this layout.
"""

import io
import zipfile

import numpy as np
import pandas as pd

from cutbank.errors import CutbankError
from cutbank.ingest.series import Series


def pack(kept: dict[str, Series]) -> bytes:
    arrays: dict[str, np.ndarray] = {"keys": np.array(list(kept), dtype=str)}
    for number, series in enumerate(kept.values()):
        arrays[f"instants_{number}"] = series.instants
        arrays[f"local_{number}"] = series.local
        arrays[f"names_{number}"] = np.array(list(series.frame.columns), dtype=str)
        arrays[f"values_{number}"] = series.frame.to_numpy()
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, array in arrays.items():
            # Entries with no date of their own make the same rows give the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.save(entry, np.ascontiguousarray(array), allow_pickle=False)
    return out.getvalue()


def unpack(content: bytes) -> dict[str, Series]:
    if not content:
        return {}
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            kept = {}
            for number, key in enumerate(arrays["keys"].tolist()):
                index = pd.DatetimeIndex(arrays[f"instants_{number}"], name="time")
                frame = pd.DataFrame(arrays[f"values_{number}"], index, arrays[f"names_{number}"].tolist())
                kept[key] = Series(frame, arrays[f"local_{number}"])
            return kept
    except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise CutbankError(f"The raw rows kept from earlier files are damaged: {error}") from error
