"""Work on more cores or machines: independent jobs, and the learners of one training."""

from cutbank.cluster.client import connect

__all__ = ["connect"]
