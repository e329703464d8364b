"""Counts of what a solve did, which `memsolve.cost` turns into energy and time."""

from dataclasses import dataclass, field

from memsolve.crossbar.internal import Counters


@dataclass(frozen=True)
class Work:
    """The activity of one solve, beside its products with the exact matrix.

    Attributes
    ----------
    memory : Counters
        What the memory did during this solve.
    vector_operations : int
        Digital operations on single vector entries, in the inner and the outer loop.
    is_vector_work_complete : bool
        False if a user's inner solver ran, whose own vector work cannot be counted.
    """

    memory: Counters
    vector_operations: int
    _solver_id: int = field(compare=False, repr=False)
    is_vector_work_complete: bool = True
