"""Solving one system on many designs of hardware."""

from memsolve._sweep.driver import sweep

__all__ = ["sweep"]
