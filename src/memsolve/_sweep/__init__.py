"""Solving one system on many designs of hardware."""

from memsolve._sweep.designs import sweep
from memsolve._sweep.limit import Limit, find_limit

__all__ = ["Limit", "find_limit", "sweep"]
