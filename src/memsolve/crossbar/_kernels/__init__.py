"""Compiled loops. Nothing else in memsolve imports Numba."""
