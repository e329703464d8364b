"""Serial sweeps: the table, the grid, and bad input."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from memsolve import Solver, cost, gallery, sweep
from memsolve._sweep.grid import build_memory
from memsolve.crossbar import (
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)
from memsolve.solvers import CG

A, B = gallery.model_covariance(30), np.ones(30)
COUNTS = ["refinements", "digital_matvecs", "analog_matvecs", "residual_norm"]
COSTS = ["energy", "time", "programming_energy", "programming_time"]


def test_rows_are_those_of_single_solves():
    def crossbar(copies, bits, rng):
        return PCMCrossbar(devices_per_element=copies, adc_bits=bits, rng=7)

    hardware, options = replace(cost.PROTOTYPE, host=cost.GPU), {"band": 4, "inner": CG(3)}
    grid = {"copies": [1, 2], "bits": [6, None]}
    table = sweep(A, B, grid, memory=crossbar, repeats=2, hardware=hardware, rtol=1e-6, **options)
    assert table[["copies", "bits", "repeat"]].to_numpy().tolist() == [
        [copies, bits, repeat] for copies in (1, 2) for bits in (6, None) for repeat in (0, 1)
    ]
    for row in table.itertuples():
        solver = Solver(A, memory=crossbar(row.copies, row.bits, None), **options)
        solution = solver.solve(B, rtol=1e-6)
        estimate = cost.estimate(solver, solution, hardware)
        for source, names in [(solution, ["converged", "fallback", *COUNTS]), (estimate, COSTS)]:
            assert [getattr(row, n) for n in names] == [getattr(source, n) for n in names]
        assert (row.status, row.device_count) == ("converged", solver.memory.device_count)
    assert table.error.isna().all()
    assert not table.attrs["interrupted"]


def test_each_run_has_its_own_seed_which_more_runs_do_not_change():
    table = sweep(A, B, {"adc_bits": [8, 8]}, repeats=2, rng=0)
    assert table.residual_norm.nunique() == 4
    longer = sweep(A, B, {"adc_bits": [8, 8, 6]}, repeats=3, rng=0)
    assert_frame_equal(longer.query("repeat < 2 and adc_bits == 8").reset_index(drop=True), table)
    other = sweep(A, B, {"adc_bits": [8, 8]}, repeats=2, rng=1)
    assert not set(other.residual_norm) & set(table.residual_norm)


def test_the_default_memory_takes_device_fields_slices_and_tiles():
    def by_hand(read_noise, slices, tile_shape, age, rng):
        crossbar = PCMCrossbar(PCMDevice(read_noise=read_noise), age=age, rng=rng)
        return TiledMemory(SlicedMemory(crossbar, slices), tile_shape)

    grid = {"read_noise": [0, 0.05], "slices": [1, 2], "tile_shape": [(16, 16)], "age": [1e3]}
    assert_frame_equal(sweep(A, B, grid, rng=0), sweep(A, B, grid, memory=by_hand, rng=0))


def test_device_fields_change_the_device_of_their_point():
    point = {"device": JoshiDevice(drift_scale=0), "read_noise_scale": 2}
    assert build_memory(PCMCrossbar, **point).device == JoshiDevice(
        drift_scale=0, read_noise_scale=2
    )
    assert sweep(A, B, [point]).error.isna().all()


def test_points_may_have_different_keys_or_none():
    table = sweep(A, B, [{"adc_bits": None}, {"slices": 2}, {}], rng=0)
    assert table.adc_bits[0] is None
    assert np.isnan(table.adc_bits[1])
    assert table.device_count.tolist() == [4 * 870, 8 * 870, 4 * 870]


def test_a_failed_point_is_a_row():
    table = sweep(A, B, {"devices_per_element": [1, 0, 2]}, rng=0)
    assert table.converged.tolist() == [True, False, True]
    assert table.status.tolist() == ["converged", "error", "converged"]
    assert table.error[1] == "ValueError: devices_per_element must be at least 1, not 0"
    assert table.loc[1, [*COUNTS, *COSTS, "device_count"]].isna().all()
    assert table.dtypes.equals(sweep(A, B, {"devices_per_element": [1]}).dtypes)


def test_a_factory_that_returns_nothing_does_not_get_the_default_memory():
    table = sweep(A, B, {}, memory=lambda rng: None)
    assert "must return a ComputationalMemory" in table.error[0]


def test_not_converging_is_an_outcome_without_a_warning():
    row = sweep(A, B, {}, maxiter=1).iloc[0]
    assert (row.converged, row.status) == (False, "max_iterations")
    assert pd.isna(row.error)


def test_a_digital_rescue_is_marked():
    table = sweep(A, B, {"stuck_at_set": [0, 1]}, rng=0)
    assert table.converged.all()
    assert table.fallback.tolist() == [False, True]


def test_an_operator_has_costs_only_if_its_price_is_given():
    operator = gallery.model_covariance_operator(30)
    unpriced = sweep(operator, B, {}, band=3, rng=0)
    assert unpriced.converged.all()
    assert unpriced[COSTS].isna().all(axis=None)
    priced = sweep(operator, B, {}, band=3, operator_entries=900, rng=0)
    assert (priced[COSTS] > 0).all(axis=None)


def test_an_interrupt_returns_the_finished_rows():
    with pytest.warns(RuntimeWarning, match="the 2 of 4 runs that finished"):
        table = sweep(A, B, {"stop": [0, 0, 1, 0]}, memory=stoppable, rng=0)
    assert table.attrs["interrupted"]
    assert_frame_equal(table, sweep(A, B, {"stop": [0, 0]}, memory=stoppable, rng=0))


def test_an_interrupt_keeps_the_rows_where_warnings_are_errors(recwarn):
    warnings.simplefilter("error")
    assert len(sweep(A, B, {"stop": [0, 1]}, memory=stoppable)) == 1
    assert sweep(A, B, {"stop": [1]}, memory=stoppable).empty
    assert len(recwarn) == 2


def stoppable(stop, rng):
    if stop:
        raise KeyboardInterrupt
    return PCMCrossbar(rng=rng)


def test_progress_counts_runs(capsys):
    sweep(A, B, {"adc_bits": [6, 8]}, repeats=2, progress=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"grid": {"read_nosie": [0]}}, ValueError, "Did you mean 'read_noise'"),
        ({"grid": {"K": [1]}}, ValueError, "Choose from .*devices_per_element"),
        ({"grid": {"device": [JoshiDevice()], "iv_spread": [0]}}, ValueError, "or JoshiDevice"),
        ({"grid": {"band": [1]}}, ValueError, "Pass band= to sweep"),
        ({"grid": {"rng": [1]}}, ValueError, "repeats="),
        ({"grid": {"readout": "serial"}}, TypeError, "must be a list of values"),
        ({"grid": {"adc_bits": 8}}, TypeError, "must be a list of values"),
        ({"grid": {"adc_bits": []}}, ValueError, "has no values"),
        ({"grid": {1: [2]}}, TypeError, "must be strings"),
        ({"grid": dict.fromkeys("abcde", range(100))}, ValueError, "10,000,000,000 points.*limit"),
        ({"grid": {"age": range(10**12)}}, ValueError, r"grid\['age'\] has .*over the limit"),
        ({"grid": itertools.repeat({})}, ValueError, "over the limit of 1,000,000 runs"),
        ({"grid": [{}, {}], "repeats": 500_001}, ValueError, "repeats=500,001.*over the limit"),
        ({"grid": []}, ValueError, "no points"),
        ({"grid": [1, 2]}, TypeError, "dict of lists or a list of dicts"),
        ({"grid": {"time": [1]}, "memory": lambda time, rng: None}, ValueError, "also a column"),
        ({"grid": {"j": [1]}, "memory": lambda k, rng: None}, TypeError, r"memory\(j=..., rng="),
        ({"memory": lambda: None}, TypeError, "rng"),
        ({"memory": IdealMemory}, TypeError, "rng"),
        ({"memory": PCMCrossbar()}, TypeError, "a fresh memory for each run"),
        ({"rtoll": 1}, TypeError, "Did you mean 'rtol'"),
        ({"repeat": 2}, TypeError, "Did you mean 'repeats'"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"scaling": "ruiz"}, ValueError, "scaling must be one of"),
        ({"approximation": np.eye(2)}, ValueError, "approximation has shape"),
        ({"repeats": 0}, ValueError, "repeats"),
        ({"executor": 2}, TypeError, "executor must be"),
        ({"hardware": cost.CPU}, TypeError, "hardware must be"),
        ({"operator_entries": 5}, ValueError, "is for an operator"),
        ({"b": B[1:]}, ValueError, "b has shape"),
        ({"A": A * np.nan}, ValueError, "A must be finite"),
        ({"A": gallery.model_covariance_operator(30)}, TypeError, "A is an operator"),
    ],
)
def test_what_would_fail_everywhere_is_raised_at_once(arguments, error, message):
    with pytest.raises(error, match=message):
        sweep(**{"A": A, "b": B, "grid": {}} | arguments)
