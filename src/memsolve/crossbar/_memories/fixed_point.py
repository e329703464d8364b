"""The digital rival of a crossbar: a multiplier of short integers."""

from collections.abc import Set
from typing import Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import largest_magnitude, to_csr, with_values
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._saving.states import SavableMemory

_UNROUNDED_BITS = 53


class FixedPointMemory(SavableMemory, kind="fixed_point"):
    """Rounds the matrix and each vector to signed integers, and sums their products exactly.

    With b bits, the largest magnitude becomes 2^(b−1) − 1. The matrix has one scale, and so has
    each vector. There is no noise and no drift.

    Parameters
    ----------
    bits : int
        The width of a matrix entry, sign included, from 2 to 16. The paper compares with 4.
    input_bits : int, optional
        The width of a vector entry. By default `bits`.

    Examples
    --------
    >>> FixedPointMemory(bits=4).program([[7.0, 2.4], [-0.4, 3.6]]) @ [7.0, 1.2]
    array([51.,  4.])
    """

    def __init__(self, bits: int = 4, *, input_bits: int | None = None) -> None:
        # Up to 16 bits, float64 holds the integer sum of 2**23 products without rounding.
        self._bits = _checks.integer("bits", bits, 2, 16)
        self._input_bits = (
            self._bits if input_bits is None else _checks.integer("input_bits", input_bits, 2, 16)
        )

    @property
    def bits(self) -> int:
        """The width of a matrix entry."""
        return self._bits

    @property
    def input_bits(self) -> int:
        """The width of a vector entry."""
        return self._input_bits

    def __repr__(self) -> str:
        inputs = f", input_bits={self._input_bits}" if self._input_bits != self._bits else ""
        return f"FixedPointMemory(bits={self._bits}{inputs})"

    def _program(self, matrix: Matrix) -> None:
        peak, top = largest_magnitude(matrix) or 1.0, _largest_integer(self._bits)
        csr = to_csr(matrix)
        self._integers, self._unit = with_values(csr, np.rint(csr.data / peak * top)), peak / top

    def _matvec(self, vector: Array) -> Array:
        return self._matmat(vector)

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector)

    def _matmat(self, block: Array) -> Array:
        return self._apply(self._integers, block)

    def _rmatmat(self, block: Array) -> Array:
        return self._apply(self._integers.T, block)

    def _apply(self, integers: Matrix, block: Array) -> Array:
        peaks, top = np.abs(block).max(axis=0), _largest_integer(self._input_bits)
        inputs = np.rint(block / np.where(peaks > 0, peaks, 1) * top)
        return (integers @ inputs) * self._unit * (peaks / top)

    def _read_back(self, pattern: Matrix) -> Matrix:
        return self._integers * self._unit

    def _describe(self) -> Description:
        # As in a crossbar, each non-zero of the matrix counts, however small.
        entries = self._integers.nnz if self._is_programmed else 0
        return Description(
            readout="digital", entries=entries, dac_bits=self._input_bits, entry_bits=self._bits
        )

    def _only(self, effects: Set[str]) -> "FixedPointMemory":
        twin = FixedPointMemory()
        twin._bits = self._bits if "programming" in effects else _UNROUNDED_BITS
        twin._input_bits = self._input_bits if "converters" in effects else _UNROUNDED_BITS
        return twin

    def _state(self) -> State:
        state: State = {"bits": self._bits, "input_bits": self._input_bits}
        if self._is_programmed:
            stored = self._integers
            state["integers"] = [stored.data.astype(np.int16), stored.indices, stored.indptr]
            state["unit"] = self._unit
        return state

    @classmethod
    def _from_state(cls, state: State) -> Self:
        memory = cls(state["bits"], input_bits=state["input_bits"])
        if any(state["shape"]):
            if any(array.dtype.kind != "i" for array in state["integers"]):
                raise ValueError("its matrix is not made of integers")
            integers = sp.csr_array(tuple(state["integers"]), tuple(state["shape"]), dtype=float)
            integers.check_format(full_check=True)
            memory._integers, memory._unit = integers, _checks.number("unit", state["unit"])
        return memory


def _largest_integer(bits: int) -> int:
    return 2 ** (bits - 1) - 1
