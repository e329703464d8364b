"""A memory that is too large for one machine, on the workers of a Dask cluster."""

from memsolve.cluster._block import RemotePart
from memsolve.cluster._memory import DaskMemory

__all__ = ["DaskMemory", "RemotePart"]
