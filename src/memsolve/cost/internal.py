"""What the other packages of memsolve may use of this one, beside its public names."""

from memsolve.cost._report import with_unit

__all__ = ["with_unit"]
