"""What a solve returns."""

import math
from dataclasses import dataclass
from enum import Enum

from memsolve._checks import Array
from memsolve._display import Summarised
from memsolve.solvers._work import Work

USELESS = 0.9  # a product error at which the products are hardly better than zeros


class ConvergenceWarning(RuntimeWarning):
    """A solve ended above its tolerance, and returned its best iterate."""


class Status(Enum):
    """Why a solve ended. `message` says what to do about it."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STAGNATED = "stagnated"
    DIVERGED = "diverged"
    MEMORY_FAULT = "memory_fault"

    @property
    def message(self) -> str:
        """The cause and the remedy, in a sentence or two."""
        return _MESSAGES[self]

    def __str__(self) -> str:
        return self.value


_MESSAGES = {
    Status.CONVERGED: "The true residual is within the tolerance.",
    Status.MAX_ITERATIONS: "The limit on refinements was reached. Raise maxiter, or pass x as x0.",
    Status.STAGNATED: (
        "The residual stopped falling. The tolerance may be beyond float64, the matrix singular "
        "or the memory too noisy: loosen rtol, check the matrix, or use more devices per element."
    ),
    Status.DIVERGED: (
        "The residual grew or overflowed. Use outer='flexible' with scaling='auto', or a more "
        "precise memory."
    ),
    Status.MEMORY_FAULT: (
        "The memory returned a product that was not finite or had the wrong shape. Call its "
        "matvec to see the error."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarised):
    """The outcome of a solve.

    Attributes
    ----------
    x : numpy.ndarray
        The solution, or else the best iterate that was checked. Finite, and shaped like `b`.
    converged : bool
        Whether ‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol), for every column of `b`.
    status : Status
        That of the first column that failed, if any did. `statuses` has one per column.
    residual_norm : float
        ‖b − Ax‖₂ of the returned `x`, from a product with `A`; for a block, the largest.
    residuals : numpy.ndarray
        The residual norm at the start and after each refinement, with a column for each column
        of a 2-D `b`. Between its checks, the flexible method gives its running estimate.
    refinements : int
        Calls of the inner solver; for a block, the most that any column needed.
    digital_matvecs, analog_matvecs : int
        Products of one vector with the exact `A`, and with the memory.
    fallback : bool
        Whether the memory was given up as faulty, useless or stalled, and the solve went on
        digitally.
    work : Work
        The memory's counters for this solve alone, as ``work.memory``, and the digital
        ``work.vector_operations``. `memsolve.cost.estimate` prices them.
    product_error : float
        The error of the memory's products in this solve, relative to the part of the scaled
        matrix that it holds: 0 for an ideal memory, and about 1 for a dead one. What `band` or
        `approximation` leaves out is no part of it. NaN if the memory gave no product to judge.
    is_least_squares : bool
        True for `lstsq`, whose residuals are those of the normal equations.
    outer_matvecs : int
        Products of one vector with the ``outer_memory``; 0 without one.
    """

    x: Array
    statuses: tuple[Status, ...]
    residual_norm: float
    residuals: Array
    refinements: int
    digital_matvecs: int
    analog_matvecs: int
    fallback: bool
    work: Work
    product_error: float = math.nan
    is_least_squares: bool = False
    #: No digital part could have solved it, so even poor products must have helped.
    _is_owed_to_memory: bool = False
    outer_matvecs: int = 0
    _left_outer_memory: bool = False

    @property
    def status(self) -> Status:
        return next((s for s in self.statuses if s is not Status.CONVERGED), Status.CONVERGED)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def _summary(self) -> tuple[str, dict[str, str]]:
        rows = {"status": str(self.status)}
        if not self.converged:
            rows["advice"] = self.status.message
        if len(self.statuses) != 1:
            solved = self.statuses.count(Status.CONVERGED)
            rows["systems"] = f"{solved:,} of {len(self.statuses):,} converged"
        rows["residual"] = f"{self.residual_norm:.2e}, from {self.residuals[0].max(initial=0):.2e}"
        rows["refinements"] = f"{self.refinements:,}"
        outer = f"{self.outer_matvecs:,} outer, " if self.outer_matvecs else ""
        analog = f"{self.analog_matvecs:,} analog"
        rows["products"] = f"{self.digital_matvecs:,} digital, {outer}{analog}"
        if not math.isnan(self.product_error):
            is_useless = self.product_error > USELESS and not self._is_owed_to_memory
            verdict = ", so the memory added nothing" if is_useless else ""
            rows["memory"] = f"product error {self.product_error:.2g}{verdict}"
        elif self.refinements and not self.analog_matvecs:
            rows["memory"] = "not used, so the memory added nothing"
        if self.fallback:
            rows["fallback"] = "the memory did not help, so the solve went on digitally"
        if self._left_outer_memory:
            rows["outer"] = "the outer memory was too coarse or faulty, so the host took over"
        if self.is_least_squares:
            return f"Least-squares fit of {len(self.x):,} unknowns", rows
        return f"Solution of {len(self.x):,} equations", rows
