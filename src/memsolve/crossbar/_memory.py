"""The interface between algorithms and hardware."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import row_of_entries, running_nonzero_counts
from memsolve.crossbar._counters import Counters


class MemoryFaultError(ValueError):
    """A backend's product has the wrong shape or is not finite."""


class ComputationalMemory(ABC):
    """A store for one real matrix that multiplies it with vectors, usually inexactly.

    The public methods check and count, then call hooks. A backend defines
    ``_program(matrix)``, which gets its own copy of a float64 array or CSR array, and
    ``_matvec(vector)``. It may add ``_matmat(block)`` and ``_calibrate()``.

    Examples
    --------
    >>> import numpy as np
    >>> class HalfPrecision(ComputationalMemory):
    ...     def _program(self, matrix):
    ...         self.stored = np.float16(matrix)
    ...
    ...     def _matvec(self, vector):
    ...         return self.stored @ np.float16(vector)
    >>> HalfPrecision().program([[1, 2], [3, 4]]) @ [1, 1]
    array([3., 7.])
    """

    dtype = np.dtype(np.float64)  # spares a LinearOperator its trial product
    __array_ufunc__ = None
    _shape = (0, 0)
    _tally: Counter[str]
    #: True for backends that neither keep nor change their arguments, and so need no copies.
    _borrows_arguments = False

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # Here, so that a backend's __init__ need not call ours.
        memory = super().__new__(cls)
        memory._tally = Counter()
        return memory

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the programmed matrix; ``(0, 0)`` until there is one."""
        return self._shape

    @property
    def counters(self) -> Counters:
        """Everything done since this memory was made."""
        return Counters(**self._tally)

    def program(self, matrix: ArrayLike) -> Self:
        """Store a real dense or sparse matrix in place of the last one, and return `self`."""
        given = _checks.two_dimensional("matrix", matrix)
        if given.dtype.kind == "c":
            raise TypeError("a memory stores real matrices; memsolve.solve splits complex ones")
        for entries in running_nonzero_counts(given):
            if self._reserve(entries) is None:
                break
        checked = _checks.finite_matrix("matrix", given)
        self._program(self._lend(checked))
        self._shape = checked.shape
        self._tally["programs"] += 1
        return self

    def matvec(self, vector: ArrayLike) -> Array:
        """Multiply with a vector of shape (n,), or with each column of a block (n, k)."""
        self._require_matrix()
        operand = _checks.finite_array("vector", vector)
        if operand.ndim not in (1, 2) or len(operand) != self._shape[1]:
            raise ValueError(
                f"cannot multiply a memory of shape {self._shape} with a vector of shape "
                f"{operand.shape}"
            )
        if operand.dtype.kind == "c":
            return self._multiply(operand.real) + 1j * self._multiply(operand.imag)
        return self._multiply(operand)

    def __matmul__(self, vector: ArrayLike) -> Array:
        return self.matvec(vector)

    def calibrate(self) -> None:
        """Measure and undo slow changes, such as drift. Solvers call it before inner solves."""
        self._require_matrix()
        self._calibrate()
        self._tally["calibrations"] += 1

    @abstractmethod
    def _program(self, matrix: Matrix) -> None: ...

    @abstractmethod
    def _matvec(self, vector: Array) -> Array: ...

    def _matmat(self, block: Array) -> Array:
        columns = np.ascontiguousarray(block.T)
        return np.array([self._checked(self._matvec(v), self._shape[:1]) for v in columns]).T

    def _calibrate(self) -> None:  # noqa: B027
        pass

    def _reserve(self, entries: int) -> int | None:
        """Return the devices that `entries` non-zeros take, or refuse. None: no devices."""
        return None

    def _read_back(self, pattern: Any) -> Array:
        """Measure the stored entries, in the order of the CSR array that was programmed."""
        values, rows = np.empty(pattern.nnz), row_of_entries(pattern)
        for column in np.unique(pattern.indices):
            here = pattern.indices == column
            values[here] = self.matvec(np.arange(self._shape[1]) == column)[rows[here]]
        return values

    def _spawn(self, index: int) -> Self:
        """Return a memory like this one for part `index` of a matrix, with noise of its own."""
        twin = copy.deepcopy(self)
        twin._tally, twin._shape = Counter(), (0, 0)
        for name, value in vars(twin).items():
            if isinstance(value, np.random.Generator):
                setattr(twin, name, np.random.default_rng([int(value.integers(2**63)), index]))
        return twin

    def _multiply(self, operand: Array) -> Array:
        shape = (self._shape[0], *operand.shape[1:])
        count = operand.size // len(operand)
        if count == 0:
            return np.zeros(shape)
        self._tally["matvecs"] += count
        if count == 1:
            product = self._matvec(self._lend(operand.reshape(-1)))
            return self._checked(product, shape[:1]).reshape(shape)
        return self._checked(self._matmat(self._lend(operand)), shape)

    def _checked(self, result: Any, shape: tuple[int, ...]) -> Array:
        product = np.asarray(result)
        if product.shape != shape:
            fault = f"shape {product.shape} instead of {shape}"
        elif product.dtype.kind not in "iuf":
            fault = f"dtype {product.dtype} instead of real numbers"
        elif not np.isfinite(product).all():
            fault = "NaN or infinity"
        else:
            return product.astype(np.float64, copy=not self._borrows_arguments)
        raise MemoryFaultError(f"a product of {type(self).__name__} came back with {fault}")

    def _lend(self, argument: Any) -> Any:
        return argument if self._borrows_arguments else argument.copy()

    @property
    def _is_programmed(self) -> bool:
        return self._shape != (0, 0)

    def _require_matrix(self) -> None:
        if not self._is_programmed:
            raise ValueError(f"this {type(self).__name__} holds no matrix; call program() first")


def check_memory(memory: Any) -> ComputationalMemory:
    if not isinstance(memory, ComputationalMemory):
        raise TypeError(
            f"memory must be a ComputationalMemory, such as PCMCrossbar(), not {memory!r}"
        )
    return memory
