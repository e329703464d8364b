"""A memory seen from the other side."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve._checks import Array
from memsolve._sealed import Sealed


class Transpose(Sealed):
    """The transpose of whatever a memory holds. Its products are that memory's own."""

    dtype = np.dtype(np.float64)
    __array_ufunc__ = None

    def __init__(self, memory: Any) -> None:
        self._memory = memory

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self._memory.shape
        return columns, rows

    @property
    def T(self) -> Any:
        return self._memory

    def matvec(self, vector: ArrayLike) -> Array:
        return self._memory.rmatvec(vector)

    def rmatvec(self, vector: ArrayLike) -> Array:
        return self._memory.matvec(vector)

    __matmul__ = matvec

    def __repr__(self) -> str:
        return f"Transpose of {self._memory!r}"


class TransposeAttribute:
    """The transpose, for ``memory.T @ y`` and for SciPy's solvers. It copies nothing."""

    # Not a property, so that a backend may still keep its temperature in self.T.
    def __get__(self, memory: Any, kind: type | None = None) -> Any:
        return self if memory is None else Transpose(memory)
