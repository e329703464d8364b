"""`solve` and `Solver`."""

import difflib
import inspect
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve._sealed import Sealed
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory, PCMCrossbar
from memsolve.crossbar.internal import check_memory
from memsolve.solvers import CG, GMRES, ConvergenceWarning, Solution, Status
from memsolve.solvers._engine import Engine
from memsolve.solvers._inner.corrector import Corrector
from memsolve.solvers._inner.judge import Judge
from memsolve.solvers._inner.supplied import InnerFunction, OneProduct, as_inner_solver
from memsolve.solvers._request import check_request
from memsolve.solvers._setup.exact import square
from memsolve.solvers._setup.programming import program_system
from memsolve.solvers._setup.scaling import SPLITS

RTOL = 1e-10


class Solver(Sealed):
    """Programs a matrix once, to solve for many right-hand sides.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Square, real or complex. It is used without a copy where possible, so leave it unchanged.
    memory : ComputationalMemory, optional
        The hardware, which the solver programs. By default ``PCMCrossbar()``.
    inner : CG, GMRES or callable, optional
        The solver that runs on the memory. By default it is chosen from the matrix, and each
        run lasts until its residual reaches the measured noise. Your own is called as
        ``inner(operator, residual)``, with the scaled matrix in the memory as a `LinearOperator`
        and a vector of norm 1. It returns the correction, or SciPy's pair ``(correction, info)``.
    outer : {"flexible", "refinement"}
        Flexible GMRES around the inner solver, or the paper's iterative refinement.
    scaling : {"auto", "jacobi", "none"}
        Two-sided with a row matching, the paper's diag(A)⁻¹A, or none. The first two keep the
        diagonal digital.
    band : int, optional
        Program only this many entries on each side of the diagonal. Residuals use all of `A`.
    approximation : array_like or sparse matrix, optional
        Program this in place of `A`. An operator needs one.
    preconditioner : array_like or sparse matrix, optional
        An approximate inverse of `A`. It is programmed in place of `A`, and one product with it
        is the whole inner solve.
    program : bool
        If false, use `memory` as it stands. It must hold what a solver with the same matrix and
        options programmed, which a product checks: another matrix is refused, and an error
        above 25% gives a warning.
    fallback : bool
        Whether the flexible method may go on digitally if the memory does not help. Without it,
        the digital scaling and outer method still do their share of the work.
    progress : bool
        Show progress bars.
    rng : int or numpy.random.Generator, optional
        Seeds the default memory. Give your own `memory` its own seed.

    Examples
    --------
    >>> solver = Solver([[4.0, 1.0], [1.0, 3.0]], rng=0)
    >>> solver.solve([5.0, 4.0]).x.round(9)
    array([1., 1.])
    >>> solver.solve(np.eye(2)).x.round(3)
    array([[ 0.273, -0.091],
           [-0.091,  0.364]])
    """

    def __init__(
        self,
        A: Any,
        *,
        memory: ComputationalMemory | None = None,
        inner: CG | GMRES | InnerFunction | None = None,
        outer: Literal["flexible", "refinement"] = "flexible",
        scaling: Literal["auto", "jacobi", "none"] = "auto",
        band: int | None = None,
        approximation: Any = None,
        preconditioner: Any = None,
        program: bool = True,
        fallback: bool = True,
        progress: bool = False,
        rng: Seed = None,
    ) -> None:
        if memory is not None and rng is not None:
            raise ValueError("rng seeds only the default memory; pass it to your memory instead")
        if not _checks.flag("program", program) and memory is None:
            raise ValueError("program=False uses a memory as it stands, so pass one as memory=")
        for name, value in {"inner": inner, "band": band, "approximation": approximation}.items():
            if preconditioner is not None and value is not None:
                raise ValueError(
                    f"the memory holds the preconditioner and applies it once, so leave out {name}"
                )
        chosen = as_inner_solver(inner) if preconditioner is None else OneProduct()
        method = _checks.choice("outer", outer, ("flexible", "refinement"))
        fallback = _checks.flag("fallback", fallback)
        self._progress = _checks.flag("progress", progress)
        memory = PCMCrossbar(rng=rng) if memory is None else check_memory(memory)
        exact, system, setup = program_system(
            A,
            memory,
            scaling=_checks.choice("scaling", scaling, SPLITS),
            band=None if band is None else _checks.integer("band", band, 0),
            approximation=approximation,
            preconditioner=preconditioner,
            program=program,
            needs_sample=not isinstance(chosen, CG | GMRES | None),
            progress=progress,
        )
        programs = memory.counters.programs
        self._engine = Engine(exact, system, setup, memory, chosen, method, fallback, programs)

    @property
    def memory(self) -> ComputationalMemory:
        """The programmed memory, with its counters and its clock."""
        return self._engine.memory

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        rtol: float = RTOL,
        atol: float = 0.0,
        maxiter: int | None = None,
        callback: Callable[[Array], object] | None = None,
        progress: bool | None = None,
    ) -> Solution:
        """Solve Ax = b, as `memsolve.solve` does. By default, `progress` is the solver's."""
        request = check_request(self._engine.exact.matrix, b, x0, rtol, atol, maxiter, callback)
        progress = self._progress if progress is None else _checks.flag("progress", progress)
        return _warn_of_failure(self._engine.run(request, progress))

    def as_preconditioner(self) -> LinearOperator:
        """Return the inner solve, M ≈ A⁻¹, which takes no product with `A`.

        It differs at each use, so it suits only flexible methods, such as SciPy's ``gcrotmk``
        and PyAMG's ``fgmres``.

        Examples
        --------
        >>> from scipy.sparse.linalg import gcrotmk
        >>> A = np.array([[4.0, 1.0], [1.0, 3.0]])
        >>> M = Solver(A, rng=0).as_preconditioner()
        >>> x, info = gcrotmk(A, [5.0, 4.0], M=M, rtol=1e-10, atol=0.0)
        >>> x.round(6)
        array([1., 1.])
        """
        system, size = self._engine.system, self._engine.exact.size
        corrector = Corrector(system, self._engine.inner, Judge(system), recovers=True)
        scaling = system.scaling

        def apply(block: Array) -> Array:
            self._engine.require_own_matrix()
            stack = _checks.finite_array("vector", block).T.reshape(-1, size)
            stack = stack.astype(_checks.double_dtype(stack.dtype, self._engine.exact.dtype))
            with np.errstate(all="ignore"), single_threaded_blas():
                corrections = corrector.correct(scaling.scale_residuals(stack)).vectors
            return scaling.unscale_corrections(corrections).T.reshape(block.shape)

        return LinearOperator((size, size), apply, matmat=apply, dtype=self._engine.exact.dtype)

    def __repr__(self) -> str:
        return f"Solver for {self._engine.exact.size:,} equations on {self._engine.memory!r}"


def solve(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = RTOL,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callable[[Array], object] | None = None,
    **options: Any,
) -> Solution:
    """Solve Ax = b to full precision, with most products on a computational memory.

    Converged means ‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol), for the returned `x` and your own `A`.
    Otherwise the best iterate comes back, with a status and one `ConvergenceWarning`.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Square, real or complex.
    b : array_like or sparse matrix
        Of shape (n,) or (n, k). Columns share batched products, and each must converge.
    x0 : array_like, optional
        A first guess, shaped like `b`. By default zero.
    rtol, atol : float
        Relative and absolute tolerance on the residual norm.
    maxiter : int, optional
        The most calls of the inner solver; by default max(1000, 10·n). A digital step after a
        fallback counts as one.
    callback : callable, optional
        Called with the current `x` after each refinement.
    **options
        Those of `Solver`, such as `memory`, `inner`, `band` and `rng`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from memsolve import gallery
    >>> A, b = gallery.model_covariance(200), np.ones(200)
    >>> solution = solve(A, b, rng=0)
    >>> solution.converged, np.allclose(A @ solution.x, b)
    (True, True)
    """
    for name in options.keys() - _OPTIONS.keys():
        close = difflib.get_close_matches(name, inspect.signature(solve).parameters, 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise TypeError(f"solve() got an unexpected keyword argument {name!r}{hint}")
    # Checked first, so that a bad b leaves the memory as it was.
    A = square("A", A)
    request = check_request(A, b, x0, rtol, atol, maxiter, callback)
    solver = Solver(A, **options)
    return _warn_of_failure(solver._engine.run(request, solver._progress))


def _spell_out_options() -> None:
    """Let `help`, notebooks and `inspect` show the options of `Solver` as those of `solve`."""
    signature = inspect.signature(solve)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    solve.__signature__ = signature.replace(parameters=[*own, *_OPTIONS.values()])  # type: ignore[attr-defined]


_OPTIONS = {
    name: each for name, each in inspect.signature(Solver).parameters.items() if name != "A"
}
_spell_out_options()


def _warn_of_failure(solution: Solution) -> Solution:
    if not solution.converged:
        count = len(solution.statuses)
        failed = count - solution.statuses.count(Status.CONVERGED)
        subject = f"{failed} of {count} systems" if count > 1 else "The solve"
        warnings.warn(
            f"{subject} did not converge ({solution.status}, at residual "
            f"{solution.residual_norm:.2e}). {solution.status.message}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return solution
