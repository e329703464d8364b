import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from reference import ReferenceRead
from scipy import stats

from memsolve import gallery
from memsolve.crossbar import PCMCrossbar, PCMDevice

both_readouts = pytest.mark.parametrize("readout", ["serial", "parallel"])


def problem(density=1.0, shape=(60, 90)):
    rng = np.random.default_rng(0)
    A = rng.uniform(-1, 1, shape) * (rng.uniform(size=shape) < density)
    return A, rng.normal(size=shape[1]) * (rng.uniform(size=shape[1]) < 0.8)


def relative_error(product, exact):
    return np.linalg.norm(product - exact) / np.linalg.norm(exact)


@both_readouts
@pytest.mark.parametrize("density", [0.1, 1])
@pytest.mark.parametrize("signs", ["digital", "differential"])
def test_without_noise_a_read_equals_numpy(readout, density, signs):
    A, v = problem(density)
    settings = {"readout": readout, "signs": signs, "adc_bits": None, "age": 500}
    crossbar = PCMCrossbar(PCMDevice(read_noise=0), rng=0, **settings).program(A)
    expected = ReferenceRead(crossbar).product(v, np.random.default_rng(0), elapsed=500)
    assert relative_error(crossbar @ v, expected) < 2e-5


def test_each_serial_read_is_converted_on_its_own():
    A, v = problem()
    crossbar = PCMCrossbar(PCMDevice(read_noise=0), adc_bits=4, rng=0).program(A)
    expected = ReferenceRead(crossbar).product(v, np.random.default_rng(0), adc_bits=4)
    # A current within rounding error of a threshold may fall on either side.
    assert np.isclose(crossbar @ v, expected, atol=1e-5).mean() > 0.95


@pytest.mark.parametrize(
    ("readout", "adc_bits"), [("serial", 8), ("serial", None), ("parallel", None)]
)
@pytest.mark.parametrize("density", [0.1, 1])
@pytest.mark.parametrize("batched", [False, True])
def test_mean_and_variance_match_numpy(readout, adc_bits, density, batched):
    (A, v), reads, rng = problem(density, (40, 80)), 1500, np.random.default_rng(0)
    device = PCMDevice(read_noise=0.05, drift_exponent=0, drift_spread=0)
    crossbar = PCMCrossbar(device, readout=readout, adc_bits=adc_bits, rng=0).program(A)
    reference = ReferenceRead(crossbar)
    expected = np.array([reference.product(v, rng, adc_bits=adc_bits) for _ in range(reads)])
    if batched:
        products = (crossbar @ np.tile(v[:, None], reads)).T
    else:
        products = np.array([crossbar @ v for _ in range(reads)])

    assert np.abs(stats.ttest_ind(products, expected).statistic).max() < 4.5
    ratios = products.var(axis=0) / expected.var(axis=0)
    assert np.abs(np.log(ratios)).max() < 4.5 * np.sqrt(4 / reads)
    assert ratios.mean() == pytest.approx(1, abs=0.035)
    assert np.abs(np.corrcoef(products.T) - np.eye(40)).max() < 5 / np.sqrt(reads)


@both_readouts
@pytest.mark.parametrize("density", [0.05, 1])
def test_a_batch_is_the_same_as_its_columns_in_turn(readout, density):
    A, X = problem(density)[0], np.random.default_rng(1).normal(size=(90, 35))
    one, other = (PCMCrossbar(readout=readout, adc_bits=None, rng=0).program(A) for _ in "ab")
    np.testing.assert_allclose(one @ X, np.array([other @ x for x in X.T]).T, atol=1e-4)
    assert one.counters == other.counters


def test_scalar_product_error_falls_as_the_root_of_k():
    beta, gamma = np.random.default_rng(0).uniform(size=(2, 1024))
    counts, spreads = np.arange(1, 17), []
    for count in counts:
        crossbar = PCMCrossbar(devices_per_element=count, rng=count).program(sp.diags_array(beta))
        spreads.append(np.std(crossbar @ gamma - beta * gamma))
    assert -0.6 < np.polyfit(np.log(counts), np.log(spreads), 1)[0] < -0.4


@both_readouts
def test_drift_follows_its_power_law_and_calibration_undoes_it(readout):
    A, v = problem()
    device = PCMDevice.ideal(drift_exponent=0.06)
    crossbar = PCMCrossbar(device, readout=readout, adc_bits=None).program(A)
    crossbar.wait(1980)
    assert relative_error(crossbar @ v, 100**-0.06 * (A @ v)) < 2e-5
    crossbar.calibrate()
    assert relative_error(crossbar @ v, A @ v) < 1e-5


@both_readouts
@pytest.mark.parametrize("A", [problem()[0], gallery.model_covariance_operator(500).band(12)])
def test_after_a_day_calibration_at_least_halves_the_error(readout, A):
    v = np.random.default_rng(0).uniform(size=A.shape[1])
    crossbar, exact = PCMCrossbar(readout=readout, rng=0).program(A), A @ v
    crossbar.wait(86_400)
    before = relative_error(crossbar @ v, exact)
    crossbar.calibrate()
    assert relative_error(crossbar @ v, exact) < before / 2


def test_calibration_reads_at_most_ten_thousand_devices_and_is_noisy():
    for size, expected in [(10, 400), (100, 10_000)]:
        crossbar = PCMCrossbar(rng=0).program(np.ones((size, size)))
        before, gains = crossbar.counters, set()
        for _ in range(3):
            crossbar.calibrate()
            gains.add(crossbar._gains.drift)
        assert (crossbar.counters - before).device_reads == 3 * expected
        assert len(gains) == 3


def test_reads_advance_the_clock():
    serial, parallel = (PCMCrossbar(readout=r).program(np.eye(5)) for r in ("serial", "parallel"))
    serial @ np.ones(5), parallel @ np.ones(5)
    assert (serial.clock, parallel.clock) == pytest.approx((2 * 20e-6, 2e-6))


def test_converters_round_clip_and_count():
    def build(**settings):
        return PCMCrossbar(PCMDevice.ideal(), devices_per_element=1, **settings).program(np.eye(3))

    dac = build(readout="parallel", adc_bits=None, dac_bits=3, dac_range=3.0)
    np.testing.assert_allclose(dac @ [0.6, -2.4, 7], [1, -2, 3], rtol=1e-6)
    assert (dac.counters.clipped_inputs, dac.counters.clipped_outputs) == (1, 0)

    # A full-scale input drives 50 µS × 0.3 V = 15 µA.
    adc = build(readout="parallel", adc_bits=3, adc_range=9.0)
    np.testing.assert_allclose(adc @ [0.12, -0.45, 1], [0.2, -0.4, 0.6], rtol=1e-6)
    assert (adc.counters.clipped_inputs, adc.counters.clipped_outputs) == (0, 1)
    assert "clipped conversions: 1" in repr(adc)

    serial = build(adc_bits=2, adc_range=9.0)
    np.testing.assert_allclose(serial @ [0.12, -0.45, 1], [0.2, -0.4, 0.6], rtol=1e-6)
    assert serial.counters.clipped_outputs == 1


def test_differential_pairs_cancel_the_reset_floor():
    A = np.r_[1, np.full(99, 1e-6)][None]
    device, v = PCMDevice.ideal(reset_conductance=0.5), np.r_[0, np.ones(99)]
    digital, paired = (
        PCMCrossbar(device, signs=signs, adc_bits=None).program(A)
        for signs in ("digital", "differential")
    )
    assert digital @ v == pytest.approx(99 * 0.5 / 50, rel=1e-5)
    assert paired @ v == pytest.approx(99e-6, abs=1e-6)
    assert paired.device_count == 2 * digital.device_count


@both_readouts
def test_a_million_devices_keep_at_most_16_bytes_each(readout):
    band = gallery.model_covariance_operator(5000).band(12)
    PCMCrossbar(readout=readout).program(band) @ np.ones(5000)  # loads the kernels
    tracemalloc.start()
    crossbar = PCMCrossbar(devices_per_element=8, readout=readout).program(band)
    crossbar @ np.ones(5000)
    allocated = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert crossbar.device_count == 998_752
    assert allocated <= 16 * crossbar.device_count


def test_a_batch_needs_memory_of_its_own_order():
    crossbar = PCMCrossbar(readout="parallel", devices_per_element=1).program(np.ones((1500, 1500)))
    X = np.ones((1500, 64))
    crossbar @ X
    tracemalloc.start()
    crossbar @ X
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * X.nbytes
