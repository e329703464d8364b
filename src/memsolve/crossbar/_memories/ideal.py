"""A memory without errors."""

from collections.abc import Set

from memsolve._checks import Array, Matrix
from memsolve.crossbar._interface.memory import ComputationalMemory


class IdealMemory(ComputationalMemory):
    """Exact float64 products: the limit that better hardware approaches.

    Examples
    --------
    >>> IdealMemory().program([[1, 2], [3, 4]]) @ [1, 1]
    array([3., 7.])
    """

    _borrows_arguments = True

    def __repr__(self) -> str:
        return "IdealMemory()"

    def _program(self, matrix: Matrix) -> None:
        self._matrix = matrix.copy()

    def _only(self, effects: Set[str]) -> "IdealMemory":
        return IdealMemory()

    def _matvec(self, vector: Array) -> Array:
        return self._matrix @ vector

    def _matmat(self, block: Array) -> Array:
        return self._matrix @ block

    def _rmatvec(self, vector: Array) -> Array:
        return self._matrix.T @ vector

    def _rmatmat(self, block: Array) -> Array:
        return self._matrix.T @ block
