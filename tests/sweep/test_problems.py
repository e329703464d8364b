"""Sweeps of other problems and methods. The oracles are single solves and `cost.compare`."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator, bicgstab

from memsolve import LeastSquares, Solver, cost, find_limit, gallery, sweep
from memsolve._sweep import designs
from memsolve.crossbar import (
    DatasheetDevice,
    HostMemory,
    JoshiDevice,
    PCMCrossbar,
    Tile,
    TiledMemory,
)

A, B = gallery.model_covariance(20), np.ones(20)
TALL = np.random.default_rng(0).normal(size=(20, 6))
CASES = {
    "default": (Solver, A, {}),
    "preconditioner": (Solver, A, {"preconditioner": np.linalg.inv(A)}),
    "callable inner": (Solver, A, {"inner": lambda M, r: bicgstab(M, r, maxiter=3)}),
    "tall": (LeastSquares, TALL, {}),
    "damped": (LeastSquares, A, {"damp": 0.5}),
    "outer memory": (Solver, A, {"outer_memory": HostMemory("float32")}),
    "tall, outer memory": (LeastSquares, TALL, {"outer_memory": HostMemory("float32")}),
}


def chip(spread, rng):
    device = DatasheetDevice(min_conductance=0, programming_error=spread)
    return PCMCrossbar(device, devices_per_element=1, readout="parallel", rng=rng)


@pytest.mark.parametrize(("kind", "matrix", "options"), CASES.values(), ids=CASES)
def test_rows_are_those_of_single_comparisons(kind, matrix, options):
    def seeded(spread, rng=None):
        return chip(spread, 7)

    table = sweep(matrix, B, {"spread": [1, 4]}, memory=seeded, solves=3, repeats=2, **options)
    assert table.converged.tolist() == [True] * 4
    for row in table.itertuples():
        alone = cost.compare(kind(matrix, memory=seeded(row.spread), **options), B, solves=3)
        assert row.digital_matvecs == alone.solution.digital_matvecs
        assert getattr(row, "outer_matvecs", 0) == alone.solution.outer_matvecs
        assert row.product_error == alone.solution.product_error
        assert (row.energy, row.gain) == (alone.estimate.energy, alone.gain)


def test_a_warm_start_is_the_rivals_too():
    x0 = np.linalg.solve(A, B).round(4)
    table = sweep(A, B, {}, memory=lambda rng: chip(1, 7), solves=1000, x0=x0)
    warm = cost.compare(Solver(A, memory=chip(1, 7)), B, solves=1000, x0=x0)
    cold = cost.compare(Solver(A, memory=chip(1, 7)), B, solves=1000)
    assert table.gain[0] == warm.gain != cold.gain


def test_the_rivals_run_once_and_only_if_asked(monkeypatch):
    calls, run_rivals = [], designs.run_rivals
    monkeypatch.setattr(designs, "run_rivals", lambda *a: calls.append(a) or run_rivals(*a))
    assert "gain" not in sweep(A, B, {})
    assert not calls
    assert sweep(A, B, {"adc_bits": [6, 8]}, solves=1).gain.notna().all()
    assert len(calls) == 1


@pytest.mark.parametrize("case", ["preconditioner", "callable inner", "tall"])
def test_a_limit_keeps_to_its_budget(case):
    kind, matrix, options = CASES[case]
    budget = kind(matrix, memory=chip(3, 0), **options).solve(B, rtol=1e-5).digital_matvecs
    search = {"good": 0.01, "bad": 300.0, "max_products": budget, "repeats": 5, "rng": 0}
    found = find_limit(matrix, B, chip, rtol=1e-5, **search, **options)
    assert 0.3 < found.limit < 30
    runs = found.runs
    passed = runs.converged & ~runs.fallback & (runs.digital_matvecs <= budget)
    assert runs.solved.tolist() == passed.tolist()
    assert runs.digital_matvecs.max() <= budget + 6  # a refinement, and a check of x


def test_each_run_has_an_outer_memory_and_noise_of_its_own():
    outer = chip(0.001, 0).program(np.eye(3))
    before = outer.counters
    table = sweep(A, B, {}, memory=lambda rng: chip(3, 7), outer_memory=outer, repeats=3, rng=0)
    assert table.converged.all()
    assert (table.outer_matvecs > 0).all()
    assert table.residual_norm.is_unique
    assert (table.device_count == 2 * (A.size - len(A))).all()
    assert (outer.shape, outer.counters) == ((3, 3), before)
    assert "outer_matvecs" not in sweep(A, B, {})


def test_a_budget_counts_only_the_exact_products():
    options = {"outer_memory": HostMemory("float32"), "rtol": 1e-5, "repeats": 5, "rng": 0}
    runs = find_limit(A, B, chip, good=0.01, bad=1000.0, max_products=2, **options).runs
    passed = runs.converged & ~runs.fallback & (runs.digital_matvecs <= 2)
    assert runs.solved.tolist() == passed.tolist()
    assert (runs.outer_matvecs[runs.solved] > 2).all()


@pytest.mark.filterwarnings("ignore:wire_resistance is")  # a small tile needs that much
def test_a_tile_takes_its_own_settings_and_is_priced():
    def by_hand(device, wire_resistance, programming_scale, tile_shape, rng):
        device = JoshiDevice(programming_scale=programming_scale)
        return TiledMemory(Tile(device, wire_resistance=wire_resistance, rng=rng), tile_shape)

    grid = {"device": [JoshiDevice()], "wire_resistance": [0, 2000]}
    grid |= {"programming_scale": [0.5], "tile_shape": [(10, 10)]}
    table = sweep(A, B, grid, memory=Tile, rng=0)
    assert table.equals(sweep(A, B, grid, memory=by_hand, rng=0))
    assert table.product_error[1] > 2 * table.product_error[0]
    assert table.device_count.tolist() == [2 * A.size] * 2
    assert (table.energy > 0).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": TALL, "inner": None}, TypeError, r"inner is .*shape \(20, 6\).*least squares"),
        ({"damp": 1, "band": 2}, TypeError, "band is .*damp is given"),
        ({"damp": -1}, ValueError, "damp"),
        ({"A": TALL, "b": B[:6]}, ValueError, "b has shape"),
        ({"A": gallery.model_covariance_operator(20), "damp": 1}, TypeError, "is an operator"),
        ({"grid": {"damp": [1]}}, ValueError, "Pass damp= to sweep"),
        ({"preconditioner": np.eye(3)}, ValueError, "preconditioner has shape"),
        ({"preconditioner": A * np.nan}, ValueError, "preconditioner must be finite"),
        ({"preconditioner": A, "approximation": A}, ValueError, "leave out approximation"),
        ({"inner": 3}, TypeError, "inner must be"),
        ({"outer_memory": HostMemory}, TypeError, "outer_memory must be a ComputationalMemory"),
        ({"grid": {"outer_memory": [None]}}, ValueError, "Pass outer_memory= to sweep"),
        (
            {"A": aslinearoperator(A), "approximation": A, "outer_memory": HostMemory("int8")},
            TypeError,
            "A is an operator",
        ),
        ({"solves": 0}, ValueError, "solves"),
    ],
)
def test_what_would_fail_everywhere_is_raised_at_once(arguments, error, message):
    with pytest.raises(error, match=message):
        sweep(**{"A": A, "b": B, "grid": {}} | arguments)
