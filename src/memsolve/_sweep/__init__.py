"""Solving one system on many designs of hardware."""

from memsolve._sweep.driver import sweep
from memsolve._sweep.limit import Limit, find_limit

__all__ = ["Limit", "find_limit", "sweep"]
