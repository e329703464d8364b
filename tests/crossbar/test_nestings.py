"""What must hold for any nesting of memories, with any device and any settings."""

import pickle
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from memsolve.crossbar import (
    DatasheetDevice,
    HermesDevice,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    Tile,
    TiledMemory,
    WanDevice,
    fit_device,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*Older devices are taken to stay")

RAMP, TIMES = np.linspace(2, 40, 200), np.tile([1, 1e8], 100)
#: Flawless but for a floor, and for a gain that the memory has to measure.
IDEAL_IN_PAIRS = [
    PCMDevice.ideal(),
    PCMDevice.ideal(reset_conductance=10),
    JoshiDevice(programming_scale=0, drift_scale=0, read_noise_scale=0),
    HermesDevice(programming_scale=0),
    fit_device(RAMP, 3 + RAMP / 2),
    DatasheetDevice(min_conductance=30),
]
#: Reads of these repeat, though they are off target.
STEADY = [
    PCMDevice(read_noise=0, drift_exponent=0, drift_spread=0, read_window=(0, 0.3)),
    JoshiDevice(drift_scale=0, read_noise_scale=0, stuck_at_set=0.05),
    fit_device(RAMP, RAMP / 2 + np.sin(7 * RAMP)),
    DatasheetDevice(levels=8, programming_error=3),
]
REAL = [
    PCMDevice(stuck_at_reset=0.05),
    JoshiDevice(),
    HermesDevice(read_noise=0.02, drift_exponent=0.06, drift_spread=0.01),
    fit_device(RAMP, RAMP / 2 + np.sin(7 * RAMP), read_noise=0.01, drift_exponent=0.04),
    DatasheetDevice(levels=16, programming_error=2, read_noise=0.02, drift_exponent=0.03),
    HermesDevice.published(),
    WanDevice(read_noise=0.01),
    fit_device(RAMP, RAMP + np.sin(7 * RAMP) * np.log10(TIMES + 10), TIMES),
]

sizes, seeds = st.integers(1, 9), st.integers(0, 2**32)
layers = st.lists(
    st.one_of(
        st.tuples(
            st.just(TiledMemory),
            st.fixed_dictionaries({"tile_shape": st.tuples(*[st.integers(3, 9)] * 2)}),
        ),
        st.tuples(
            st.just(SlicedMemory),
            st.fixed_dictionaries(
                {"slices": st.integers(1, 3), "kind": st.sampled_from(["residual", "significance"])}
            ),
        ),
    ),
    max_size=3,
)
converters = st.fixed_dictionaries(
    {name: st.sampled_from([None, 6, 10]) for name in ("dac_bits", "adc_bits")}
)
UNROUNDED = {"dac_bits": None, "adc_bits": None}


def crossbars(devices, signs=("digital", "differential")):
    return st.fixed_dictionaries(
        {
            "device": st.sampled_from(devices),
            "devices_per_element": st.integers(1, 3),
            "readout": st.sampled_from(["serial", "parallel"]),
            "signs": st.sampled_from(signs),
            "rng": seeds,
        }
    ).map(lambda options: (PCMCrossbar, options))


def tiles(devices, ohms=(0, 0.35, 30)):
    return st.fixed_dictionaries(
        {
            "device": st.sampled_from(devices),
            "devices_per_element": st.integers(1, 2),
            "wire_resistance": st.sampled_from(ohms),
            "compensate_wires": st.booleans(),
            "rng": seeds,
        }
    ).map(lambda options: (Tile, options))


@st.composite
def problems(draw):
    """A matrix as it is given, the same as an array, and a vector for either side."""
    rng = np.random.default_rng(draw(seeds))
    shape, scale = (draw(sizes), draw(sizes)), 10.0 ** draw(st.integers(-9, 9))
    A = scale * rng.normal(size=shape) * (rng.random(shape) < draw(st.sampled_from([1, 0.5, 0.1])))
    return sp.csr_array(A) if draw(st.booleans()) else A, A, *map(rng.standard_normal, shape[::-1])


def build(array, layers, **more):
    kind, options = array
    return reduce(lambda inner, layer: layer[0](inner, **layer[1]), layers, kind(**options | more))


def tolerance(A):
    return 1e-4 * np.abs(A).max()


@settings(max_examples=80)
@given(crossbars(IDEAL_IN_PAIRS, ["differential"]) | tiles(IDEAL_IN_PAIRS, [0]), layers, problems())
def test_ideal_parts_give_the_exact_product(array, layers, problem):
    given_matrix, A, x, y = problem
    memory = build(array, layers, **UNROUNDED).program(given_matrix)
    memory.wait(1e6)
    memory.calibrate()
    np.testing.assert_allclose(memory @ x, A @ x, rtol=0, atol=tolerance(A))
    np.testing.assert_allclose(memory.T @ y, A.T @ y, rtol=0, atol=tolerance(A))


@settings(max_examples=60)
@given(crossbars(STEADY) | tiles(STEADY), layers, problems())
def test_both_sides_read_one_matrix(array, layers, problem):
    given_matrix, A, x, y = problem
    memory = build(array, layers, **UNROUNDED).program(given_matrix)
    assert abs(y @ (memory @ x) - (memory.T @ y) @ x) <= tolerance(A)


@settings(max_examples=80)
@given(crossbars(REAL), layers, problems(), st.floats(0, 1e7))
def test_age_equals_waiting(array, layers, problem, seconds):
    given_matrix, A, x, _ = problem
    aged = build(array, layers, age=seconds, **UNROUNDED).program(given_matrix)
    waited = build(array, layers, **UNROUNDED).program(given_matrix)
    waited.wait(seconds)
    for memory in (aged, waited):
        memory.calibrate()
    np.testing.assert_allclose(aged @ x, waited @ x, rtol=0, atol=tolerance(A))
    assert aged.counters == waited.counters


@settings(max_examples=60)
@given(crossbars(REAL) | tiles(REAL), converters, layers, problems(), st.floats(0, 1e7))
def test_a_saved_copy_continues_bit_for_bit(
    tmp_path_factory, array, bits, layers, problem, seconds
):
    given_matrix, A, x, y = problem

    def go_on(memory):
        products = [memory @ x, memory.T @ y]
        memory.wait(seconds)
        memory.calibrate()
        return np.concatenate([*products, memory @ x])

    memory = build(array, layers, **bits).program(given_matrix)
    go_on(memory)
    memory.save(path := tmp_path_factory.getbasetemp() / "nesting")
    copies = type(memory).load(path), pickle.loads(pickle.dumps(memory))
    expected = go_on(memory), memory.program(-A) @ x
    for copy in copies:
        np.testing.assert_array_equal(go_on(copy), expected[0])
        np.testing.assert_array_equal(copy.program(-A) @ x, expected[1])
        assert (copy.counters, copy.describe()) == (memory.counters, memory.describe())
