"""Choosing the inner solver, and when it stops."""

from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.gmres import GMRES

#: CG is cheaper per step, but loses its way in noise if it has to run for long.
_MOST_CG_STEPS, _MOST_GMRES_STEPS = 12, 200
_BASIS_ENTRIES = 2**26  # of the inner GMRES, for a whole stack
#: Sitting out a plateau pays if the inner solve then nearly inverts the matrix. The longer a
#: solve has gone on, the less likely that is, so patience shrinks by a step at each call.
_FIRST_PATIENCE, _LEAST_PATIENCE = 128, 8


class FixedChoice:
    """The user's solver. If it `recovers`, CG gives way to GMRES on an indefinite matrix."""

    def __init__(self, inner: InnerSolver, *, recovers: bool) -> None:
        self._inner, self._recovers = inner, recovers

    def choose(self, entries: int, goal: float, error: float) -> tuple[InnerSolver, Stopping]:
        return self._inner, Stopping(needs_definite=self._recovers)

    def accepts(self, result: InnerResult) -> bool:
        """Whether a result will do. If not, the next choice differs."""
        if self._recovers and isinstance(self._inner, CG) and result.is_indefinite:
            self._inner = GMRES(self._inner.steps)
            return False
        return True


class AdaptiveChoice:
    """CG or GMRES to suit the matrix, until the inner residual sinks into the products' error.

    Further steps would only fit that error.
    """

    def __init__(self, *, is_hermitian: bool) -> None:
        self._uses_cg, self._patience = is_hermitian, _FIRST_PATIENCE

    def choose(self, entries: int, goal: float, error: float) -> tuple[InnerSolver, Stopping]:
        """Choose for a stack of `entries`, given the useful accuracy and the products' error."""
        stopping = Stopping(max(goal, Stopping().goal), error, self._patience, True)
        if self._uses_cg:
            return CG(_MOST_CG_STEPS), stopping
        return GMRES(min(_MOST_GMRES_STEPS, max(20, _BASIS_ENTRIES // entries))), stopping

    def accepts(self, result: InnerResult) -> bool:
        if self._uses_cg and (result.is_indefinite or result.is_unfinished):
            self._uses_cg = False
            return False
        self._patience = max(_LEAST_PATIENCE, self._patience - 1)
        return True
