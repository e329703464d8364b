"""What `solve` takes, and what it refuses."""

import copy
import inspect
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from memsolve import Solver, gallery, solve
from memsolve.crossbar import PCMCrossbar
from memsolve.solvers import CG, GMRES

A = np.array([[9, 1, 0, 2], [-3, 8, 1, 0], [0, 2, 7, 1], [1, 0, -1, 6]])
B = np.array([1.0, 2, 3, 4])
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


FORMS = {
    "list": lambda a: a.tolist(),
    "int8": np.int8,
    "float32": np.float32,
    "complex64": np.complex64,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a.astype(float), 2, axis=-1)[..., ::2],
    "big-endian": lambda a: a.astype(">f8"),
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS)
def test_dense_forms(form):
    solution = solve(FORMS[form](A), FORMS[form](B), rng=0)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, B), atol=1e-10)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("band", [None, 1])
def test_sparse_formats(form, kind, band):
    solution = solve(getattr(sp, f"{form}_{kind}")(A), B, band=band, rng=0)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, B), atol=1e-10)


def test_a_sparse_matrix_is_never_made_dense():
    size = 200_000  # 320 GB if dense
    matrix = sp.diags_array([1.0, 4, 1j], offsets=[-1, 0, 1], shape=(size, size), dtype=complex)
    assert solve(matrix, np.ones(size), rtol=1e-3, rng=0).converged


@pytest.mark.parametrize(
    "untidy",
    [
        sp.coo_array((np.int8([100, 100, 0, 50, 5, -5]), ([0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 0, 0]))),
        sp.csr_array(([0.0, 150, 50, 50], [1, 0, 0, 1], [0, 3, 4]), shape=(2, 2)),
        sp.csc_matrix(([0.0, 150, 50, 50], [1, 0, 0, 1], [0, 3, 4]), shape=(2, 2)),
    ],
)
def test_duplicates_zeros_and_unsorted_indices(untidy):
    before = copy.deepcopy(untidy)
    np.testing.assert_allclose(solve(untidy, [200, 50], rng=0).x, 1)
    np.testing.assert_array_equal(untidy.data, before.data)
    assert untidy.nnz == before.nnz


@pytest.mark.parametrize(
    "b", [B, B[:, None], np.c_[B, 1j * B], sp.csc_array(np.c_[B, 0 * B]), np.empty((4, 0))]
)
@pytest.mark.parametrize("outer", ["flexible", "refinement"])
def test_x_is_shaped_like_b(b, outer):
    solution = solve(A, b, outer=outer, rng=0)
    expected = np.linalg.solve(A, b.toarray() if sp.issparse(b) else b)
    assert solution.x.shape == b.shape
    np.testing.assert_allclose(solution.x, expected, atol=1e-10)
    assert "converged" in str(solution)


def test_complex_matrices_take_one_group_of_devices_for_each_part():
    matrix, memory = A + 1j * (A - np.diag(np.diag(A))), PCMCrossbar(rng=0)
    np.testing.assert_allclose(matrix @ solve(matrix, B, memory=memory).x, B, atol=1e-9)
    assert memory.device_count == 4 * 2 * (np.count_nonzero(A) - 4)


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
def test_the_callback_sees_each_iterate(outer):
    matrix, b, seen = gallery.model_covariance(50), np.ones((50, 1)), []
    solution = solve(matrix, b, outer=outer, callback=seen.append, rng=0)
    norms = [np.linalg.norm(b - matrix @ x) for x in seen]
    np.testing.assert_allclose(norms, solution.residuals[1:, 0], rtol=1e-3)


def test_progress_is_shown_only_on_request(capsys):
    solve(A, B, rng=0)
    assert capsys.readouterr().err == ""
    solve(A, B, progress=True, rng=0)
    shown = capsys.readouterr().err
    assert "programming: 100%" in shown
    assert "residual" in shown
    Solver(A, rng=0).solve(B, progress=True)
    assert capsys.readouterr().err.lstrip().startswith("solving")


def test_summaries_for_terminals_and_notebooks():
    solver = Solver(A, rng=0)
    solution = solver.solve(B)
    for view in (repr(solution), solution._repr_html_()):
        assert f"{solution.digital_matvecs} digital, {solution.analog_matvecs} analog" in view
    for view in (repr(solver.memory), solver.memory._repr_html_()):
        assert "4 × 4 on 32 devices" in view


def test_a_solver_programs_once_and_pickles():
    solver = Solver(A, rng=0)
    solver.solve(B)
    twin = pickle.loads(pickle.dumps(solver))
    one, other = solver.solve(np.eye(4)), twin.solve(np.eye(4))
    np.testing.assert_array_equal(one.x, other.x)
    assert one.digital_matvecs == other.digital_matvecs
    assert solver.memory.counters.programs == 1


def test_a_solver_notices_that_its_memory_was_taken():
    solver = Solver(A, rng=0)
    Solver(A.T, memory=solver.memory)
    with pytest.raises(ValueError, match="another matrix"):
        solver.solve(B)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"A": np.ones((4, 3))}, ValueError, r"square.*\(4, 3\)"),
        ({"A": np.ones(4)}, ValueError, "2-D"),
        ({"A": A * np.nan}, ValueError, "A must be finite"),
        ({"A": np.ma.masked_equal(A, 0)}, ValueError, "masked"),
        ({"A": "A"}, TypeError, "numbers"),
        ({"A": aslinearoperator(A)}, TypeError, "approximation="),
        ({"A": A - 9 * np.eye(4), "scaling": "jacobi"}, ValueError, "zero in row 0"),
        ({"b": np.ones(3)}, ValueError, r"\(3,\).*\(4, 4\)"),
        ({"b": B * np.inf}, ValueError, "b must be finite"),
        ({"b": np.full(4, 1e308)}, ValueError, "overflows"),
        ({"x0": np.ones(3)}, ValueError, "x0"),
        ({"approximation": np.eye(3)}, ValueError, "approximation has shape"),
        ({"approximation": A * np.nan}, ValueError, "approximation must be finite"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"atol": np.nan}, ValueError, "atol"),
        ({"maxiter": 1.5}, TypeError, "maxiter"),
        ({"band": -1}, ValueError, "band"),
        ({"outer": "gmres"}, ValueError, "outer"),
        ({"scaling": None}, ValueError, "scaling"),
        ({"inner": CG}, TypeError, "inner"),
        ({"callback": 1}, TypeError, "callback"),
        ({"rng": 0}, ValueError, "rng"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_bad_arguments_are_named_and_leave_the_memory_alone(arguments, error, text):
    memory = PCMCrossbar(rng=0).program(np.eye(2))
    with pytest.raises(error, match=text):
        solve(**{"A": A, "b": B, "memory": memory} | arguments)
    assert (memory.shape, memory.counters.programs) == ((2, 2), 1)


def test_too_many_devices_are_refused_before_allocating():
    huge, b = np.broadcast_to(np.float32(1), (100_000, 100_000)), np.ones(100_000)
    tracemalloc.start()
    for attempt in (lambda: solve(huge, b), lambda: PCMCrossbar().program(huge)):
        with pytest.raises(ValueError, match=r"500,000,000.*band"):
            attempt()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_the_limit_is_on_what_is_programmed():
    matrix, b = gallery.model_covariance(100), np.ones(100)
    assert solve(matrix, b, band=1, memory=PCMCrossbar(max_devices=4 * 198, rng=0)).converged
    with pytest.raises(ValueError, match="band"):
        solve(matrix, b, band=1, memory=PCMCrossbar(max_devices=4 * 198 - 1))


@pytest.mark.parametrize("size", [1025, 1091])  # a last chunk of one row, and of three
@pytest.mark.parametrize("form", ["read-only", "fortran", "complex64"])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_large_dense_residuals_match_numpy(size, form, columns):
    rng = np.random.default_rng(0)
    matrix = FORMS[form](rng.uniform(-1, 1, (size, size)) + 100 * np.eye(size))
    b = rng.normal(size=(size, *columns))
    solution = solve(matrix, b, memory=PCMCrossbar(readout="parallel", rng=0))
    norms = np.linalg.norm(b - matrix @ solution.x, axis=0)
    assert (norms <= 1e-10 * np.linalg.norm(b, axis=0)).all()
    assert solution.residual_norm == pytest.approx(norms.max(), abs=1e-13)


class Careless:
    """An operator that overwrites what it gets, and reuses all that it returns."""

    shape, dtype = A.shape, np.dtype(float)

    def __init__(self):
        self.product, self.entries = np.empty(4), np.empty((4, 4))

    def matvec(self, vector):
        np.dot(A, vector, out=self.product)
        vector[:] = self.entries[:] = np.nan
        return self.product

    def band(self, width):
        self.entries[:] = np.triu(np.tril(A, width), -width)
        return self.entries


@pytest.mark.parametrize("b", [B, np.c_[B, B**2], 1j * B + 1])
@pytest.mark.parametrize("outer", ["flexible", "refinement"])
def test_user_code_may_reuse_and_overwrite_arrays(b, outer):
    solver = Solver(Careless(), band=3, outer=outer, scaling="none", rng=0)
    solution = solver.solve(b, callback=lambda x: x.fill(np.nan))
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, b), atol=1e-9)
    np.testing.assert_array_equal(solver._state.setup.stand_in, A)


@pytest.mark.parametrize("form", ["operator", "csr", "csc", "coo", "dia"])
def test_a_wide_band_is_refused_before_it_is_built(form):
    matrix = gallery.model_covariance_operator(30_000)
    matrix = matrix if form == "operator" else matrix.band(49).asformat(form)
    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit"):
        Solver(matrix, band=48, memory=PCMCrossbar(max_devices=100_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6  # the band takes 35 MB


def test_a_wide_band_that_is_mostly_empty_is_taken():
    matrix = sp.csr_array(gallery.model_covariance_operator(500).band(3))
    operator = aslinearoperator(matrix)
    operator.band = lambda width: sp.triu(sp.tril(matrix, width), -width)
    memory = PCMCrossbar(max_devices=4 * matrix.nnz, rng=0)
    assert solve(operator, np.ones(500), band=400, memory=memory).converged


def test_assigning_a_setting_raises():
    solver = Solver(A, rng=0)
    for target in (solver, CG(3), GMRES(3), solution := solver.solve(B), solution.work):
        for name in ("steps", "memory", "x", "rtol"):
            with pytest.raises(AttributeError):
                setattr(target, name, 1)


def test_solve_lists_the_options_of_solver_and_names_a_mistyped_one():
    options = set(inspect.signature(Solver).parameters)
    assert options < set(inspect.signature(solve).parameters)
    with pytest.raises(TypeError, match=r"'rtoll'.*did you mean 'rtol'"):
        solve(A, B, rtoll=1e-3)
