"""Several physical columns for each column of a matrix."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from memsolve import _checks
from memsolve._checks import Matrix
from memsolve._entries import largest_magnitude, to_csr, with_values
from memsolve.crossbar._composites.base import CompositeMemory, Part
from memsolve.crossbar._interface.memory import ComputationalMemory
from memsolve.crossbar._interface.parts import read_back


class SlicedMemory(CompositeMemory, kind="sliced"):
    """Stores a matrix as a sum of ever smaller slices, each over the full conductance range.

    Parameters
    ----------
    memory : ComputationalMemory
        What each slice is like. It is not itself programmed, and its seed gives the slices'.
    slices : int
        The most slices to use. None is built once nothing is left to store.
    kind : {"residual", "significance"}
        A residual slice stores the error of the earlier ones, measured by one noisy read of
        each entry. A significance slice stores the next digit of each entry, and the last
        all that remains.
    bits : int, optional
        The bits in each significance digit, by default 2.

    Examples
    --------
    >>> from memsolve.crossbar import PCMCrossbar, PCMDevice
    >>> crossbar = PCMCrossbar(PCMDevice.ideal(pulse_spread=0.08), adc_bits=None, rng=0)
    >>> memory = SlicedMemory(crossbar, slices=4).program([[1.0, 0.3], [-0.7, 0.2]])
    >>> (memory @ [1.0, 1.0]).round(4)
    array([ 1.3, -0.5])
    """

    _adds_parts = True

    def __init__(
        self,
        memory: ComputationalMemory,
        slices: int = 2,
        *,
        kind: Literal["residual", "significance"] = "residual",
        bits: int | None = None,
    ) -> None:
        super().__init__(memory)
        self._slices = _checks.integer("slices", slices, 1, 64)
        self._bits = None
        if _checks.choice("kind", kind, ("residual", "significance")) == "significance":
            self._bits = _checks.integer("bits", 2 if bits is None else bits, 1, 16)
        elif bits is not None:
            raise ValueError("residual slices have no digits; bits needs kind='significance'")

    def _options(self) -> dict[str, Any]:
        digits = {"kind": "significance", "bits": self._bits} if self._bits else {}
        return {"slices": self._slices} | digits

    def _reserve(self, entries: int) -> int | None:
        return super()._reserve(entries * self._slices)

    def _split(self, matrix: Matrix, blanks: Iterator[ComputationalMemory]) -> Iterator[Part]:
        rest = to_csr(matrix)
        for remaining in reversed(range(self._slices)):
            if not rest.nnz:
                return
            stored = rest
            if self._bits and remaining:
                peak, top_digit = largest_magnitude(rest), 2**self._bits - 1
                digits = np.rint(rest.data / peak * top_digit)
                stored = with_values(rest, digits / top_digit * peak)
            memory = next(blanks).program(stored)
            yield Part(memory)
            if remaining:
                known = stored if self._bits else read_back(memory, stored)
                rest = _checks.finite_matrix("matrix", rest - known)
