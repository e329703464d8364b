"""The host's prices by precision and by cache, and the checks on all constants."""

import inspect
import json
from dataclasses import fields, replace

import numpy as np
import pytest

from memsolve import LeastSquares, Solver, cost, gallery
from memsolve.crossbar import HostMemory, IdealMemory

N = 100
A, B = gallery.sample_covariance(N, rng=0), np.ones(N)
TRIANGLE = N * (N + 1) / 2
PLAIN = cost.Host(
    operation_energy=50e-12, operation_rate=2e11, dram_energy=18.5e-12, dram_bandwidth=1e11
)


def product(bits, bit_energy=18.5e-12, stored=TRIANGLE):
    return N * N * 50e-12 * bits / 64 + stored * bits * bit_energy


@pytest.mark.parametrize(("precision", "bits"), [("float16", 16), ("int8", 8), ("int4", 4)])
def test_copies_on_the_host_are_priced_by_their_width(precision, bits):
    solver = Solver(A, memory=HostMemory(precision), outer_memory=HostMemory("float32"))
    solution = solver.solve(B)
    estimate = cost.estimate(solver, solution, cost.Hardware(host=PLAIN))
    assert {name: part.energy for name, part in estimate.parts.items() if "products" in name} == {
        "digital products": pytest.approx(solution.digital_matvecs * product(64)),
        "outer products": pytest.approx(solution.outer_matvecs * product(32)),
        "inner products": pytest.approx(solution.analog_matvecs * product(bits)),
    }
    written = estimate.programming_parts["outer copy"].energy
    assert written == pytest.approx(TRIANGLE * 32 * 18.5e-12)
    assert "transfers" not in estimate.parts
    assert (estimate.arrays, estimate.chips, estimate.area, estimate.age) == (0, 0, 0, None)


def test_each_working_set_meets_the_cache_by_itself():
    solver = Solver(A, memory=HostMemory("int8"))
    solution = solver.solve(B)
    host = replace(PLAIN, cache_size=8 * TRIANGLE - 1, cache_share=0.1)
    parts = cost.estimate(solver, solution, cost.Hardware(host=host)).parts
    assert parts["digital products"].energy == pytest.approx(solution.digital_matvecs * product(64))
    cached = solution.analog_matvecs * product(8, 1.85e-12)
    assert parts["inner products"].energy == pytest.approx(cached)


def test_shifted_and_damped_solvers_share_the_set_up_and_pay_for_their_own_products():
    hardware = cost.Hardware(host=PLAIN)
    solver, fit = Solver(A, rng=0), LeastSquares(A + np.tri(N) / 9, rng=0)
    for base, other, stored in ((solver, solver.shifted(B), TRIANGLE), (fit, fit.damped(3), N * N)):
        solution = other.solve(B, rtol=1e-4)
        estimate = cost.estimate(other, solution, hardware)
        original = cost.estimate(base, base.solve(B, rtol=0.5), hardware)
        assert estimate.programming_parts == original.programming_parts
        expected = solution.digital_matvecs * product(64, stored=stored)
        assert estimate.parts["digital products"].energy == pytest.approx(expected)


def test_tensor_cores_serve_factorisations():
    solver = Solver(A, memory=IdealMemory())
    big = {
        host: {
            rival.name: rival
            for rival in cost.compare(solver, B, cost.Hardware(host=host)).projected(10**6).rivals
        }
        for host in (cost.H100, cost.GH200)
    }
    for name, teraflops in (("dense Cholesky", 68), ("float16 Cholesky", 989)):
        assert 1e18 / 3 / big[cost.H100][name].setup_time == pytest.approx(teraflops * 1e12)
    traffic = 1e12 / 2 * (64 + 16) * 18e-12
    half = big[cost.GH200]["float16 Cholesky"].setup_energy
    assert half == pytest.approx(1e18 / 6 * 1.04e-12 + traffic)


@pytest.mark.parametrize(
    ("preset", "name", "value", "unit"),
    [
        (cost.HERMES, "read_energy", 100, "fJ"),
        (cost.HERMES, "cycle_time", 133, "ns"),
        (cost.HERMES, "pulse_time", 2.5, "µs"),
        (cost.HERMES, "pulse_energy", 200, "pJ"),
        (cost.HERMES, "link_bandwidth", 16, "GB/s"),
        (cost.HERMES, "adc_energy", ((6, 3.6), (8, 6.1)), "pJ"),
        (cost.HERMES, "device_area", 2.4, "µm²"),
        (cost.CPU, "dram_energy", 18.5, "pJ"),
        (cost.CPU, "operation_rate", 200, "Gop/s"),
        (cost.CPU, "cache_size", 32, "MB"),
    ],
)
def test_a_constant_in_another_unit_gets_a_warning_that_names_it(preset, name, value, unit):
    with pytest.warns(UserWarning, match=f"{name} is .* {unit} ") as caught:
        replace(preset, **{name: value})
    assert caught[0].filename == __file__


def test_a_verdict_does_not_repeat_the_warning():
    with pytest.warns(UserWarning, match="fJ"):
        hardware = cost.Hardware(read_energy=100)
    assert cost.compare(Solver(A[:9, :9], rng=0), B[:9], hardware).verdict().sensitivity


@pytest.mark.parametrize("kind", [cost.Host, cost.Hardware])
def test_help_shows_and_explains_every_constant(kind):
    assert list(inspect.signature(kind).parameters) == [field.name for field in fields(kind)]
    assert all(field.name in kind.__doc__ for field in fields(kind))


def test_hardware_survives_json():
    hardware = replace(cost.HERMES_FOUR_PHASE, host=cost.GH200)
    data = json.loads(json.dumps(hardware.to_dict()))
    assert data == hardware.to_dict()
    assert cost.Hardware.from_dict(data) == hardware
    with pytest.raises(ValueError, match="no setting 'read_enrgy'"):
        cost.Hardware.from_dict({"read_enrgy": 1e-13})
    with pytest.raises(TypeError, match="from a dict"):
        cost.Hardware.from_dict(json.dumps(data))
