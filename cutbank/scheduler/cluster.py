"""The import path that release 1.0.0 gave for `cutbank.cluster.connect`."""

from cutbank.cluster import connect

__all__ = ["connect"]
