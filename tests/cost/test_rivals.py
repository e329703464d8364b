"""Each rival's price against operation counts known in closed form, and its honest failures."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from memsolve import Solver, _units, cost, gallery
from memsolve.cost._rivals import direct, sparse_factors
from memsolve.cost._rivals.rounded_factors import to_half
from memsolve.crossbar import IdealMemory

N = 30
G, REAL, IMAGINARY = np.random.default_rng(0).normal(size=(3, N, N))
Z = REAL + 1j * IMAGINARY
DEFINITE = G @ G.T + np.eye(N)
INDEFINITE = G + G.T - 2 * np.diag(G.diagonal()) + np.eye(N)  # with a positive diagonal
#: On these hosts, energy is the number of multiply-adds, or of bytes.
RATES = {"operation_rate": 1, "dram_bandwidth": 1}
with _units.quiet():
    ARITHMETIC = cost.Hardware(host=cost.Host(operation_energy=1, dram_energy=0, **RATES))
    TRAFFIC = cost.Hardware(host=cost.Host(operation_energy=0, dram_energy=1 / 8, **RATES))


def chain(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def poisson(side):
    return sp.kronsum(chain(side), chain(side))


def compare(A, hardware=None, *, b=None, settings=None, **options):
    b = np.random.default_rng(1).normal(size=A.shape[0]) if b is None else b
    return cost.compare(Solver(A, memory=IdealMemory(), **settings or {}), b, hardware, **options)


def solved(comparison):
    return {rival.name: rival for rival in comparison.rivals if rival.converged}


DENSE = [
    (DEFINITE, "Cholesky", 1 / 6),
    (-DEFINITE, "Cholesky", 1 / 6),
    (Z @ Z.conj().T, "Cholesky", 4 / 6),
    (INDEFINITE, "LDL", 1 / 6),
    (Z + Z.T, "LDL", 4 / 6),
    (G, "LU", 1 / 3),
    (Z, "LU", 4 / 3),
]


@pytest.mark.parametrize("is_run", [True, False])
@pytest.mark.parametrize(("A", "name", "share"), DENSE)
def test_the_dense_factorisation_is_the_one_that_exists(A, name, share, is_run, monkeypatch):
    if not is_run:
        monkeypatch.setattr(direct, "_LARGEST_RUN", 10)
    rivals = solved(compare(A, ARITHMETIC))
    assert [key for key in rivals if key.startswith("dense")] == [f"dense {name}"]
    rival = rivals[f"dense {name}"]
    assert rival.setup_energy == pytest.approx(share * N**3)
    assert rival.energy == (4 if np.iscomplexobj(A) else 1) * (N**2 + N)
    assert ("without a run" in rival.note) != is_run


def test_a_dense_factorisation_moves_the_matrix_only_once_each_way():
    assert solved(compare(G, TRAFFIC))["dense LU"].setup_energy == 2 * 8 * N**2


def test_a_triangle_needs_no_factorisation_at_any_size(monkeypatch):
    monkeypatch.setattr(direct, "_LARGEST_RUN", 10)
    assert solved(compare(np.tril(DEFINITE)))["dense substitution"].setup_energy == 0


@pytest.mark.parametrize("largest_run", [10, 1000])
def test_no_factorisation_is_claimed_for_a_singular_matrix(largest_run, monkeypatch):
    monkeypatch.setattr(direct, "_LARGEST_RUN", largest_run)
    A = G[:, :10] @ G[:, :10].T
    comparison = compare(A, b=A @ np.ones(N), maxiter=50)
    assert "CG" in solved(comparison)
    assert not any("dense" in name for name in solved(comparison))
    assert ("dense factorisation", "the matrix is singular") in comparison.omitted


def test_an_empty_row_is_called_singular():
    comparison = compare(sp.diags_array([1.0, 0, 2]), maxiter=5)
    assert dict(comparison.omitted)["sparse factorisation"] == "the matrix is singular"


def test_sparse_factors_are_priced_by_their_fill():
    # A chain has no fill: each pivot but the last makes one division and one update.
    n, stored = 50, 3 * 50 - 2
    for A, name in ((chain(n), "Cholesky"), (chain(n) + sp.eye_array(n, k=1) / 2, "LU")):
        rival = solved(compare(A, ARITHMETIC))[f"sparse {name}"]
        assert (rival.setup_energy, rival.energy) == (stored + 2 * (n - 1), stored + n)
    # Each full block has the counts of a dense matrix.
    cholesky = solved(compare(sp.block_diag([DEFINITE] * 3), ARITHMETIC))["sparse Cholesky"]
    assert cholesky.setup_energy == 3 * (N**2 + (N**3 - N) / 6 + N * (N - 1) / 2)
    assert "sparse LU" in solved(compare(sp.block_diag([INDEFINITE] * 3)))


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_band_is_found_in_any_container_and_order(container, is_shuffled):
    n, k = 60, 9  # 29% full
    offsets = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    order = np.random.default_rng(0).permutation(n) if is_shuffled else np.arange(n)
    band = np.where(offsets <= k, gallery.model_covariance(n), 0) + np.eye(n)
    # From LAPACK Working Note 41, for dpbtrf and dpbtrs, without the square roots.
    rival = solved(compare(container(band[order][:, order]), ARITHMETIC))["band Cholesky"]
    assert rival.setup_energy == pytest.approx(n * k * (k + 3) / 2 - k**3 / 3 - k**2 - 2 * k / 3)
    assert rival.energy == 2 * (n * (k + 1) - k * (k + 1) / 2) + n
    assert "band LU" in solved(compare(container((band + np.triu(band))[order][:, order])))


def test_a_hessenberg_matrix_takes_no_cubic_work():
    rival = solved(compare(np.triu(G, -1) + 9 * np.eye(N), ARITHMETIC))["band LU"]
    assert rival.setup_energy < N**2


@pytest.mark.parametrize(("A", "name", "share"), DENSE)
def test_rounded_factors_cost_by_their_width_and_need_refinement(A, name, share):
    A = A + 3 * np.diag(np.sign(A.diagonal().real)) * np.linalg.norm(A, 2) / N
    rivals = solved(compare(A, ARITHMETIC))
    single, half = (
        next(rival for key, rival in rivals.items() if key.startswith(f"float{bits} {name[0]}"))
        for bits in (32, 16)
    )
    assert single.setup_energy == 2 * half.setup_energy == pytest.approx(share * N**3 / 2)
    assert 2 <= single.digital_matvecs < half.digital_matvecs


def test_rounding_to_half_precision_is_that_of_numpy():
    values = (1 + np.abs(G)).astype(np.float32)
    np.testing.assert_array_equal(to_half(values), values.astype(np.float16))


def test_a_rounded_factorisation_that_cannot_converge_is_seen_to_fail():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(150, 150)))[0]
    A = Q * np.logspace(0, -6, 150) @ Q.T
    comparison = compare(A, b=A @ np.ones(150), maxiter=300)
    assert "float32 Cholesky" in solved(comparison)
    assert not any(
        name.startswith("float16 ") and "copy" not in name for name in solved(comparison)
    )


def test_rounded_factors_take_any_units():
    weights = np.logspace(-100, 100, N)
    comparison = compare(DEFINITE * weights * weights[:, None], b=weights, maxiter=50)
    assert {"float32 Cholesky", "float16 Cholesky"} <= set(solved(comparison))


@pytest.mark.parametrize("phase", [1, 1j])
def test_low_rank_cg_may_have_float32_products_as_we_may(phase):
    rivals = solved(compare(gallery.boundary_integral(200), ARITHMETIC, b=phase * np.arange(200)))
    *_, double, single = (rival for name, rival in rivals.items() if name.startswith("low-rank"))
    assert single.name == f"{double.name}, float32"
    assert single.digital_matvecs == 2 * (1 if phase == 1 else 2)
    assert 0.5 * double.energy < single.energy < 0.9 * double.energy


def test_one_huge_entry_does_not_hide_that_a_matrix_is_not_symmetric():
    A = np.eye(N) + (1.2 * np.tril(G, -1) + 0.1 * np.triu(G, 1)) / N**0.5
    A[0, 0] = 1e14
    assert {"dense LU", "GMRES"} <= set(solved(compare(A)))


def test_a_first_guess_shortens_cg_and_is_charged_one_product():
    x = np.linalg.solve(DEFINITE, np.ones(N))
    assert compare(DEFINITE, b=np.ones(N), x0=x).baselines[0].digital_matvecs == 1
    cold, warm = (compare(DEFINITE, b=np.ones(N), x0=x0).best for x0 in (None, x + 1e-9))
    assert 1 < warm.digital_matvecs < 0.7 * cold.digital_matvecs


def test_gmres_gives_up_on_a_system_without_a_solution():
    A = sp.csr_array(poisson(7))
    A -= sp.diags_array(A.sum(axis=1))
    comparison = compare(A, b=np.random.default_rng(0).uniform(size=49), maxiter=1500)
    [plain] = (rival for rival in comparison.baselines if rival.name == "GMRES")
    assert plain.digital_matvecs < 1200
    assert "could no longer converge" in plain.note


def test_a_sparse_matrix_in_a_dense_array_meets_the_sparse_rivals():
    sparse, dense = (solved(compare(A, ARITHMETIC)) for A in (poisson(8), poisson(8).toarray()))
    for name in ("sparse Cholesky", "ILU GMRES", "multigrid CG"):
        assert dense[name].energy == sparse[name].energy
        assert dense[name].setup_energy == sparse[name].setup_energy


@pytest.mark.parametrize(("shift", "method"), [(0, "CG"), (0.01j, "GMRES")])
def test_multigrid_needs_as_few_steps_on_a_finer_grid(shift, method):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    coarse, fine = (
        solved(compare(poisson(m) + shift * sp.eye_array(m * m), maxiter=30))[f"multigrid {method}"]
        for m in (12, 24)
    )
    assert fine.digital_matvecs <= coarse.digital_matvecs + 4
    assert 3 < fine.energy / coarse.energy < 7
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_missing_and_large_rivals_are_named_with_the_reason(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    monkeypatch.setattr(sparse_factors, "_MOST_OPERATIONS", 10)
    text = repr(compare(poisson(8)))
    assert "multigrid (PyAMG is missing; it comes with the 'rivals' extra)" in text
    assert "sparse factorisation (too large" in text


def test_the_stand_in_is_factorised_and_applied_on_the_host():
    settings = {"approximation": DEFINITE}
    comparison = compare(aslinearoperator(DEFINITE), settings=settings, operator_entries=N * N)
    rivals = solved(comparison)
    assert rivals["stand-in Cholesky CG"].digital_matvecs == 1
    assert "operator" in dict(comparison.omitted)["dense factorisation"]
    # The memory is ideal here, so the two differ only in who pays for its products.
    assert rivals["stand-in on the host"].digital_matvecs == comparison.solution.digital_matvecs
    assert rivals["stand-in on the host"].energy > comparison.estimate.energy


def test_a_band_of_the_model_matrix_is_better_factorised():
    comparison = compare(gallery.model_covariance(1500), settings={"band": 12})
    assert comparison.verdict().rival == "stand-in Cholesky CG"


def test_a_stalled_gmres_is_stopped_and_says_so():
    shift = sp.csr_array(np.roll(np.eye(250), 1, axis=0))
    comparison = compare(shift, b=np.eye(250)[0], maxiter=1100)
    assert len(comparison.baselines[0].residuals) < 1100
    assert "GMRES was stopped" in repr(comparison)


def test_cg_is_never_stopped():
    plain = compare(chain(1500), rtol=1e-6, settings={"scaling": "jacobi"}).baselines[0]
    assert (plain.converged, plain.digital_matvecs) == (True, 1500)


def test_the_callers_matrix_is_left_as_it_was():
    for A in (np.asfortranarray(G), np.asfortranarray(DEFINITE), poisson(6).tocsr()):
        before = A.copy()
        compare(A)
        assert not (before != A).sum()
