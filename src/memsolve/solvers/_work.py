"""Counts of what a solve did, which `memsolve.cost` turns into energy and time."""

from dataclasses import dataclass, field

from memsolve.crossbar import Counters

_IDLE = Counters()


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
    outer_memory : Counters
        What the ``outer_memory`` did, if there is one.
    digital_passes, outer_passes, inner_passes : int
        Times that the exact matrix, the outer memory and the memory were applied to a vector or
        to a block of them.
    basis_operations, basis_entries : int
        Those of `vector_operations` that read a stored basis, and the size of the largest basis.
    age : float or None
        That of the memory's devices when the solve began, in seconds, if they have one.
    """

    memory: Counters
    vector_operations: int
    _solver_id: int = field(compare=False, repr=False)
    is_vector_work_complete: bool = True
    outer_memory: Counters = _IDLE
    digital_passes: int = 0
    outer_passes: int = 0
    inner_passes: int = 0
    basis_operations: int = 0
    basis_entries: int = 0
    age: float | None = None
