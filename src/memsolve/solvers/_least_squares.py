"""`lstsq` and `LeastSquares`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve.crossbar import ComputationalMemory
from memsolve.solvers._base import RTOL, SolverBase, check_memories, solve_once, spell_out_options
from memsolve.solvers._setup.programming import program_rectangle
from memsolve.solvers._solution import Solution
from memsolve.solvers._state import SolverState
from memsolve.solvers._systems.exact import rectangle
from memsolve.solvers._systems.normal import Rectangle


class LeastSquares(SolverBase):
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
    outer_memory, program, fallback, progress, rng
        As for `Solver`.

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
        outer_memory: ComputationalMemory | None = None,
        program: bool = True,
        fallback: bool = True,
        progress: bool = False,
        rng: Seed = None,
    ) -> None:
        memories = check_memories(memory, outer_memory, program, progress, rng)
        damp = _checks.number("damp", damp)
        options = {"damp": damp, "fallback": _checks.flag("fallback", fallback)}
        self._state = SolverState(*program_rectangle(A, memories, damp), options)
        self._progress = memories.progress

    def damped(self, damp: float) -> Self:
        """Return a `LeastSquares` with this `damp` in place of its own, on the same memories.

        Examples
        --------
        >>> mean = LeastSquares([[1.0], [1.0], [1.0]], rng=0)
        >>> mean.damped(1.0).solve([3.0, 4.0, 5.0]).x.round(6)
        array([3.])
        """
        damp, system = _checks.number("damp", damp), self._state.system
        assert isinstance(system, Rectangle)
        return self._with_state(self._state.with_system(replace(system, damp=damp), damp=damp))

    def __repr__(self) -> str:
        rows, columns = self._state.exact.shape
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
    your own `A`. That vector must also fall by the same factor when the columns are scaled to one
    length, so that their units do not decide. Otherwise the best checked `x` comes back, with a
    status and a warning.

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
        Those of `LeastSquares`, such as `memory`, `outer_memory` and `rng`.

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
    stopping = {"rtol": rtol, "atol": atol, "maxiter": maxiter, "callback": callback}
    return solve_once(
        lstsq, LeastSquares, rectangle(A), b, x0, options | {"damp": damp}, **stopping
    )


spell_out_options(lstsq, LeastSquares)
