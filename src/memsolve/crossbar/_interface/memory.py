"""The interface between algorithms and hardware."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Set
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks, _units
from memsolve._checks import Array, Matrix
from memsolve._entries import row_of_entries, with_values
from memsolve._progress import watch_programming
from memsolve._sealed import Sealed, is_ours
from memsolve.crossbar._interface.copies import independent_copy, unreachable_seed
from memsolve.crossbar._interface.counters import Counters, SharedCalls
from memsolve.crossbar._interface.description import Description, events_of_products
from memsolve.crossbar._interface.room import require_room
from memsolve.crossbar._interface.transpose import TransposeAttribute

LONGEST_WAIT = 1e15  # s


class MemoryFaultError(ValueError):
    """A backend's product has the wrong shape or is not finite."""


class ComputationalMemory(Sealed, ABC):
    """A store for one real matrix that multiplies it with vectors, usually inexactly.

    The public methods check and count, then call hooks. A backend defines
    ``_program(matrix)``, which gets its own copy of a float64 array or CSR array, and
    ``_matvec(vector)``. The manual's page on backends lists the optional hooks.

    Examples
    --------
    >>> import numpy as np
    >>> class HalfPrecision(ComputationalMemory):
    ...     def _program(self, matrix):
    ...         self._stored = np.float16(matrix)
    ...
    ...     def _matvec(self, vector):
    ...         return self._stored @ np.float16(vector)
    >>> HalfPrecision().program([[1, 2], [3, 4]]) @ [1, 1]
    array([3., 7.])
    """

    dtype = np.dtype(np.float64)  # spares a LinearOperator its trial product
    T = TransposeAttribute()
    __array_ufunc__ = None
    _shape = (0, 0)
    #: True for memories that neither keep nor change their arguments, and so need no copies.
    _borrows_arguments = False
    #: False for memories whose hardware events are worked out from their description.
    _counts_own_events = False
    #: True for memories whose copies can be programmed side by side, on several threads.
    _is_thread_safe = False
    #: The calls that composites have made in bulk, each with this memory's place among their parts.
    _shared_calls: tuple[tuple[SharedCalls, int], ...] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not is_ours(cls):  # whatever it inherits from, its hooks may keep or reuse arrays
            cls._borrows_arguments = False

    @cached_property
    def _tally(self) -> Counter[str]:
        # Made on first use, so that a backend's __init__ need not call ours.
        return Counter()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the programmed matrix; ``(0, 0)`` until there is one."""
        return self._shape

    @property
    def counters(self) -> Counters:
        """Everything done since this memory was made."""
        return Counters(**self._counts())

    def describe(self) -> Description:
        """Return the arrays and converters of this memory, by which it is priced."""
        description = self._describe()
        if not isinstance(description, Description):
            raise TypeError(f"_describe must return a crossbar.Description, not {description!r}")
        if not description.name:  # it is this memory's own, and not that of its parts
            description = replace(description, name=type(self).__name__, ages=self._ages)
        return replace(description, shape=self._shape)

    def program(self, matrix: ArrayLike, *, progress: bool = False) -> Self:
        """Store a real dense or sparse matrix in place of the last one, and return `self`.

        ``progress=True`` shows a bar that counts the devices.
        """
        given = _checks.two_dimensional("matrix", matrix)
        if given.dtype.kind == "c":
            raise TypeError("a memory stores real matrices; memsolve.solve splits complex ones")
        devices = require_room(self, given, count=_checks.flag("progress", progress))
        checked = _checks.finite_matrix("matrix", given)
        with watch_programming(True, devices) if progress else nullcontext():
            self._program(self._lend(checked))
        self._shape = checked.shape
        for calls, _ in self._shared_calls:
            calls.is_current = False
        self._tally["programs"] += 1
        if described := self._described_arrays():
            self._tally["devices_programmed"] += described.devices
        return self

    def matvec(self, vector: ArrayLike) -> Array:
        """Multiply with a vector of shape (n,), or with each column of a block (n, k)."""
        return self._check_and_multiply(vector, transposed=False)

    def rmatvec(self, vector: ArrayLike) -> Array:
        """Multiply the transpose with a vector or a block, by reading the same devices."""
        return self._check_and_multiply(vector, transposed=True)

    def __matmul__(self, vector: ArrayLike) -> Array:
        return self.matvec(vector)

    def calibrate(self) -> None:
        """Measure and undo slow changes, such as drift. Solvers call it before inner solves."""
        self._require_matrix()
        self._calibrate()
        self._tally["calibrations"] += 1

    def wait(self, seconds: float) -> None:
        """Let the devices age for `seconds`. Where there is nothing to age, nothing happens."""
        seconds = _checks.number("seconds", seconds, high=LONGEST_WAIT)
        if seconds and not self._is_programmed and self._ages:
            _units.warn(
                f"this {type(self).__name__} holds no matrix, and programming starts its clock "
                f"anew, so the wait of {seconds:g} s is lost. Wait after program(), or give the "
                "Tile or the PCMCrossbar an age=",
                RuntimeWarning,
            )

    @abstractmethod
    def _program(self, matrix: Matrix) -> None: ...

    @abstractmethod
    def _matvec(self, vector: Array) -> Array: ...

    def _rmatvec(self, vector: Array) -> Array:
        raise NotImplementedError(
            f"{type(self).__name__} has no transposed product; give it a method _rmatvec(vector)"
        )

    def _matmat(self, block: Array) -> Array:
        columns = np.ascontiguousarray(block.T)
        return np.array([self._checked(self._matvec(v), self._shape[:1]) for v in columns]).T

    def _rmatmat(self, block: Array) -> Array:
        columns = np.ascontiguousarray(block.T)
        return np.array([self._checked(self._rmatvec(v), self._shape[1:]) for v in columns]).T

    def _calibrate(self) -> None:
        pass

    def _round_inputs(self, block: Array) -> Array:
        """Return real columns near those of `block` that take fewer reads to multiply."""
        return block

    def _expect_digits(self, largest: float) -> None:
        """Before programming, learn that all entries are integers of at most this magnitude."""

    def _describe(self) -> Description:
        return Description(devices=getattr(self, "device_count", 0))

    def _reseed(self, index: int) -> None:
        """Give a copy, for part `index` of a matrix, any fresh noise that it still lacks."""

    def _reserve(self, entries: int) -> int | None:
        """Return the devices that so many stored entries take, or refuse. None: no devices."""
        return None

    def _tile_lengths(self, length: int, axis: int) -> Array | None:
        """Return how an axis is cut, if the arrays store their zeros too, as tiles do."""
        return None

    def _read_back(self, pattern: Any) -> Any:
        """Measure the stored matrix, whose non-zeros lie within those of a CSR array."""
        values, rows = np.empty(pattern.nnz), row_of_entries(pattern)
        for column in np.unique(pattern.indices):
            here = pattern.indices == column
            values[here] = self.matvec(np.arange(self._shape[1]) == column)[rows[here]]
        return with_values(pattern, values)

    def _spawn(self, index: int) -> Self:
        """Return a memory like this one for part `index` of a matrix, with noise of its own."""
        has_hook = type(self)._reseed is not ComputationalMemory._reseed
        if index and not has_hook and (seed := unreachable_seed(self)):
            warnings.warn(
                f"copies of {type(self).__name__} share its {seed!r}, and so may share their "
                "noise; keep a NumPy Generator instead, or define _reseed(self, index)",
                RuntimeWarning,
                stacklevel=2,
            )
        twin = independent_copy(self, index)
        twin._tally, twin._shape, twin._shared_calls = Counter(), (0, 0), ()
        twin._reseed(index)
        return twin

    def _only(self, effects: Set[str]) -> "ComputationalMemory | None":
        """Return an unprogrammed twin with the same noise, in which only `effects` are on.

        They are among "programming", "read noise", "drift", "floor", "stuck devices",
        "converters" and "wires". None means that this memory cannot tell its effects apart.
        """
        return None

    def _overtime(self) -> float:
        """Return the seconds by which this memory is older than a twin just programmed."""
        return 0.0

    def _next_read_age(self) -> float | None:
        """Return ``describe().age``, without describing each part where that can be avoided."""
        return self.describe().age

    def _counts(self) -> Counter[str]:
        """Return the counters of this memory itself, without those of any parts."""
        return sum((calls.of(part) for calls, part in self._shared_calls), self._tally)

    @property
    def _ages(self) -> bool:
        return type(self).wait is not ComputationalMemory.wait

    def _check_and_multiply(self, vector: ArrayLike, *, transposed: bool) -> Array:
        self._require_matrix()
        operand = _checks.finite_array("vector", vector)
        if operand.ndim not in (1, 2) or len(operand) != self._shape[not transposed]:
            raise ValueError(
                f"cannot multiply {'the transpose of ' * transposed}a memory of shape "
                f"{self._shape} with a vector of shape {operand.shape}"
            )
        if operand.dtype.kind == "c":
            real = self._multiply(operand.real, transposed)
            return real + 1j * self._multiply(operand.imag, transposed)
        return self._multiply(operand, transposed)

    def _multiply(self, operand: Array, transposed: bool = False) -> Array:
        shape = (self._shape[transposed], *operand.shape[1:])
        count = operand.size // len(operand)
        if count == 0:
            return np.zeros(shape)
        hook: Callable[[Array], Array]
        if count == 1:
            hook, operand = self._rmatvec if transposed else self._matvec, operand.reshape(-1)
        else:
            hook = self._rmatmat if transposed else self._matmat
        product = hook(self._lend(operand))
        self._tally["matvecs"] += count
        if transposed:
            self._tally["rmatvecs"] += count
        if described := self._described_arrays():
            self._tally.update(vars(events_of_products(described, count, transposed=transposed)))
        return self._checked(product, shape[: operand.ndim]).reshape(shape)

    def _described_arrays(self) -> Description | None:
        """The description, if there are devices whose events are counted from it."""
        if self._counts_own_events or type(self)._describe is ComputationalMemory._describe:
            return None
        return description if (description := self.describe()).is_analog else None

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
