"""Gene networks from expression tables, by partial correlation."""

from memsolve.networks._read import read_expression

__all__ = ["read_expression"]
