"""No setting silently does nothing."""

import inspect
from dataclasses import fields, replace

import numpy as np
import pytest

import memsolve
from memsolve.crossbar import (
    DatasheetDevice,
    HermesDevice,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
    WanDevice,
    fit_device,
)

A, V = np.random.default_rng(0).uniform(-1, 1, (30, 30)), np.linspace(-1, 1, 30)
RAMP = np.linspace(0, 40, 400)
DRIFT = {"drift_exponent": 0.02, "drift_spread": 0.01}
RECORDS = ("robust", "dropped")  # of how a table was read; no settings
DEVICES = [
    PCMDevice(),
    JoshiDevice(),
    HermesDevice(**DRIFT),
    WanDevice(),
    DatasheetDevice(**DRIFT),
    fit_device(RAMP, RAMP / 2 + np.sin(9 * RAMP), **DRIFT),
]

DEVICE_CHANGES = {
    "stuck_at_set": 0.01,
    "stuck_at_reset": 0.01,
    "read_noise": 0.03,
    "drift_exponent": 0.08,
    "drift_spread": 0.02,
    "drift_onset": 1.0,
    "max_conductance": 30,
    "reset_conductance": 1,
    "current_spread": 40,
    "pulse_spread": 0.12,
    "current_step": 5,
    "verify_margin": 1,
    "max_steps": 2,
    "iv_polynomial": (1,),
    "iv_spread": 0.05,
    "read_window": (0.15, 0.3),
    "programming_scale": 2,
    "drift_scale": 0.5,
    "read_noise_scale": 2,
    "min_conductance": 1,
    "levels": 8,
    "programming_error": 2,
    "times": np.tile([1, 1000], 200),
    "targets": RAMP**2 / 40,
    "readings": RAMP / 2 + np.cos(9 * RAMP),
}
CROSSBAR_CHANGES = {
    "device": JoshiDevice(),
    "devices_per_element": 2,
    "signs": "differential",
    "dac_bits": 4,
    "dac_range": 0.5,
    "adc_bits": 6,
    "adc_range": 10,
    "calibration_devices": 100,
    "age": 1e5,
    "rng": 1,
}
both_readouts = pytest.mark.parametrize("readout", ["serial", "parallel"])


def build(**settings):
    return PCMCrossbar(**{"rng": 0, "age": 100} | settings)


def output(memory):
    drifted = memory.program(A) @ V
    memory.calibrate()
    return np.array([drifted, memory @ V])


def assert_differ(one, other):
    assert np.linalg.norm(one - other) > 1e-4 * np.linalg.norm(one)


def test_the_table_covers_the_constructor():
    untabled = set(inspect.signature(PCMCrossbar.__init__).parameters) - set(CROSSBAR_CHANGES)
    assert untabled == {"self", "readout", "max_devices"}
    assert_differ(output(build()), output(build(readout="parallel")))
    with pytest.raises(ValueError, match="limit"):
        output(build(max_devices=100))


@both_readouts
@pytest.mark.parametrize(
    ("name", "value"),
    [*CROSSBAR_CHANGES.items(), ("adc_bits", None), ("calibration_devices", None)],
)
def test_each_crossbar_setting_changes_the_output(readout, name, value):
    np.testing.assert_array_equal(output(build(readout=readout)), output(build(readout=readout)))
    assert_differ(output(build(readout=readout)), output(build(readout=readout, **{name: value})))


@both_readouts
@pytest.mark.parametrize(
    ("device", "name"),
    [
        (device, field.name)
        for device in DEVICES
        for field in fields(device)
        if field.name not in RECORDS
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_each_device_setting_changes_the_output(readout, device, name):
    if isinstance(device, HermesDevice) and name == "drift_scale":
        device = HermesDevice()  # its published drift excludes one of the user's
    changed = replace(device, **{name: DEVICE_CHANGES[name]})
    assert_differ(*(output(build(device=d, readout=readout)) for d in (device, changed)))


@both_readouts
@pytest.mark.parametrize(
    "effect",
    [
        "reset_conductance",
        "current_spread",
        "pulse_spread",
        "iv_spread",
        "read_noise",
        "drift_spread",
        "stuck_at_set",
        "stuck_at_reset",
    ],
)
def test_each_effect_acts_alone(readout, effect):
    device = PCMDevice.ideal(**{effect: DEVICE_CHANGES[effect]})
    assert_differ(A @ V, output(build(device=device, readout=readout, adc_bits=None)))


@both_readouts
@pytest.mark.parametrize(
    ("wrapper", "base", "change"),
    [
        (TiledMemory, {}, {"tile_shape": (10, 30)}),
        (TiledMemory, {}, {"tile_shape": (30, 10)}),
        (SlicedMemory, {}, {"slices": 3}),
        (SlicedMemory, {}, {"kind": "significance"}),
        (SlicedMemory, {"kind": "significance"}, {"bits": 4}),
    ],
)
def test_each_composite_setting_changes_the_output(readout, wrapper, base, change):
    memories = (wrapper(build(readout=readout), **options) for options in (base, base | change))
    assert_differ(*map(output, memories))


@both_readouts
@pytest.mark.parametrize(
    "make",
    [
        *(lambda n=n, v=v, **s: PCMCrossbar(**s | {n: v}) for n, v in CROSSBAR_CHANGES.items()),
        *(lambda d=d, **s: PCMCrossbar(d, **s) for d in DEVICES),
        lambda **s: PCMCrossbar(PCMDevice(stuck_at_set=0.002, stuck_at_reset=0.01), **s),
        lambda **s: TiledMemory(PCMCrossbar(**s), (16, 16)),
        lambda **s: SlicedMemory(PCMCrossbar(**s), 2, kind="significance"),
        lambda **s: TiledMemory(SlicedMemory(PCMCrossbar(**s), 2), (32, 32)),
    ],
)
def test_all_hardware_works_under_solve(readout, make):
    matrix, b = A + 6 * np.eye(30), V
    solution = memsolve.solve(matrix, b, memory=make(readout=readout, rng=0), fallback=False)
    np.testing.assert_allclose(solution.x, np.linalg.solve(matrix, b), atol=1e-9)
    assert solution.refinements < 30  # which is what no memory at all could need


@pytest.mark.parametrize(
    "setting",
    [
        {"devices_per_element": 0},
        {"devices_per_element": 2.0},
        {"readout": "fast"},
        {"signs": True},
        {"adc_bits": 0},
        {"dac_bits": 1},
        {"adc_range": 0},
        {"dac_range": -1},
        {"calibration_devices": 0},
        {"age": -1},
        {"device": PCMDevice},
        {"rng": "seed"},
    ],
    ids=str,
)
def test_impossible_settings_are_named(setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        PCMCrossbar(**setting)


def test_digits_are_refused_for_residual_slices():
    with pytest.raises(ValueError, match="significance"):
        SlicedMemory(PCMCrossbar(), bits=2)
