"""`lstsq` and `LeastSquares`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve._sealed import Sealed
from memsolve.crossbar import ComputationalMemory, PCMCrossbar
from memsolve.crossbar.internal import check_memory
from memsolve.solvers._least_squares.engine import FitEngine
from memsolve.solvers._least_squares.matrices import ExactRectangle
from memsolve.solvers._least_squares.request import check_fit_request
from memsolve.solvers._solution import Solution
from memsolve.solvers._solver import RTOL, _warn_of_failure


class LeastSquares(Sealed):
    """Programs a matrix of any shape once, to fit many right-hand sides.

    It is to `lstsq` what `Solver` is to `solve`, and `memsolve.cost` takes either.

    Parameters
    ----------
    A : array_like or sparse matrix
        Real or complex. It is used without a copy where possible, so leave it unchanged.
    damp : float
        The weight of ‖x‖ in ‖Ax − b‖² + damp²·‖x‖². Its square is the α of ridge regression.
    memory : ComputationalMemory, optional
        The hardware, which needs transposed products. By default ``PCMCrossbar()``.
    fallback : bool
        Whether the solve may go on digitally if the memory does not help.
    progress : bool
        Show progress bars.
    rng : int or numpy.random.Generator, optional
        Seeds the default memory. Give your own `memory` its own seed.

    Examples
    --------
    >>> line = LeastSquares([[1, 0], [1, 1], [1, 2]], rng=0)
    >>> line.solve([1.0, 2.0, 6.0]).x.round(6)
    array([0.5, 2.5])
    """

    def __init__(
        self,
        A: Any,
        *,
        damp: float = 0.0,
        memory: ComputationalMemory | None = None,
        fallback: bool = True,
        progress: bool = False,
        rng: Seed = None,
    ) -> None:
        if memory is not None and rng is not None:
            raise ValueError("rng seeds only the default memory; pass it to your memory instead")
        memory = PCMCrossbar(rng=rng) if memory is None else check_memory(memory)
        damp, fallback = _checks.number("damp", damp), _checks.flag("fallback", fallback)
        self._progress = _checks.flag("progress", progress)
        exact = A if isinstance(A, ExactRectangle) else ExactRectangle(A)
        self._engine = FitEngine.program(exact, damp, memory, fallback, progress)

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
    ) -> Solution:
        """Minimise ‖Ax − b‖² + damp²·‖x‖², as `memsolve.lstsq` does."""
        request = check_fit_request(self._engine.exact, b, x0, rtol, atol, maxiter, callback)
        return _warn_of_failure(self._engine.run(request, self._progress))

    def __repr__(self) -> str:
        rows, columns = self._engine.exact.matrix.shape
        return f"Least squares for {rows:,} × {columns:,} on {self.memory!r}"


def lstsq(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    damp: float = 0.0,
    rtol: float = RTOL,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callable[[Array], object] | None = None,
    **options: Any,
) -> Solution:
    """Minimise ‖Ax − b‖² + damp²·‖x‖², with most products on a computational memory.

    Converged means ‖Aᴴ(b − Ax) − damp²·x‖₂ ≤ max(rtol·‖Aᴴb‖₂, atol), for the returned `x` and
    your own `A`. Otherwise the best checked `x` comes back, with a status and a warning.

    If there are many minimisers, a wide matrix gets the shortest, as from NumPy. A square or tall
    one with dependent columns gets one that fits just as well, but need not be the shortest.

    Parameters
    ----------
    A : array_like or sparse matrix
        Of shape (m, n), real or complex.
    b : array_like or sparse matrix
        Of shape (m,) or (m, k). Columns share batched products, and each must converge.
    x0 : array_like, optional
        A first guess, of shape (n,) or (n, k). With one, `x` need not be the shortest minimiser.
    damp : float
        The ridge damping.
    rtol, atol : float
        Relative and absolute tolerance on the norm of the normal residual.
    maxiter : int, optional
        The most refinements; by default max(1000, 10·min(m, n)).
    callback : callable, optional
        Called with the current `x` after each refinement.
    **options
        Those of `LeastSquares`: `memory`, `fallback`, `progress` and `rng`.

    Returns
    -------
    Solution
        Its residual norms are those of the normal residual. `digital_matvecs` counts each exact
        product with A, and each with Aᴴ.

    Examples
    --------
    >>> import numpy as np
    >>> A, b = np.vander(np.linspace(0, 1, 50), 3), np.linspace(0, 1, 50) ** 3
    >>> np.allclose(lstsq(A, b, rng=0).x, np.linalg.lstsq(A, b, rcond=None)[0])
    True
    """
    # Checked first, so that a bad b leaves the memory as it was.
    request = check_fit_request(exact := ExactRectangle(A), b, x0, rtol, atol, maxiter, callback)
    solver = LeastSquares(exact, damp=damp, **options)
    return _warn_of_failure(solver._engine.run(request, solver._progress))
