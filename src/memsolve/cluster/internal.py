"""What the other packages of memsolve may use of this one, beside its public names."""

from memsolve.cluster._workers import scales_itself

__all__ = ["scales_itself"]
