"""Choosing the inner solver, and when it stops."""

import math
from typing import NamedTuple

from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.gmres import GMRES
from memsolve.solvers._inner.judge import Judge
from memsolve.solvers._system import System

_MOST_STEPS, _LEAST_CG_LIMIT = 200, 24
_BASIS_ENTRIES = 2**26  # of the inner GMRES, for a whole stack
#: Sitting out a plateau pays if the inner solve then nearly inverts the matrix. The longer a
#: solve has gone on, the less likely that is, so patience shrinks by a step at each call.
_FIRST_PATIENCE, _LEAST_PATIENCE = 128, 8
#: Shifts of a definite matrix, in units of the products' error.
_SHIFTS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
#: For `Stopping`. GMRES ends when the doubt is five times its residual, or a fifth of the start.
_GMRES_DOUBTS = 5.0, 0.2
#: CG's doubt over its residual. The last steps gain little, and pay only against a dear product.
_THOROUGH, _THRIFTY, _SHIFTED = 2.5, 1.2, 0.8
#: The doubt at which CG is cut short, before the matrix is shifted and after.
_MOST_UNSHIFTED_DOUBT, _MOST_SHIFTED_DOUBT = 0.33, 0.6
#: The vector work of a CG step moves as much as a product with this many entries in each row.
_STEP_IN_ENTRIES = 20


class Plan(NamedTuple):
    """One inner solve, with the memory's matrix plus `shift` times the identity."""

    inner: InnerSolver
    stopping: Stopping
    shift: float = 0.0


class FixedChoice:
    """The user's solver. If it `recovers`, CG gives way to GMRES on an indefinite matrix."""

    def __init__(self, inner: InnerSolver, *, recovers: bool) -> None:
        self._inner, self._recovers = inner, recovers

    def choose(self, entries: int, goal: float) -> Plan:
        return Plan(self._inner, Stopping(needs_definite=self._recovers))

    def accepts(self, result: InnerResult) -> bool:
        """Whether a result will do. If not, the next choice differs."""
        if self._recovers and isinstance(self._inner, CG) and result.is_indefinite:
            self._inner = GMRES(self._inner.steps)
            return False
        return True


class AdaptiveChoice:
    """CG or GMRES to suit the matrix, until the inner residual sinks into the products' error.

    Eigenvalues below that error are hidden from the memory, and inverting what it has in their
    place does harm. So whenever CG is cut short, a definite matrix is shifted further above them.
    """

    def __init__(self, system: System, judge: Judge) -> None:
        self._judge, self._uses_cg = judge, system.is_hermitian
        self._are_products_dear = system.entries_per_row > _STEP_IN_ENTRIES
        self._calls, self._level = 0, 0

    def choose(self, entries: int, goal: float) -> Plan:
        """Choose for a stack of `entries`, given the accuracy that is of use."""
        goal, error = max(goal, Stopping().goal), self._judge.error
        if not self._uses_cg:
            steps = min(_MOST_STEPS, max(20, _BASIS_ENTRIES // entries))
            patience = max(_LEAST_PATIENCE, _FIRST_PATIENCE - self._calls)
            return Plan(GMRES(steps), Stopping(goal, error, *_GMRES_DOUBTS, patience))
        unshifted = _THOROUGH if self._are_products_dear else _THRIFTY
        doubts = (
            (_SHIFTED, _MOST_SHIFTED_DOUBT) if self._level else (unshifted, _MOST_UNSHIFTED_DOUBT)
        )
        if not self._calls:  # the first error is a guess
            doubts = doubts[0], math.inf
        # The memory resolves a condition number of about 1/error, for which CG needs its root.
        steps = int(min(_MOST_STEPS, max(_LEAST_CG_LIMIT, 4 / math.sqrt(error + 1e-300))))
        shift = _SHIFTS[self._level] * self._judge.usual_error
        return Plan(CG(steps), Stopping(goal, error, *doubts, needs_definite=True), shift)

    def accepts(self, result: InnerResult) -> bool:
        """Whether a result will do. If not, the next choice differs."""
        # The first call ran on a guess of the error, so it shows nothing about the shift.
        if self._uses_cg and (self._calls or not result.corrections.any(axis=1).all()):
            if result.is_indefinite and self._level == len(_SHIFTS) - 1:
                self._uses_cg = False
            elif result.is_indefinite or result.is_cut_short:
                self._level = min(self._level + 1, len(_SHIFTS) - 1)
            if result.is_indefinite:
                return False
        self._calls += 1
        return True
