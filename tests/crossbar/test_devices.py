import dataclasses

import numpy as np
import pytest
from reference import program_and_verify
from scipy import stats

from memsolve.crossbar import HermesDevice, JoshiDevice, PCMCrossbar, PCMDevice, fit_device
from memsolve.crossbar._noise import Channel, Draws

COUNT = 100_000


def each_device(device, level, **settings):
    """A crossbar whose outputs are single devices at `level`, in µS. Entry 0 sets the scale."""
    column = np.r_[device.max_conductance, np.full(COUNT, level)][:, None]
    crossbar = PCMCrossbar(device, devices_per_element=1, adc_bits=None, rng=0, **settings)
    return crossbar.program(column)


def test_draws_are_independent_standard_normals():
    count = 1_000_000
    draws = [
        Draws(s, o, 0, count).normal(c) for s, o, c in [(0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 0, 2)]
    ]
    for z in draws:
        assert stats.kstest(z, "norm").pvalue > 1e-4
        assert np.mean(np.abs(z) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    shifted = [np.roll(draws[0], lag) for lag in (1, 2, 16, 1024)]
    for series in (np.array(draws + shifted), np.square(draws + shifted)):
        assert np.abs(np.corrcoef(series) - np.eye(8)).max() < 5 / np.sqrt(count)
    assert stats.kstest(Draws(0, 0, 0, count).uniform(Channel.STUCK), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("level", [0.05, 1.0, 12.0, 50.0])
@pytest.mark.parametrize(
    "changes", [{}, {"max_steps": 3, "read_noise": 0.05}, {"verify_margin": 0.3}], ids=str
)
def test_the_pulse_loop_matches_numpy(level, changes):
    device = PCMDevice(**changes)
    crossbar = PCMCrossbar(device, devices_per_element=1, rng=0)
    crossbar.program(np.r_[50, np.full(COUNT, level)][:, None])
    expected, pulses, missed = program_and_verify(
        device, np.full(COUNT, level), np.random.default_rng(0)
    )
    conductance = crossbar._readout.array.cells.conductance[0, 1:]
    assert stats.ks_2samp(conductance, expected).pvalue > 1e-4
    assert crossbar.programming.pulses.mean() == pytest.approx(pulses.mean(), rel=0.02)
    assert crossbar.programming.missed_share == pytest.approx(missed.mean(), abs=0.008)
    assert crossbar.programming.pulses.max() <= device.max_steps
    assert crossbar.counters.pulses == crossbar.programming.pulses.sum()


def test_only_devices_that_missed_lie_outside_the_margin():
    crossbar = each_device(PCMDevice.ideal(pulse_spread=0.3), 50.0)
    outside = np.abs(crossbar @ [1] - 50) >= 1.74
    assert 0 < crossbar.programming.missed_share == pytest.approx(outside.mean(), abs=3e-5)
    assert (crossbar.programming.pulses[outside] == 20).mean() > 0.999


def test_stuck_devices_ignore_their_targets():
    device = PCMDevice.ideal(stuck_at_set=0.02, stuck_at_reset=0.05, reset_conductance=0.1)
    crossbar = each_device(device, 20.0)
    for readings in (crossbar @ [1], device.sample(np.full(COUNT, 20), rng=0)):
        assert np.isclose(readings, 60).mean() == pytest.approx(0.02, rel=0.1)
        assert np.isclose(readings, 0.1).mean() == pytest.approx(0.05, rel=0.1)
    assert crossbar.programming.missed_share == pytest.approx(0.07, rel=0.1)


@pytest.mark.parametrize("g", [0.2, 0.6, 1.0])
def test_presets_have_their_published_programming_error(g):
    joshi = JoshiDevice(read_noise_scale=0).sample(np.full(COUNT, 25 * g), rng=0)
    assert joshi.mean() == pytest.approx(25 * g, rel=0.003)
    assert joshi.std() == pytest.approx(0.26348 + 1.9650 * g - 1.1731 * g**2, rel=0.01)
    hermes = HermesDevice().sample(np.full(COUNT, 10.35 * g), rng=0)
    published = 0.15782 + 2.32444 * g - 2.16311 * g**2 + 0.68842 * g**3
    assert hermes.std() == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("readout", ["serial", "parallel"])
@pytest.mark.parametrize("g", [0.004, 0.05, 0.9])
def test_joshi_drift_and_read_noise_follow_their_formulas(g, readout):
    drifting = JoshiDevice(programming_scale=0, read_noise_scale=0)
    crossbar = each_device(drifting, 25 * g, age=3600, readout=readout)
    exponents = -np.log((crossbar @ [1])[1:] / (25 * g)) / np.log(3620 / 20)
    mean = np.clip(-0.0155 * np.log(g) + 0.0244, 0.049, 0.1)
    spread = np.clip(-0.0125 * np.log(g) - 0.0059, 0.008, 0.045)
    assert stats.kstest(exponents, stats.foldnorm(mean / spread, scale=spread).cdf).pvalue > 1e-4

    noisy = JoshiDevice(programming_scale=0, drift_scale=0)
    readings = (each_device(noisy, 25 * g, age=3600, readout=readout) @ [1])[1:]
    published = min(0.0088 / g**0.65, 0.2) * np.sqrt(np.log((3620 + 250e-9) / 500e-9))
    expected = 1 + published * stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT)
    if readout == "serial":  # only a device that is read alone can stop at zero
        expected = np.maximum(expected, 0)
    assert readings.std() / (25 * g) == pytest.approx(expected.std(), rel=0.01)


@pytest.mark.parametrize(
    ("device", "target"), [(PCMDevice(), 51), (JoshiDevice(), 26), (HermesDevice(), -1)]
)
def test_targets_outside_the_valid_range_are_refused(device, target):
    with pytest.raises(ValueError, match="range"):
        device.sample([1, target])


@pytest.mark.parametrize(
    "setting",
    [
        {"read_noise": -1},
        {"read_noise": np.nan},
        {"max_steps": 0},
        {"max_steps": 2.5},
        {"verify_margin": 0},
        {"reset_conductance": 50},
        {"read_window": (0.3, 0.1)},
        {"read_window": 0.2},
        {"iv_polynomial": (1, 0, -50)},
        {"drift_onset": 0},
        {"stuck_at_set": 0.6, "stuck_at_reset": 0.6},
        {"max_conductance": "50"},
    ],
    ids=str,
)
def test_impossible_settings_are_named(setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        PCMDevice(**setting)


def test_devices_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        PCMDevice().read_noise = 0


def measure(targets, rng):
    """A made-up chip: low gain, a bend, spread that grows with the level, and heavy tails."""
    mean = 2 + 0.4 * targets + 0.004 * targets**2
    return mean + (0.2 + 0.03 * targets) * rng.laplace(0, np.sqrt(0.5), targets.shape)


def test_a_fit_keeps_bias_spread_and_tails_on_new_targets():
    rng = np.random.default_rng(0)
    targets = rng.uniform(1, 40, 40_000)
    device = fit_device(targets, measure(targets, rng))
    for level in (4.0, 20.0, 37.0):
        readings = device.sample(np.full(COUNT, level), rng=1)
        truth = measure(np.full(COUNT, level), rng)
        assert readings.mean() == pytest.approx(truth.mean(), rel=0.02)
        assert readings.std() == pytest.approx(truth.std(), rel=0.1)
        assert stats.kurtosis(readings) > 1  # Laplace has 3, a Gaussian 0


@pytest.mark.parametrize("counts", [[500, 500, 500], [990, 5, 5], [5, 5, 990], [30, 0, 30]])
def test_a_fit_to_a_few_repeated_levels(counts):
    targets = np.repeat([0.1, 10.1, 20.1], counts)
    device = fit_device(targets, targets / 2)
    np.testing.assert_allclose(device.sample([0.1, 7, 20.1]), [0.05, 3.5, 10.05], rtol=1e-5)


@pytest.mark.parametrize("signs", ["digital", "differential"])
def test_a_crossbar_corrects_the_gain_of_a_fitted_device(signs):
    rng = np.random.default_rng(0)
    targets = rng.uniform(0, 40, 5000)
    device = fit_device(targets, 0.5 * targets * rng.lognormal(0, 0.05, 5000))
    A, v = rng.uniform(-1, 1, (200, 200)), rng.normal(size=200)
    product = PCMCrossbar(device, signs=signs, rng=0).program(A) @ v
    assert product @ (A @ v) / np.sum((A @ v) ** 2) == pytest.approx(1, abs=0.02)


RAMP = np.linspace(5, 30, 200)


@pytest.mark.parametrize(
    ("targets", "readings", "text"),
    [
        (RAMP[:10], RAMP[:10], "too few"),
        (RAMP, np.nan * RAMP, "readings.*NaN"),
        (RAMP, RAMP[1:], "shape"),
        (0 * RAMP + 1, RAMP, "range"),
        (RAMP - 10, RAMP, "negative"),
        (RAMP, RAMP[::-1], "do not rise"),
    ],
)
def test_bad_measurements_are_named(targets, readings, text):
    with pytest.raises(ValueError, match=text):
        fit_device(targets, readings)


@pytest.mark.parametrize("target", [2, 32])
def test_a_fitted_device_does_not_extrapolate(target):
    with pytest.raises(ValueError, match="range"):
        fit_device(RAMP, RAMP).sample([target])
