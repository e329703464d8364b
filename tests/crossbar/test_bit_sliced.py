"""Bit-sliced products against NumPy's and against rational arithmetic, and what they count."""

import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from memsolve.crossbar import (
    BitSlicedMemory,
    ComputationalMemory,
    DatasheetDevice,
    IdealMemory,
    JoshiDevice,
    MemoryFaultError,
    PCMCrossbar,
    SlicedMemory,
    Tile,
    TiledMemory,
    error_budget,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


class Offset(ComputationalMemory):
    """Exact, but for an offset that a test puts on its first output."""

    offset = 0.0

    def _program(self, matrix):
        self.matrix = matrix

    def _matvec(self, vector):
        return self.matrix @ vector + self.offset * (np.arange(self.shape[0]) == 0)


def gaussian(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape)


def tile(error=0.5, **settings):
    return Tile(DatasheetDevice(programming_error=error, read_noise=0.005, **settings), rng=0)


def errors(memory, A, X):
    return np.linalg.norm(memory @ X - A @ X, axis=0) / np.linalg.norm(A @ X, axis=0)


def events(memory, operand):
    before = memory.counters
    memory @ operand
    return memory.counters - before


@settings(max_examples=60)
@given(
    st.integers(1, 53),
    st.integers(1, 53),
    st.integers(1, 8),
    st.booleans(),
    st.tuples(st.integers(1, 5), st.integers(1, 5)),
    st.sampled_from([1e-150, 1, 1e150]),
    st.booleans(),
)
def test_products_are_exact_to_their_bits(
    bits, input_bits, cell_bits, coded, shape, scale, is_sparse
):
    A = scale * gaussian(*shape, seed=bits)
    A[np.abs(A) < scale / 3] = 0
    memory = BitSlicedMemory(
        IdealMemory(), bits=bits, input_bits=input_bits, cell_bits=cell_bits, error_correction=coded
    ).program(sp.csr_array(A) if is_sparse else A)
    rational = np.vectorize(Fraction)
    for stored, matrix in ((memory, A), (memory.T, A.T)):
        X = gaussian(matrix.shape[1], 3) * [scale, 0, 1]
        exact = (rational(matrix) @ rational(X)).astype(float)
        # Each term may lose a last bit of its entry, of its input, and of the unread pairs.
        last_bits = 5 * 2.0**-bits + 2.0**-input_bits + 2.0**-50
        bound = len(X) * np.abs(A).max() * np.abs(X).max(axis=0) * last_bits
        assert (np.abs(stored @ X - exact) <= bound).all()


@pytest.mark.parametrize(
    "memory",
    [
        BitSlicedMemory(tile()),
        TiledMemory(BitSlicedMemory(tile(), error_correction=True), (8, 12)),
        BitSlicedMemory(TiledMemory(tile(), (8, 12)), cell_bits=2),
        BitSlicedMemory(PCMCrossbar(readout="parallel", signs="differential", rng=0)),
        SlicedMemory(BitSlicedMemory(tile()), 2),
    ],
    ids=["tile", "tiles outside", "tiles inside", "crossbar", "residual slices"],
)
def test_noisy_arrays_give_exact_products(memory):
    A, X, y = gaussian(12, 16), gaussian(16, 3), gaussian(12) + 1j * gaussian(12, seed=1)
    memory.program(A)
    assert errors(memory, A, X).max() < 1e-10
    assert errors(memory.T, A.T, y) < 1e-10


@pytest.mark.parametrize(("levels", "cell_bits"), [(2, 1), (4, 2), (6, 2), (16, 3)])
def test_digits_lie_on_the_levels_of_the_devices(levels, cell_bits):
    A, X = np.rint(2 * gaussian(16, 16)).clip(-4, 4), gaussian(16, 3)  # no top digit is full
    array = Tile(DatasheetDevice(levels=levels), adc_bits=10, rng=0)
    memory = BitSlicedMemory(TiledMemory(array, (8, 16)), cell_bits=cell_bits).program(A)
    assert errors(memory, A, X).max() < 1e-10
    assert memory.counters.marginal_digits == 0


def test_the_converters_resolve_the_largest_sums():
    memory = BitSlicedMemory(Tile(DatasheetDevice(), rng=0)).program(np.tri(64))
    assert_array_equal(memory @ np.ones(64), np.arange(1, 65))


def test_each_tile_has_its_own_scale():
    A, X = np.kron(np.diag([1, 1e-30]), gaussian(4, 4)), gaussian(8, 2)
    memory = TiledMemory(BitSlicedMemory(tile()), (4, 4)).program(A)
    assert_allclose(memory @ X, A @ X, rtol=1e-9)


def test_the_code_saves_a_marginal_device_and_a_bad_one_fails_visibly():
    A, X = gaussian(64, 64), gaussian(64, 50)
    plain, coded, bad = (
        BitSlicedMemory(array, error_correction=code).program(A)
        for array, code in (
            (tile(1.25), False),
            (tile(1.25), True),
            (Tile(JoshiDevice(), rng=0), True),
        )
    )
    assert np.mean(errors(plain, A, X) < 1e-10) < 0.95 <= np.mean(errors(coded, A, X) < 1e-10)
    assert errors(bad, A, X).min() > 1e-6
    assert plain.counters.marginal_digits > plain.counters.corrected_sums == 0
    assert coded.counters.corrected_sums > coded.counters.uncorrectable_sums == 0
    assert bad.counters.uncorrectable_sums > 0


@pytest.mark.parametrize(("bits", "cell_bits"), [(40, 1), (53, 1), (40, 3), (5, 1)])
def test_the_code_corrects_any_one_digit(bits, cell_bits):
    A, x = gaussian(3, 9), np.sign(gaussian(9))
    memory = BitSlicedMemory(Offset(), bits=bits, cell_bits=cell_bits, error_correction=True)
    right = memory.program(A) @ x
    for part in memory.parts:
        for part.offset in (1, -1, 0):
            assert_allclose(memory @ x, right, rtol=1e-14)
    counters = memory.counters
    assert (counters.corrected_sums, counters.uncorrectable_sums) == (2 * len(memory.parts), 0)


def test_two_wrong_digits_are_counted_by_their_remainder():
    memory = BitSlicedMemory(Offset(), error_correction=True).program(gaussian(3, 9))
    lowest_first, x = memory.parts[::-1], np.ones(9)
    named = {sign * 2**place % 101 for place in range(47) for sign in (1, -1)}
    lowest_first[0].offset, outcomes = 1, []
    for place, part in enumerate(lowest_first[1:], 1):
        part.offset = 1
        counted, remainder = events(memory, x), (1 + 2**place) % 101
        assert counted.corrected_sums == (remainder in named)
        assert counted.uncorrectable_sums == (remainder not in named)
        part.offset = 0
        outcomes.append(counted.uncorrectable_sums)
    assert any(outcomes)


@pytest.mark.parametrize(
    ("offset", "marginal", "error"), [(0.2, 0, 0), (0.4, 1, 0), (-0.6, 1, -4), (1, 0, 4)]
)
def test_counters_know_only_what_hardware_could(offset, marginal, error):
    memory = BitSlicedMemory(Offset()).program([[5.0, -3.0]])
    memory.parts[0].offset = offset  # the slice of the fours
    assert memory @ [1, 1] == 2 + error
    assert memory.counters.marginal_digits == marginal


def test_no_read_is_spent_on_bits_that_cannot_reach_the_result():
    array = Tile(DatasheetDevice(), adc_bits=None, rng=0)  # which repeats no read
    A, x = gaussian(12, 16), gaussian(16)
    plain, coded = (BitSlicedMemory(array, error_correction=c).program(A) for c in (False, True))
    pairs = sum(place + bit >= 33 for place in range(40) for bit in range(40))
    counted = events(plain, x)
    assert (counted.matvecs, counted.read_cycles) == (1, pairs)
    assert (counted.input_conversions, counted.output_conversions) == (16 * pairs, 12 * pairs)
    assert counted.shift_additions == 12 * (pairs + 40)
    assert events(coded, x).read_cycles == 40 * len(coded.parts)
    assert events(plain, np.arange(16) % 4).read_cycles == 2 * 40
    assert events(plain, np.zeros(16)).read_cycles == 0


def test_slices_of_zeros_are_not_built():
    memory = BitSlicedMemory(tile())
    assert memory.program([[5, 1], [-4, 0]]).device_count == 2 * 8
    assert_array_equal(memory @ [3, -7], [8, -12])
    assert memory.program(np.zeros((2, 3))).device_count == 0
    assert_array_equal(memory @ np.ones((3, 2)), np.zeros((2, 2)))


def test_a_wide_block_is_read_in_batches():
    A, X = gaussian(2, 500), gaussian(500, 8)
    assert errors(BitSlicedMemory(IdealMemory()).program(A), A, X).max() < 1e-10


def test_drift_spoils_the_digits_until_it_is_calibrated():
    A, X = gaussian(12, 16), gaussian(16, 3)
    memory = BitSlicedMemory(tile(drift_exponent=0.05)).program(A)
    memory.wait(1e6)
    assert errors(memory, A, X).min() > 0.01
    memory.calibrate()
    assert errors(memory, A, X).max() < 1e-10


def test_the_slices_keep_their_age():
    A, X = gaussian(6, 8), gaussian(8, 3)
    array = Tile(DatasheetDevice(drift_exponent=0.05), age=1e6, rng=0)
    memory = BitSlicedMemory(array, bits=10).program(A)
    assert memory.describe().age == pytest.approx(1e6)
    drifted = errors(memory, A, X)
    memory.calibrate()
    assert errors(memory, A, X).max() < 0.01 < drifted.min()


def test_wires_spoil_the_digits_of_perfect_devices():
    A, X = gaussian(24, 24), gaussian(24, 3)
    array = Tile(DatasheetDevice(), wire_resistance=100, rng=0)
    assert errors(BitSlicedMemory(array, bits=20).program(A), A, X).min() > 1e-4


def test_the_budget_counts_the_roundings_and_the_wrong_digits():
    A = gaussian(12, 12)
    rounded = error_budget(BitSlicedMemory(IdealMemory(), bits=8, input_bits=10), A, rng=0)
    step = 2.0 ** (np.frexp(np.abs(A).max())[1] - 8)
    assert rounded["programming"] == pytest.approx(step / 12**0.5 / A.std(), rel=0.3)
    assert 0.1 < rounded["converters"] / rounded["programming"] < 0.5
    noisy = error_budget(BitSlicedMemory(tile(10), cell_bits=2), A, rng=0)
    assert noisy.largest == "programming"
    assert noisy["all"] > 0.01


def test_an_overflow_is_a_fault():
    with pytest.raises(MemoryFaultError, match="infinity"):
        BitSlicedMemory(IdealMemory()).program([[1e308, 1e308]]) @ [1, 1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bits": 54}, ValueError, "bits must be between 1 and 53"),
        ({"bits": 40.0}, TypeError, "bits must be an integer"),
        ({"input_bits": 0}, ValueError, "input_bits must be between"),
        ({"cell_bits": 9}, ValueError, "cell_bits must be between"),
        ({"cell_bits": 3}, ValueError, "8 levels, but these have 5; use cell_bits=2"),
        ({"error_correction": "AN"}, TypeError, "True or False"),
    ],
)
def test_bad_settings_are_named(options, error, message):
    with pytest.raises(error, match=message):
        BitSlicedMemory(TiledMemory(tile(levels=5)), **options)


def test_a_refused_matrix_leaves_the_old_one():
    memory = BitSlicedMemory(PCMCrossbar(DatasheetDevice(0), max_devices=1000, rng=0))
    memory.program([[1.5, -2.0]])
    with pytest.raises(ValueError, match=r"takes 40 slices.*over the limit of 1,000"):
        memory.program(np.ones((3, 3)))
    assert memory @ [1, 1] == -0.5
    memory = BitSlicedMemory(tile()).program([[1.5, -2.0]])
    with pytest.raises(ValueError, match="too large for one tile"):
        memory.program(np.full((1, 5000), 100.0))
    assert memory @ [1, 1] == -0.5


def test_a_saved_copy_makes_the_same_mistakes(tmp_path):
    A, X = gaussian(6, 8), gaussian(8, 5)
    sliced = BitSlicedMemory(
        tile(6, drift_exponent=0.02), bits=8, cell_bits=2, error_correction=True
    )
    memory = TiledMemory(sliced, (6, 4)).program(A)
    memory.wait(100)
    memory @ X
    memory.save(tmp_path / "chip")
    copies = TiledMemory.load(tmp_path / "chip"), pickle.loads(pickle.dumps(memory))
    expected = memory @ X, memory.program(-A) @ X
    assert memory.counters.corrected_sums > 0
    for copy in copies:
        assert_array_equal((copy @ X, copy.program(-A) @ X), expected)
        assert (copy.counters, copy.describe()) == (memory.counters, memory.describe())


def test_a_version_1_file_still_continues():
    memory = TiledMemory.load(FIXTURES / "version_1_bit_sliced.npz")
    assert "bits=6, input_bits=9, cell_bits=2, error_correction=True" in repr(memory)
    # Its matrix was this one, and its devices are poor enough to need the code.
    A, X = np.arange(24).reshape(4, 6) * 7 % 41 - 20, np.arange(60).reshape(6, 10) * 37 % 201 - 100
    assert (memory.counters.matvecs, memory.counters.corrected_sums) == (10, 13)
    assert_array_equal(memory @ X, A @ X)
    assert memory.counters.corrected_sums == 25
    assert_array_equal(memory.T @ np.ones(4), A.sum(axis=0))


@pytest.mark.parametrize(
    "damage",
    [{"places": [39]}, {"places": [37, 39]}, {"places": [40, 37]}, {"exponent": 10**6}],
    ids=str,
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    BitSlicedMemory(tile()).program([[5.0]]).save(path := tmp_path / "chip.npz")
    members = dict(np.load(path))
    header = json.loads(members["header"].tobytes())
    header["memory"] |= damage
    np.savez(path, **members | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="damaged"):
        BitSlicedMemory.load(path)


def test_the_budget_blames_no_converter_for_digits_that_it_only_tips():
    memory = BitSlicedMemory(Tile(JoshiDevice(), rng=0), bits=8, input_bits=16)
    budget = error_budget(memory, np.rint(40 * gaussian(32, 32)), rng=0)
    assert budget["converters"] < 1e-4 < budget["all"]
