"""Exact products from noisy arrays: one digit of the matrix and one bit of the input at a time."""

from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import islice
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import largest_magnitude, stored_values, with_values
from memsolve.crossbar._composites.an_code import shortest_code
from memsolve.crossbar._composites.base import CompositeMemory, Part
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import ComputationalMemory
from memsolve.crossbar._interface.parts import with_only
from memsolve.crossbar._kernels.digits import add_digits
from memsolve.crossbar._saving.archive import State

_FLOAT64_BITS, _MOST_CELL_BITS = 53, 8
#: A flexible method's directions are rounded to this, unless `input_bits` is given.
_DIRECTION_BITS = 8
_OUTPUTS_AT_ONCE = 1 << 21  # of all slices together, which bounds the temporaries


class BitSlicedMemory(CompositeMemory, kind="bit_sliced"):
    """Makes exact products from noisy arrays, by storing each digit of a matrix on its own array.

    The matrix and each input are rounded to integers, on scales that are powers of two. Each array,
    or slice, is read with one bit of the input at a time. Its outputs are rounded to the nearest
    integer, and added digitally with their weights. While the error of every output stays below
    half a unit, the product is exact to `bits`, relative to the largest entry and input.

    That error grows with the length of a line, so put a large matrix in a `TiledMemory` of these.
    `counters` shows the outputs that were close to rounding the other way.

    Parameters
    ----------
    memory : ComputationalMemory
        What each slice is like. It is not itself programmed, and its seed gives the slices'.
        A slice of zeros is not built.
    bits : int
        The bits of an entry beside its sign, up to 53.
    input_bits : int, optional
        The same for an input; by default `bits`. If this is its ``outer_memory``, the flexible
        method of a `Solver` rounds its search directions to `input_bits`, or by default to 8 bits.
        That saves most of the reads, and no accuracy is lost. Other methods need all the bits.
    cell_bits : int
        The bits in each digit, up to 8. More take fewer slices, and need better devices.
    error_correction : bool
        Store multiples of a constant, so that one digit in each sum over the slices may be off by
        one. For 40 bits that takes seven more slices, and every slice is read for every input bit.

    Examples
    --------
    >>> from memsolve.crossbar import DatasheetDevice, Tile
    >>> tile = Tile(DatasheetDevice(programming_error=2, read_noise=0.01), rng=0)
    >>> memory = BitSlicedMemory(tile).program([[1.0, 0.3], [-0.7, 0.2]])
    >>> (memory @ [1.0, 0.123456789]).round(10).tolist()
    [1.0370370367, -0.6753086422]
    """

    def __init__(
        self,
        memory: ComputationalMemory,
        *,
        bits: int = 40,
        input_bits: int | None = None,
        cell_bits: int = 1,
        error_correction: bool = False,
    ) -> None:
        super().__init__(memory)
        self._bits = _checks.integer("bits", bits, 1, _FLOAT64_BITS)
        self._input_bits = None
        if input_bits is not None:
            self._input_bits = _checks.integer("input_bits", input_bits, 1, _FLOAT64_BITS)
        self._cell_bits = _checks.integer("cell_bits", cell_bits, 1, _MOST_CELL_BITS)
        self._full_scale = _full_scale(memory, self._cell_bits)
        is_coded = _checks.flag("error_correction", error_correction)
        self._code = shortest_code(self._bits, self._cell_bits) if is_coded else None
        self._word_digits = self._code.digits if self._code else -(-self._bits // self._cell_bits)
        self._exponent = 0  # the matrix is its integers times 2**exponent
        self._places = np.empty(0, int)  # of each slice's digit in a word, the highest first

    def _options(self) -> dict[str, Any]:
        return {
            "bits": self._bits,
            "input_bits": self._input_bits,
            "cell_bits": self._cell_bits,
            "error_correction": self._code is not None,
        }

    def _summary(self) -> tuple[str, dict[str, str]]:
        title, rows = super()._summary()
        if rows:
            counters = self.counters
            rows["use"] = f"products: {counters.matvecs:,}, reads: {counters.read_cycles:,}"
            rows["digits"] = f"marginal: {counters.marginal_digits:,}"
            if self._code:
                rows["sums"] = (
                    f"corrected: {counters.corrected_sums:,}, "
                    f"uncorrectable: {counters.uncorrectable_sums:,}"
                )
        return title, rows

    def _describe(self) -> Description:
        whole = super()._describe()
        arrays = tuple(replace(array, product_bits=self._bits) for array in whole.arrays)
        return replace(whole, product_bits=self._bits, parts=arrays)

    def _reserve(self, entries: int) -> int | None:
        try:
            return super()._reserve(entries * self._word_digits)
        except ValueError as error:
            raise ValueError(
                f"each entry takes {self._word_digits} slices, or fewer with lower bits or higher "
                f"cell_bits, and so {error}"
            ) from None

    def _program(self, matrix: Matrix) -> None:
        exponent = int(_exponents(largest_magnitude(matrix), self._bits))
        words = _integers(stored_values(matrix), exponent, self._bits)
        if self._code:
            words *= self._code.multiplier
        super()._program(_like(matrix, words))
        self._exponent, self._places = exponent, self._used_places(words)

    def _split(self, matrix: Matrix, blanks: Iterator[ComputationalMemory]) -> Iterator[Part]:
        words = stored_values(matrix)
        places = self._used_places(words)
        slices = list(islice(blanks, len(places)))
        for blank in slices:
            blank._expect_digits(self._full_scale)

        def digits_of(index: int) -> Matrix:
            return _like(matrix, _digits(words, places[index], self._cell_bits))

        return map(Part, self._program_all(iter(slices), len(slices), digits_of))

    def _used_places(self, words: Array) -> Array:
        places = np.arange(self._word_digits)[::-1]
        used_bits = np.bitwise_or.reduce(np.abs(words), axis=None)
        return places[_digits(used_bits, places, self._cell_bits) != 0]

    def _round_inputs(self, block: Array) -> Array:
        bits = self._input_bits or min(self._bits, _DIRECTION_BITS)
        exponents = _exponents(np.abs(block).max(axis=0), bits)
        return np.ldexp(_integers(block, exponents, bits), exponents)

    def _matmat(self, block: Array) -> Array:
        return self._product(block, transposed=False)

    def _rmatmat(self, block: Array) -> Array:
        return self._product(block, transposed=True)

    def _product(self, block: Array, *, transposed: bool) -> Array:
        bits, lines = self._input_bits or self._bits, self.shape[transposed]
        vectors = block.reshape(len(block), -1).T
        exponents = _exponents(np.abs(vectors).max(axis=1, keepdims=True), bits)
        inputs = _integers(vectors, exponents, bits)
        # A plane holds one bit of one vector. Planes of zeros are left out, and the rest are
        # listed from the highest bit down, so that each slice needs only the first so many.
        lowest = self._lowest_input_bits(bits)
        wanted = np.arange(lowest.min(initial=bits), bits)[::-1]
        used_bits = np.bitwise_or.reduce(np.abs(inputs), axis=1)
        rows, owners = np.nonzero(used_bits >> wanted[:, None] & 1)
        total = np.zeros((len(vectors), lines))
        step = max(1, _OUTPUTS_AT_ONCE // (self._word_digits * max(self.shape)))
        for start in range(0, len(owners), step):
            owner, bit = owners[start : start + step], wanted[rows[start : start + step], None]
            counts = np.count_nonzero(bit >= lowest, axis=0)
            sums = self._sum_slices(_digits(inputs[owner], bit, 1), counts, transposed)
            np.add.at(total, owner, np.ldexp(sums, bit))
        with np.errstate(over="ignore"):  # the caller reports it
            total = np.ldexp(total, exponents + self._exponent)
        return total.T.reshape(lines, *block.shape[1:])

    def _lowest_input_bits(self, input_bits: int) -> Array:
        """Return, for each slice, the lowest input bit with which it can reach the result."""
        # The pairs of a slice and an input bit that weigh less than 2**cut add up to less than
        # 2**input_bits, which is what the last bit of an entry can add to the result.
        cut = input_bits - self._cell_bits - input_bits.bit_length()
        if self._code:  # only a sum over all the slices can be checked
            return np.full(len(self._places), max(cut - self._bits, 0))
        return np.maximum(cut - self._cell_bits * self._places, 0)

    def _sum_slices(self, planes: Array, counts: Array, transposed: bool) -> Array:
        """Multiply the integer matrix with each plane. Slice s reads the first ``counts[s]``."""
        code, lines = self._code, self.shape[transposed]
        outputs = self._products_of_parts(planes, counts, transposed)
        weights = [2.0 ** (self._cell_bits * self._places)]
        if code:
            weights.append(code.residues[self._places])
        sums = np.zeros((len(weights), len(planes), lines))
        largest = (2.0**self._cell_bits - 1) * planes.shape[1]
        marginal = add_digits(outputs, counts, largest, np.array(weights), sums)
        self._tally["marginal_digits"] += marginal
        self._tally["shift_additions"] += (len(weights) * int(counts.sum()) + len(planes)) * lines
        return code.decode(sums[0], sums[1], self._tally) if code else sums[0]

    def _read_back(self, pattern: Any) -> Any:
        # By products, since the slices' readings do not add up to the matrix.
        return ComputationalMemory._read_back(self, pattern)

    def _only(self, effects: Set[str]) -> Self | None:
        if (template := with_only(self._template, effects)) is None:
            return None
        # As in a FixedPointMemory, the two roundings count as programming and as converters.
        options = self._options()
        options["input_bits"] = self._input_bits or self._bits
        for effect, width in (("programming", "bits"), ("converters", "input_bits")):
            if effect not in effects:
                options[width] = _FLOAT64_BITS
        twin = type(self)(template, **options)
        twin._template, twin._full_scale = template, self._full_scale
        return twin

    def _state(self) -> State:
        return super()._state() | {"exponent": self._exponent, "places": self._places.tolist()}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        memory = super()._from_state(state)
        memory._exponent = _checks.integer("exponent", state["exponent"], -1200, 1024)
        places = [_checks.integer("place", p, 0, memory._word_digits - 1) for p in state["places"]]
        if places != sorted(set(places), reverse=True):
            raise ValueError("its slices are out of order")
        if [part.shape for part in memory.parts] != [tuple(state["shape"])] * len(places):
            raise ValueError("its slices do not match its digits")
        memory._places = np.array(places, int)
        return memory


def _exponents(peaks: Any, bits: int) -> Array:
    """Return the powers of two in units of which `peaks` take all of `bits`.

    With such scales, an input of few bits still has few in every tile and at any width.
    """
    return np.frexp(peaks)[1] - bits


def _integers(values: Array, exponents: Any, bits: int) -> Array:
    largest = 2**bits - 1
    return np.rint(np.ldexp(values, -exponents)).clip(-largest, largest).astype(np.int64)


def _digits(integers: Array, places: Any, digit_bits: int) -> Array:
    """Return the digits at `places`, each with the sign of its integer."""
    return np.copysign(np.abs(integers) >> digit_bits * places & 2**digit_bits - 1, integers)


def _like(matrix: Matrix, values: Array) -> Matrix:
    return with_values(matrix, values) if sp.issparse(matrix) else values


def _full_scale(memory: ComputationalMemory, cell_bits: int) -> float:
    """Return what the top conductance stands for, so that each digit lies on a device's level."""
    while isinstance(template := getattr(memory, "_template", None), ComputationalMemory):
        memory = template
    levels, largest = getattr(getattr(memory, "device", None), "levels", None), 2**cell_bits - 1
    if not isinstance(levels, int):
        return float(largest)
    if levels <= largest:
        raise ValueError(
            f"cell_bits={cell_bits} needs devices with {largest + 1} levels, but these have "
            f"{levels}; use cell_bits={levels.bit_length() - 1}"
        )
    return float((levels - 1) / ((levels - 1) // largest))
