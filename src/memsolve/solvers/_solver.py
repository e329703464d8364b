"""`solve` and `Solver`."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.solvers import CG, GMRES, Solution
from memsolve.solvers._base import (
    RTOL,
    SolverBase,
    check_memories,
    describe_failure,
    solve_once,
    spell_out_options,
)
from memsolve.solvers._inner.supplied import InnerFunction, OneProduct, as_inner_solver
from memsolve.solvers._setup.programming import program_square
from memsolve.solvers._setup.scaling import SPLITS
from memsolve.solvers._setup.shifting import check_shift, shift_system
from memsolve.solvers._state import SolverState
from memsolve.solvers._systems.exact import square
from memsolve.solvers._systems.square import System


class Solver(SolverBase):
    """Programs a matrix once, to solve for many right-hand sides.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Square, real or complex. It is used without a copy where possible, so leave it unchanged.
    memory : ComputationalMemory, optional
        The hardware, which the solver programs. By default ``PCMCrossbar()``.
    outer_memory : ComputationalMemory, optional
        A second, more precise memory, such as ``HostMemory("float32")``. It holds all of `A`, and
        makes the outer method's products within a cycle. The host still checks the result.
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
        above 25% gives a warning. So it is with `outer_memory`, unless that is still blank.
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
        outer_memory: ComputationalMemory | None = None,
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
        memories = check_memories(memory, outer_memory, program, progress, rng)
        for name, value in {"inner": inner, "band": band, "approximation": approximation}.items():
            if preconditioner is not None and value is not None:
                raise ValueError(
                    f"the memory holds the preconditioner and applies it once, so leave out {name}"
                )
        chosen = as_inner_solver(inner) if preconditioner is None else OneProduct()
        method = {
            "inner": inner,
            "outer": _checks.choice("outer", outer, ("flexible", "refinement")),
            "fallback": _checks.flag("fallback", fallback),
        }
        matrix: dict[str, Any] = {
            "scaling": _checks.choice("scaling", scaling, SPLITS),
            "band": None if band is None else _checks.integer("band", band, 0),
            "approximation": approximation,
            "preconditioner": preconditioner,
        }
        self._unshifted, *_ = programmed = program_square(A, memories, **matrix)
        self._state = SolverState(*programmed, method | matrix, chosen)
        self._progress = memories.progress

    def shifted(self, d: ArrayLike) -> Self:
        """Return a solver for A + diag(d), on the same programmed memories.

        It takes O(n) work and storage. This solver stays as it is, and `A` may be singular.

        Parameters
        ----------
        d : number or array_like
            Real or complex, of shape (n,) unless it is a number.

        Examples
        --------
        >>> singular = Solver([[1.0, 1.0], [1.0, 1.0]], rng=0)
        >>> singular.shifted([1.0, 3.0]).solve([3.0, 5.0]).x.round(9)
        array([1., 1.])
        """
        exact, stand_in = self._state.exact, self._state.setup.stand_in
        if self._state.setup.preconditioner is not None:
            raise ValueError(
                "the memory holds preconditioner=, an inverse, and no change of its diagonal gives "
                "the inverse of A + diag(d); make the Solver without it"
            )
        shift = check_shift(d, exact.size)
        diagonal = (exact.matrix if stand_in is None else stand_in).diagonal()
        with np.errstate(all="ignore"):
            total = shift if exact.shift is None else exact.shift + shift
            system = shift_system(self._unshifted, diagonal, total)
        return self._with_state(self._state.with_system(system))

    def as_inverse(self, rtol: float = RTOL, *, maxiter: int | None = None) -> LinearOperator:
        """Return A⁻¹ as an operator, each of whose products is a solve to `rtol`.

        A solve that fails raises `RuntimeError`.

        Examples
        --------
        >>> from scipy.sparse.linalg import eigsh
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + 0.5
        >>> inverse = Solver(A, rng=0).shifted(-2.0).as_inverse()
        >>> nearest = eigsh(A, 1, sigma=2.0, OPinv=inverse)[0]
        >>> np.allclose(nearest, np.linalg.eigvalsh(A)[1])
        True
        """
        state = self._state
        state.request(np.zeros(state.exact.size), None, rtol, 0.0, maxiter, None)

        def apply(block: Array) -> Array:
            solution = state.run(state.request(block, None, rtol, 0.0, maxiter, None))
            if not solution.converged:
                raise RuntimeError(describe_failure(solution))
            return solution.x

        return LinearOperator(state.exact.shape, apply, matmat=apply, dtype=state.exact.dtype)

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
        state, system = self._state, self._state.system
        assert isinstance(system, System)
        preconditioner = state.preconditioner(recovers=True)

        def apply(block: Array) -> Array:
            state.require_own_matrix()
            stack = _checks.finite_array("vector", block).T.reshape(-1, state.exact.size)
            stack = stack.astype(_checks.double_dtype(stack.dtype, state.exact.dtype))
            with np.errstate(all="ignore"), single_threaded_blas():
                correction = preconditioner.apply(system, system.scaling.scale_residuals(stack))
            return system.corrections(correction.vectors).T.reshape(block.shape)

        return LinearOperator(state.exact.shape, apply, matmat=apply, dtype=state.exact.dtype)

    def __repr__(self) -> str:
        shifted = "" if self._state.exact.shift is None else " shifted"
        return f"Solver for {self._state.exact.size:,}{shifted} equations on {self.memory!r}"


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
        Those of `Solver`, such as `memory`, `outer_memory`, `band` and `rng`.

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
    stopping = {"rtol": rtol, "atol": atol, "maxiter": maxiter, "callback": callback}
    return solve_once(solve, Solver, square("A", A), b, x0, options, **stopping)


spell_out_options(solve, Solver)
