"""Outer methods, which turn those corrections into an exact solution."""
