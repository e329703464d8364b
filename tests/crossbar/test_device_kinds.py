"""Datasheets, published models, fits over time and users' formulas."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from memsolve import gallery, sweep
from memsolve.crossbar import (
    DatasheetDevice,
    Device,
    HermesDevice,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
    WanDevice,
    fit_device,
)

COUNT, DAY = 50_000, 86_400
FIXTURES = Path(__file__).parents[1] / "fixtures"
A, V = np.sin(np.arange(48.0)).reshape(8, 6), np.cos(np.arange(6.0))


class Leaky(Device):
    min_conductance, max_conductance = 2.0, 80.0
    spread, noise = 0.05, 0.3

    def program(self, targets, rng):
        return targets * rng.lognormal(0, self.spread, targets.shape)

    def aged(self, conductances, targets, seconds, rng):
        return conductances * np.exp(-seconds / rng.uniform(1e4, 3e4, targets.shape))

    def read_spread(self, conductances):
        return self.noise


@dataclasses.dataclass
class Loose(Device):
    max_conductance: float = 80.0
    spread: float = 0.05

    def program(self, targets, rng):
        return targets * rng.lognormal(0, self.spread, targets.shape)

    def drift_exponents(self, conductances, targets, rng):
        return 0.1 * targets / self.max_conductance


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen(Device):
    max_conductance: float = 80.0
    spread: float = 0.05

    program = Loose.program


class Constructed(Device):
    def __init__(self, spread=0.05):
        self.max_conductance, self.spread = 80.0, spread

    program = Loose.program


def relaxing(targets, times, rng):
    """A made-up RRAM, whose mean and heavy-tailed spread both move with log time."""
    decades = np.log10(times) + 2
    spread = (0.3 + 0.2 * decades) * (0.5 + targets / 40)
    return targets * (1 - 0.01 * decades) + spread * rng.laplace(0, np.sqrt(0.5), spread.shape)


def timed_fit(count):
    rng = np.random.default_rng(0)
    targets = rng.uniform(10, 40, (count, 1))
    times = np.array([0.01, 1, 1e5]) * rng.uniform(0.9, 1.1, (count, 3))
    return fit_device(targets, relaxing(targets, times, rng), times)


def each_device(device, level, **settings):
    column = np.r_[device.max_conductance, np.full(COUNT, level)][:, None]
    crossbar = PCMCrossbar(device, devices_per_element=1, adc_bits=None, rng=0, **settings)
    return (crossbar.program(column) @ [1])[1:]


def test_a_datasheet_device_has_its_figures():
    device = DatasheetDevice(10, 90, 5, 2, 0.03, drift_exponent=0.04, drift_onset=1)
    for age in (0, 99):
        readings = device.sample(np.full(COUNT, 56), age=age, rng=0) * (1 + age) ** 0.04
        assert readings.mean() == pytest.approx(50, rel=0.002)
        assert readings.std() == pytest.approx(np.hypot(2, 0.03 * 50), rel=0.02)
    stuck = DatasheetDevice(stuck_at_set=0.1, stuck_at_reset=0.2).sample(np.full(COUNT, 50), rng=0)
    values, counts = np.unique(stuck, return_counts=True)
    assert values.tolist() == [5, 50, 100]
    np.testing.assert_allclose(counts / COUNT, [0.2, 0.7, 0.1], atol=0.01)


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (DatasheetDevice, {"min_conductance": 100}),
        (DatasheetDevice, {"levels": 1}),
        (DatasheetDevice, {"programming_error": -1}),
        (HermesDevice.published, {"drift_exponent": 0.05}),
        (HermesDevice.published, {"read_noise": 0.05}),
        (Leaky, {"sprad": 1}),
        (Leaky, {"stuck_at_set": 2}),
        (Loose, {"max_conductance": 0}),
    ],
)
def test_impossible_settings_are_named(kind, setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        kind(**setting)


WAN = {
    1: [0.348, 16.030, -43.853, 45.393, -16.815],
    DAY: [0.701, 22.086, -50.773, 47.095, -16.458],
    2 * DAY: [0.782, 20.274, -43.507, 37.062, -11.934],
}


@pytest.mark.parametrize("age", WAN)
@pytest.mark.parametrize("g", [0.02, 0.3, 1.0])
def test_wan_follows_its_formulas(g, age):
    spread = np.polynomial.Polynomial(WAN[age])(g)
    expected = np.maximum(40 * g + spread * stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT), 0)
    sampled = WanDevice().sample(np.full(COUNT, 40 * g), age=age, rng=0)
    for readings in (sampled, each_device(WanDevice(), 40 * g, age=age, readout="parallel")):
        assert readings.std() == pytest.approx(expected.std(), rel=0.015)
        assert readings.mean() == pytest.approx(expected.mean(), abs=0.02 * spread)


@pytest.mark.parametrize("age", [100, DAY])
@pytest.mark.parametrize("g", [0.01, 0.12, 0.2, 0.9])
def test_hermes_drift_and_read_noise_follow_their_formulas(g, age):
    log = np.log(g)
    mean = np.clip(-0.0387 * log - 0.0182, 0.072, 0.13)
    spread = np.clip(-0.012 * log - 0.0023, 0.0124, 0.04)
    noise = np.clip(-0.0078 * log + 0.0038, 0.0179, 0.04)
    mean = mean if g < 0.0945 else 0.0736 - 0.0126 * g - 0.0436 * g**2
    spread = spread if g < 0.3039 else 0.0104 + 0.0116 * g - 0.0165 * g**2
    noise = noise if g < 0.1591 else 0.0088 + 0.0768 * g - 0.1352 * g**2 + 0.0664 * g**3

    drifted = each_device(HermesDevice(programming_scale=0, drift_scale=1), 10.35 * g, age=age)
    exponents = -np.log(drifted / (10.35 * g)) / np.log(1 + age / 200)
    assert stats.kstest(exponents, stats.foldnorm(mean / spread, scale=spread).cdf).pvalue > 1e-4
    noisy = HermesDevice.published(programming_scale=0, drift_scale=0)
    readings = noisy.sample(np.full(COUNT, 10.35 * g), age=age, rng=0) / (10.35 * g)
    growth = np.sqrt(np.log((200 + age + 512e-9) / 1024e-9))
    assert readings.std() == pytest.approx(noise * growth, rel=0.015)


def test_joshi_drift_follows_the_target_and_reads_stop_at_zero():
    device, targets = JoshiDevice(read_noise_scale=0), np.full(COUNT, 0.5)
    fresh, old = (device.sample(targets, age=age, rng=0) for age in (0, DAY))
    exponents = np.log(fresh[fresh > 0] / old[fresh > 0]) / np.log(1 + DAY / 20)
    assert abs(np.corrcoef(fresh[fresh > 0], exponents)[0, 1]) < 0.02
    assert JoshiDevice(programming_scale=0).sample(targets / 10, rng=0).min() == 0


@pytest.mark.parametrize("repeated", [True, False])
def test_a_small_fit_adds_no_spread(repeated):
    rng = np.random.default_rng(1)
    targets = np.repeat(np.linspace(0, 40, 8), 20) if repeated else rng.uniform(0, 40, 160)
    device = fit_device(targets, 30 * np.tanh(targets / 15) + rng.normal(0, 0.1, 160))
    many = np.tile(targets, 100)
    assert 0.07 < np.std(device.sample(many, rng=0) - 30 * np.tanh(many / 15)) < 0.14


@pytest.mark.parametrize(("states", "count"), [(2, 300), (8, 5000), (32, 5000)])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("repeated", [True, False])
def test_a_fit_keeps_separate_states(states, count, noise, repeated):
    rng, step = np.random.default_rng(0), 90 / (states - 1)
    targets = rng.uniform(0, 90, count)
    if repeated:
        targets = np.repeat(np.linspace(0, 90, count // 25), 25)
    device = fit_device(targets, 10 + step * np.rint(targets / step) + rng.normal(0, noise, count))
    asked = np.linspace(targets.min(), targets.max(), 5000)
    readings = (device.sample(asked, rng=0) - 10) / step
    assert np.abs(readings - np.rint(readings)).max() * step < 5 * noise + 1e-4
    assert np.mean(np.rint(readings) == np.rint(asked / step)) > 0.9


def test_a_fit_over_time_interpolates_and_keeps_each_path():
    device, rng = timed_fit(8000), np.random.default_rng(1)
    targets = rng.uniform(15, 25, COUNT)
    errors = {age: device.sample(targets, age=age, rng=0) - targets for age in (0.01, 300, 1e5)}
    for age, error in errors.items():
        truth = relaxing(targets, np.full(COUNT, age), rng) - targets
        assert error.std() == pytest.approx(truth.std(), rel=0.05)
        assert error.mean() == pytest.approx(truth.mean(), abs=0.06 * truth.std())
        assert stats.kurtosis(error) > 1.5
    assert np.corrcoef(errors[300], errors[1e5])[0, 1] > 0.95
    with pytest.warns(RuntimeWarning, match="last measured"):
        late = device.sample(targets, age=1e7, rng=0)
    np.testing.assert_allclose(late - targets, errors[1e5], atol=0.02)


@pytest.mark.parametrize(("times", "text"), [(-1, "negative"), ([1, 2], "shape"), (np.nan, "NaN")])
def test_bad_times_are_named(times, text):
    with pytest.raises(ValueError, match=f"times.*{text}"):
        fit_device(np.arange(60), np.arange(60), times)


RAMP = np.linspace(7, 40, 100)


@pytest.mark.parametrize("readout", ["serial", "parallel"])
@pytest.mark.parametrize(
    "device",
    [
        DatasheetDevice(min_conductance=60),
        PCMDevice.ideal(reset_conductance=10),
        Leaky(min_conductance=30, spread=0, noise=0),
        fit_device(RAMP, 9 + 0.5 * RAMP),
        fit_device(RAMP, np.array([2 * RAMP - 5] * 2), [[0], [100]]),
    ],
    ids=repr,
)
def test_pairs_cancel_any_floor(device, readout):
    crossbar = PCMCrossbar(device, signs="differential", readout=readout, adc_bits=None, rng=0)
    np.testing.assert_allclose(crossbar.program(A) @ V, A @ V, atol=2e-5)


@pytest.mark.parametrize("readout", ["serial", "parallel"])
def test_a_crossbar_reads_what_a_user_s_formulas_say(readout):
    left = each_device(Leaky(spread=0, noise=0), 40, age=5000, readout=readout) / 40
    assert stats.kstest(-5000 / np.log(left), stats.uniform(1e4, 2e4).cdf).pvalue > 1e-4
    assert each_device(Leaky(spread=0), 1, readout=readout).mean() == pytest.approx(2, rel=0.01)
    assert each_device(Leaky(spread=0), 9, readout=readout).std() == pytest.approx(0.3, rel=0.02)
    drifted = each_device(Loose(spread=0), 40, age=980, readout=readout)
    np.testing.assert_allclose(drifted, 40 * 50**-0.05, rtol=1e-4)
    stuck = each_device(Leaky(noise=0, stuck_at_set=0.1), 40, age=5000, readout=readout)
    assert np.isclose(stuck, 80).mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("readout", ["serial", "parallel"])
@pytest.mark.parametrize("device", [Leaky(), WanDevice(), timed_fit(200)], ids=repr)
def test_a_law_of_ageing_depends_on_the_age_alone(device, readout, tmp_path):
    def build(age):
        crossbar = PCMCrossbar(device, readout=readout, signs="differential", age=age, rng=0)
        return TiledMemory(SlicedMemory(crossbar), (5, 5)).program(A)

    born_old, waited = build(3000), build(0)
    waited.wait(1000)
    waited.wait(2000)
    np.testing.assert_allclose(waited @ V, born_old @ V, atol=1e-5)
    copies = [pickle.loads(pickle.dumps(waited))]
    if isinstance(device, Leaky):
        with pytest.raises(TypeError, match="holds no code"):
            waited.save(tmp_path / "chip")
    else:
        waited.save(tmp_path / "chip")
        copies.append(TiledMemory.load(tmp_path / "chip"))
    expected = waited @ V
    for memory in copies:
        np.testing.assert_array_equal(memory @ V, expected)


def test_serial_reads_age_the_devices_alike_in_a_block_and_one_by_one():
    one_by_one, at_once = (
        PCMCrossbar(timed_fit(200), adc_bits=None, rng=0).program(np.ones((60, 60))) for _ in "ab"
    )
    products = np.transpose([one_by_one @ np.ones(60) for _ in range(40)])
    np.testing.assert_array_equal(at_once @ np.ones((60, 40)), products)
    assert products[:, -1].mean() < 0.99 * products[:, 0].mean()


@pytest.mark.parametrize("hook", ["program", "aged", "drift_exponents", "read_spread"])
@pytest.mark.parametrize(
    ("result", "text"),
    [(np.ones(3), "shape"), (np.full(2, np.nan), "NaN"), (-np.ones(2), "negative"), (None, "None")],
)
def test_a_faulty_hook_is_named(hook, result, text):
    faulty = type("Faulty", (Leaky,), {hook: lambda *_: result})()
    with pytest.raises(ValueError, match=rf"Faulty\.{hook} returned .*{text}"):
        faulty.sample([10, 20], age=1)


def test_a_hook_on_a_built_in_device_is_refused():
    with pytest.raises(TypeError, match="never be called"):
        type("Mine", (JoshiDevice,), {"aged": Leaky.aged})


@pytest.mark.parametrize("kind", [Leaky, Loose, Frozen, Constructed, DatasheetDevice, WanDevice])
def test_assignments_raise_even_on_a_copy(kind):
    for device in (kind(), pickle.loads(pickle.dumps(kind()))):
        for name in ("spread", "max_conductance"):
            with pytest.raises((AttributeError, TypeError)):
                setattr(device, name, 1)
        assert device.max_conductance != 1


@pytest.mark.parametrize("kind", [Leaky, Loose, Frozen])
def test_a_sweep_varies_the_settings_of_a_user_s_device(kind):
    grid = {"device": [kind(max_conductance=500), Constructed()]}
    matrix, b = gallery.model_covariance(20), np.ones(20)
    assert sweep(matrix, b, grid, rng=0).converged.all()
    table = sweep(matrix, b, {"device": grid["device"][:1], "spread": [0, 0.5]}, rng=0)
    assert table.digital_matvecs[0] < table.digital_matvecs[1]
    assert dataclasses.replace(grid["device"][0], spread=0).max_conductance == 500


PRODUCTS = {
    name: products
    for path in FIXTURES.glob("version_1_*device_products.json")
    for name, products in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", sorted(PRODUCTS))
def test_saved_devices_continue(name):
    memory, expected = PCMCrossbar.load(FIXTURES / f"version_1_{name}.npz"), PRODUCTS[name]
    np.testing.assert_allclose(memory @ V, expected[0], atol=1e-5)
    memory.wait(1e4)
    memory.calibrate()
    np.testing.assert_allclose(memory @ V, expected[1], atol=1e-5)
    # The release programmed Joshi's drift exponents, and pairs with a floor, wrongly.
    if "joshi" not in name and name != "fitted_parallel":
        np.testing.assert_allclose(memory.program(A) @ V, expected[2], atol=1e-5)
