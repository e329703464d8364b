"""Projections against real runs and independent counts, and the comparison as data."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

import memsolve
from memsolve import Solver, cost, gallery
from memsolve.crossbar import (
    ComputationalMemory,
    HostMemory,
    IdealMemory,
    PCMCrossbar,
    Tile,
    TiledMemory,
)

N = 256
NO_CACHE = replace(cost.HERMES, host=replace(cost.CPU, cache_size=0))


def normal(n):
    return np.random.default_rng(1).normal(size=n)


def on_tiles(n, **options):
    memory = TiledMemory(Tile(wire_resistance=0, rng=0), (128, 128))
    solver = Solver(gallery.sample_covariance(n, rng=0), memory=memory, **options)
    return cost.compare(solver, normal(n), cost.HERMES)


@pytest.fixture(scope="module")
def small():
    return on_tiles(N)


def test_a_projection_agrees_with_a_real_run(small):
    real, projected = on_tiles(700), small.projected(700)
    assert projected.gain == pytest.approx(real.gain, rel=0.2)
    assert projected.estimate.arrays == real.estimate.arrays == 36
    for name, part in real.estimate.programming_parts.items():
        assert projected.estimate.programming_parts[name] == pytest.approx(part, rel=0.2)


def test_a_projection_says_what_it_is_and_can_be_projected_back(small):
    large = small.projected(10**5)
    assert repr(large).startswith("Projection to n = 100,000")
    assert "assumes" in repr(large)
    assert large.estimate.arrays == math.ceil(10**5 / 128) ** 2
    assert large.projected(N).gain == small.projected(N).gain == small.gain


def test_the_size_from_which_it_pays_is_where_the_projected_gain_passes_one():
    A = gallery.sample_covariance(N, rng=0)
    comparison = cost.compare(Solver(A, memory=IdealMemory()), normal(N))
    first, last = comparison.verdict().winning_sizes
    assert last == math.inf
    assert comparison.projected(round(0.9 * first)).gain < 1 < comparison.projected(first).gain
    assert f"pays from n = {first:,}." in repr(comparison.verdict())


def test_a_band_keeps_its_width_and_a_single_crossbar_grows():
    A = gallery.model_covariance(50)
    for band, power in ((12, 1), (None, 2)):
        solver = Solver(A, memory=PCMCrossbar(readout="parallel", rng=0), band=band)
        here = cost.compare(solver, normal(50))
        before, after = here.estimate.parts, here.projected(5000).estimate.parts
        reads, conversions = (after[k][0] / before[k][0] for k in ("device reads", "digital sums"))
        assert (reads, conversions) == pytest.approx((100**power, 100))


def test_only_a_dense_matrix_is_projected_and_only_to_a_size(small):
    sparse = cost.compare(Solver(sp.eye_array(50) + sp.eye_array(50, k=1) / 2, rng=0), normal(50))
    assert "Projected" not in repr(sparse)
    with pytest.raises(ValueError, match="A is sparse"):
        sparse.projected(1000)
    for size in (0, 2.5, "large", 10**30):
        with pytest.raises((TypeError, ValueError), match="n must"):
            small.projected(size)


def independent_count(A, b, noise, size):
    """The least J an entry among the best methods, on the CPU without its cache, at `size`."""
    n, tolerance = len(A), 1e-10 * np.linalg.norm(b)

    def product(bits):
        return 50e-12 * bits / 64 + bits / 2 * 18.5e-12

    def steps(solve):
        iterates, M = [], LinearOperator(A.shape, solve, dtype=float)
        assert not cg(A, b, rtol=0, atol=tolerance, M=M, callback=iterates.append)[1]
        return len(iterates)

    found = [steps(lambda v: v / A.diagonal()) * product(64)]
    factor = np.linalg.cholesky(A)
    for bits in (32, 16):
        rounded = factor.astype(f"float{bits}").astype(float)
        count = steps(lambda v, L=rounded: scipy.linalg.cho_solve((L, True), v))
        each = product(64) + product(bits) + bits / 2 * 18.5e-12
        found.append(size / 6 * 50e-12 * bits / 64 + (64 + bits) / 2 * 18.5e-12 + count * each)
    if noise:
        full, pivots, rank, _ = scipy.linalg.lapack.dpstrf(A - noise * np.eye(n), lower=1)
        for k in (min(k, rank) for k in (50, 100, 200, 300)):
            L = np.tril(full)[np.argsort(pivots), :k]
            inverse = np.linalg.inv(L @ L.T + noise * np.eye(n))
            each = product(64) + 2 * k / size * (50e-12 + 64 * 18.5e-12)
            found.append(k * k / size * 50e-12 + steps(inverse.__matmul__) * each)
    else:  # refinement, around CG on an int8 copy that gains a digit at a time
        unit = np.abs(A - np.diag(A.diagonal())).max() / 127
        rounded, x, energy = np.rint(A / unit) * unit, np.zeros(n), 3 * product(64)
        while np.linalg.norm(residual := b - A @ x) > tolerance:
            x += cg(rounded, residual, rtol=0.05, callback=(inner := []).append)[0]
            energy += product(64) + len(inner) * product(8)
        found.append(energy)
    return min(found)


@pytest.mark.parametrize("noise", [0, 0.1], ids=["covariance", "kernel"])
def test_the_cheapest_rival_matches_an_independent_count(noise):
    n = 450
    kernel = gallery.gaussian_process_kernel(n, length_scale=0.5, noise=noise, rng=0)
    A = kernel if noise else gallery.sample_covariance(n, rng=0)
    comparison = cost.compare(Solver(A, memory=IdealMemory()), normal(n), NO_CACHE)
    for size in (3000, 10**5):
        rivals = [rival for rival in comparison.projected(size).rivals if rival.converged]
        cheapest = min(rival.setup_energy + rival.energy for rival in rivals) / size**2
        assert cheapest == pytest.approx(independent_count(A, normal(n), noise, size), rel=0.3)


def test_a_comparison_as_json_holds_every_setting():
    comparison = on_tiles(40, outer_memory=HostMemory("float32"), band=9)
    data = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert data == comparison.to_dict()
    assert (data["version"], data["gain"]) == (memsolve.__version__, comparison.gain)
    assert cost.Hardware.from_dict(data["hardware"]) == cost.HERMES
    assert (data["solver"]["band"], data["outer_memory"]["precision"]) == (9, "float32")
    tile = data["memory"]["memory"]
    assert data["memory"]["options"] == {"tile_shape": [128, 128]}
    assert (tile["settings"]["wire_resistance"], tile["device"]["fields"]["read_noise"]) == (
        0,
        0.01,
    )
    assert comparison.projected(999).to_dict()["projected_size"] == 999


def test_a_failure_on_a_backend_of_ones_own_is_plain_json_too():
    class Backend(ComputationalMemory):
        def _program(self, matrix):
            self.matrix = matrix

        def _matvec(self, vector):
            return self.matrix @ vector

    solver = Solver(gallery.model_covariance(9), memory=Backend(), inner=lambda A, r: r)
    data = cost.compare(solver, np.ones(9), shifts=[1j, np.ones(9)], maxiter=0).to_dict()
    assert json.loads(json.dumps(data, allow_nan=False))["memory"]["kind"] == "Backend"


def test_the_table_has_a_row_for_each_method(small):
    frame = small.to_frame()
    assert list(frame.method) == ["mixed precision", *(rival.name for rival in small.rivals)]
    assert frame.energy_ratio[1:].min() == small.gain
    assert frame.attrs["hardware"] == cost.HERMES.to_dict()
