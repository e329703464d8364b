"""A rounded copy of the matrix in the host's own memory."""

from collections.abc import Set
from typing import Literal, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import row_peaks, scale_entries, stored_values
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import ComputationalMemory
from memsolve.crossbar._memories.ideal import IdealMemory
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._saving.states import SavableMemory

_BITS = {"float32": 32, "float16": 16, "int8": 8, "int4": 4}


class HostMemory(SavableMemory, kind="host"):
    """A rounded copy of the matrix, which the host multiplies at less than the float64 price.

    Each row has a scale of its own. Vectors and sums are float32. There is no noise and no drift.

    Parameters
    ----------
    precision : {"float32", "float16", "int8", "int4"}
        That of a stored entry. float32 suits ``outer_memory=``, and int8 suits ``memory=``.

    Examples
    --------
    >>> HostMemory("int4").program([[7.0, 2.4], [-0.4, 7.0]]) @ [1.0, 1.0]
    array([9., 7.])
    """

    _borrows_arguments = True

    def __init__(self, precision: Literal["float32", "float16", "int8", "int4"]) -> None:
        self._precision = _checks.choice("precision", precision, _BITS)
        self._values: Matrix = np.empty((0, 0), np.float32)

    @property
    def precision(self) -> str:
        """That of a stored entry."""
        return self._precision

    def __repr__(self) -> str:
        return f"HostMemory({self._precision!r})"

    def _program(self, matrix: Matrix) -> None:
        peaks, is_integer = row_peaks(matrix), self._precision.startswith("int")
        units = peaks / (2 ** (_BITS[self._precision] - 1) - 1) if is_integer else _binade(peaks)
        units[units < 1e-300] = 1
        values = scale_entries(matrix.copy(), 1 / units)
        entries = stored_values(values)
        entries[...] = np.rint(entries) if is_integer else entries.astype(self._precision)
        self._values, self._units = values.astype(np.float32), units

    def _matvec(self, vector: Array) -> Array:
        return self._units * _multiply(self._values, vector)

    def _matmat(self, block: Array) -> Array:
        return self._units[:, None] * _multiply(self._values, block)

    def _rmatvec(self, vector: Array) -> Array:
        return _multiply(self._values.T, self._units * vector)

    def _rmatmat(self, block: Array) -> Array:
        return _multiply(self._values.T, self._units[:, None] * block)

    def _read_back(self, pattern: Matrix) -> Matrix:
        return scale_entries(sp.csr_array(self._values, dtype=float, copy=True), self._units)

    def _describe(self) -> Description:
        size = self._values.size
        return Description(
            readout="host",
            entries=size,
            crosspoints=None if sp.issparse(self._values) else size,
            entry_bits=_BITS[self._precision],
        )

    def _only(self, effects: Set[str]) -> ComputationalMemory:
        return HostMemory(self._precision) if "programming" in effects else IdealMemory()  # type: ignore[arg-type]

    def _state(self) -> State:
        state: State = {"precision": self._precision}
        if self._is_programmed:
            held = self._values
            arrays = [held.data, held.indices, held.indptr] if sp.issparse(held) else [held]
            state |= {"values": arrays, "units": self._units}
        return state

    @classmethod
    def _from_state(cls, state: State) -> Self:
        memory, shape = cls(state["precision"]), tuple(state["shape"])
        if any(shape):
            values, *pattern = state["values"]
            if pattern:
                values = sp.csr_array((values, *pattern), shape)
                values.check_format(full_check=True)
            _checks.real_array("values", stored_values(values))
            memory._values = values.astype("f4", casting="equiv")
            units = state["units"].astype("f8", casting="equiv")
            memory._units = _checks.real_array("units", units)
            if values.shape != shape or memory._units.shape != shape[:1]:
                raise ValueError("its arrays do not have its shape")
        return memory


def _binade(sizes: Array) -> Array:
    """Return the powers of two just below `sizes`, by which a float is divided without rounding."""
    return np.ldexp(0.5, np.frexp(sizes)[1])


def _multiply(values: Matrix, operand: Array) -> Array:
    sizes = _binade(np.abs(operand).max(axis=0))  # float32 has a short range
    return (values @ (operand / sizes).astype(np.float32)).astype(float) * sizes
