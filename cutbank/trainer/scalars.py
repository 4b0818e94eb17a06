"""Numbers as people pass them. It imports no NumPy, so that reading a configuration stays quick."""

from typing import Any


def unboxed(value: Any) -> Any:
    """Python's own value for a NumPy scalar or an array of no dimensions. Anything else is returned as it is."""
    return value.item() if hasattr(type(value), "ndim") and value.ndim == 0 else value
