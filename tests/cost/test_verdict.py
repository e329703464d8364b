"""The gain, its range and its sensitivity, against sums made by hand and against new runs."""

import dataclasses
import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from memsolve import Solver, cost, gallery
from memsolve.cost._verdict import Account, Ledger
from memsolve.cost.internal import run_rivals
from memsolve.crossbar import HostMemory, IdealMemory, PCMCrossbar, PCMDevice, TiledMemory
from memsolve.solvers import CG
from memsolve.solvers.internal import check_request

N = 200
A, B = gallery.sample_covariance(N, rng=0), np.random.default_rng(1).normal(size=N)
#: Arithmetic is so dear here that the memory beats Cholesky on a small matrix.
DEAR = replace(cost.TEN_ARRAYS, host=replace(cost.CPU, operation_energy=3e-8))


def chip(device=None):
    return PCMCrossbar(device, readout="parallel", dac_bits=8, adc_bits=8, rng=0)


def compare(hardware=DEAR, b=B, matrix=A, **options):
    return cost.compare(Solver(matrix, memory=chip()), b, hardware, **options)


@pytest.fixture(scope="module")
def comparison():
    return compare(solves=3)


@pytest.mark.parametrize("quantity", ["energy", "time"])
def test_the_gain_has_all_set_up_on_both_sides(comparison, quantity):
    mixed = comparison.estimate
    ours = getattr(mixed, f"programming_{quantity}") + 3 * getattr(mixed, quantity)
    theirs = {
        rival.name: getattr(rival, f"setup_{quantity}") + 3 * getattr(rival, quantity)
        for rival in comparison.rivals
    }
    verdict = comparison.verdict(quantity)
    assert verdict.gain == (comparison.gain if quantity == "energy" else comparison.time_gain)
    assert verdict.gain == pytest.approx(min(theirs.values()) / ours)
    assert verdict.rival == min(theirs, key=theirs.get)


def test_the_report_opens_with_the_gain_the_rival_and_the_largest_part(comparison):
    verdict, opening = comparison.verdict(), " ".join(repr(comparison).splitlines()[:3])
    assert max(map(len, repr(comparison).splitlines())) <= 100
    for piece in (f"gain {comparison.gain:.3g}", verdict.rival, verdict.dominant_part, "3 right"):
        assert piece in opening


def test_the_control_pays_for_scaling_and_never_touches_the_memory():
    solver = Solver(A, memory=chip())
    comparison = cost.compare(solver, B)
    assert solver.memory.counters.matvecs == comparison.solution.analog_matvecs
    control, scaling = comparison.control, comparison.estimate.programming_parts["scaling"]
    assert 0 < control.setup_energy <= scaling.energy
    assert control.digital_matvecs == pytest.approx(comparison.best.digital_matvecs, rel=0.2)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 8)), min_size=2, max_size=4))
@settings(max_examples=200, derandomize=True, deadline=None)
def test_the_range_holds_just_the_counts_that_win(accounts):
    ours, *theirs = (Account(*account) for account in accounts)
    ledger = Ledger(ours, True, dict(enumerate(theirs)))
    first, last = ledger.winning_solves() or (0, 0)
    assert all((ledger.gain(count) > 1) == (first <= count <= last) for count in range(1, 60))


def test_sensitivity_equals_a_new_run_on_the_changed_hardware(comparison):
    verdict = comparison.verdict(solves=1)
    gains = {name: pair for name, *pair in verdict.sensitivity}
    assert "link_bandwidth" not in gains
    halved = replace(DEAR, host=replace(DEAR.host, operation_energy=1.5e-8))
    assert gains["host.operation_energy"][0] == pytest.approx(compare(halved).gain, rel=1e-12)
    doubled = replace(DEAR, pulse_energy=2 * DEAR.pulse_energy)
    assert gains["pulse_energy"][1] == pytest.approx(compare(doubled).gain, rel=1e-12)


def test_a_close_verdict_names_the_constant_that_turns_it(comparison):
    rows = (("link_energy", 1.2, 0.9), ("sum_energy", 1.11, 1.09))
    close = replace(comparison.verdict(), gain=1.1, sensitivity=rows)
    assert close.turned_by == ("doubling link_energy",)
    assert "wins 1.1× in energy" in repr(close)
    assert "turned by doubling link_energy (gains from 0.9 to 1.2)" in repr(close)
    assert "survives" in repr(replace(close, sensitivity=rows[1:]))


def test_solves_counts_columns_however_many_b_has():
    # Without traffic, a block has no pass to share.
    hardware = cost.Hardware(host=replace(cost.CPU, dram_energy=0))
    solver = Solver(A, memory=IdealMemory())
    gains = [cost.compare(solver, b, hardware, solves=5).gain for b in (B, np.c_[B, B, B])]
    assert gains[0] == pytest.approx(gains[1], rel=0.02)


@pytest.mark.parametrize("fallback", [True, False])
@pytest.mark.parametrize("is_operator", [False, True])
def test_a_dead_chip_gains_nothing(fallback, is_operator):
    # Two-sided scaling does all the work here. An operator hides that from every other rival.
    weights = np.exp(np.random.default_rng(2).normal(size=N))
    matrix = gallery.sample_covariance(N, 20 * N, rng=0) * weights * weights[:, None]
    options = {"memory": chip(PCMDevice(stuck_at_reset=1)), "fallback": fallback}
    if is_operator:
        options["approximation"], matrix = matrix, aslinearoperator(matrix)
    entries = 10**8 if is_operator else None
    comparison = cost.compare(Solver(matrix, **options), B, DEAR, operator_entries=entries)
    assert comparison.solution.converged
    assert comparison.control.energy_gain <= 1.02
    assert max(comparison.verdict(solves=count).gain for count in (1, 10**6)) <= 1.02


def test_poisson_and_many_dense_solves_are_a_clear_no():
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    sparse = compare(None, np.ones(400), sp.kronsum(line, line)).verdict()
    dense = compare(None, solves=100).verdict()
    assert (sparse.rival, dense.rival) == ("sparse Cholesky", "dense Cholesky")
    for verdict in (sparse, dense):
        assert verdict.gain < 0.2
        assert (verdict.winning_solves, verdict.turned_by) == (None, ())


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({"outer_memory": HostMemory("float32")}, {}),
        ({"outer_memory": HostMemory("float32")}, {"shifts": np.logspace([0] * N, -2, 4)}),
        ({"band": 3, "scaling": "jacobi"}, {"x0": B}),
        ({"outer": "refinement", "inner": CG(3)}, {"shifts": [9, 10]}),
        ({"preconditioner": np.eye(N)}, {}),
        ({"scaling": "none", "fallback": False}, {}),
    ],
)
def test_a_dead_chip_never_wins_with_any_option_at_any_size(options, call):
    solver = Solver(A, memory=chip(PCMDevice(stuck_at_reset=1)), **options)
    comparison = cost.compare(solver, B, DEAR, **call)
    for solves in (1, 10**6):
        verdict = comparison.verdict(solves=solves)
        assert verdict.gain < 1
        assert verdict.winning_sizes is verdict.winning_solves is None


def test_the_verdict_says_when_one_chip_is_not_enough():
    solver = Solver(A, memory=TiledMemory(chip(), (50, 50)))
    one, four = (replace(cost.TEN_ARRAYS, arrays=k, array_devices=20_000) for k in (16, 5))
    fits, overflows = (cost.compare(solver, B, hardware) for hardware in (one, four))
    assert (overflows.estimate.arrays, overflows.estimate.chips, fits.estimate.chips) == (16, 4, 1)
    assert "16 arrays: 4 chips" in repr(overflows.verdict()).splitlines()[1]
    assert "chip" not in repr(fits.verdict())


def test_programming_that_was_left_out_is_not_said_to_be_included():
    memory = Solver(A, memory=chip()).memory
    text = repr(cost.compare(Solver(A, memory=memory, program=False), B).verdict("time"))
    assert "programming left out" in text
    assert "included" not in text


def test_a_failed_solve_gains_nothing():
    comparison = compare(maxiter=1)
    assert comparison.gain == comparison.time_gain == 0
    assert "failed, so its gain in energy is 0 against dense Cholesky" in repr(comparison)


def test_without_a_rival_there_is_no_verdict():
    assert math.isnan(Ledger(Account(1, 1), True, {}).gain(1))


def test_rivals_run_once_give_the_gain_of_any_run(comparison):
    request = check_request(A, B, None, 1e-10, 0, None, None)
    rivals = run_rivals(Solver(A, memory=IdealMemory()), request)
    rivals = pickle.loads(pickle.dumps(rivals))
    assert rivals.gain(comparison.estimate, comparison.solution, 3) == comparison.gain
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)


@pytest.mark.parametrize(("solves", "error"), [(0, ValueError), (1.5, TypeError)])
def test_solves_is_checked_before_the_memory_is_used(solves, error):
    solver = Solver(A, memory=chip())
    with pytest.raises(error, match="solves"):
        cost.compare(solver, B, solves=solves)
    assert solver.memory.counters.matvecs == 0


@pytest.mark.parametrize("readout", ["serial", "parallel"])
def test_every_call_that_an_error_suggests_works(readout):
    solver = Solver(A[:9, :9], memory=PCMCrossbar(readout=readout, rng=0))
    solution = solver.solve(B[:9])
    for wrong in (cost.GPU, "gpu", cost.TEN_ARRAYS if readout == "serial" else cost.PROTOTYPE):
        with pytest.raises((TypeError, ValueError)) as error:
            cost.estimate(solver, solution, wrong)
        call = re.search(r"dataclasses\.replace\(.*?\)|cost\.[A-Z_]+", str(error.value))[0]
        names = {"cost": cost, "dataclasses": dataclasses, "host": wrong, "hardware": wrong}
        assert cost.estimate(solver, solution, eval(call, names)).energy > 0


def test_assignments_raise(comparison):
    mixed = comparison.estimate
    results = comparison, comparison.control, comparison.verdict(), mixed, mixed.parts
    for result in (*results, mixed.parts["transfers"], cost.CPU, cost.TEN_ARRAYS):
        for name in ("solves", "gain", "energy", "misspelt"):
            with pytest.raises(AttributeError):
                setattr(result, name, 2)
