"""Deciding when the flexible method goes on without the memory.

One case needs care. On a spectrum of a few tight clusters or outliers, a Krylov space soon stops
growing and digital GMRES ends, which noise prevents. That shows in the *couplings*: the norms of
the parts of successive products that are new to the space. Exact ones collapse, and the memory's
at least dip, whereas on a spread spectrum both stay level.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._arnoldi import Arnoldi
from memsolve.solvers._inner.judge import VERDICT_CALLS
from memsolve.solvers._outer.iterates import Iterates
from memsolve.solvers._outer.unscaling import Unscaling
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, norms

#: Refinements to come. With fewer than the first a solve is quick, and beyond the second slow.
_QUICK, _SLOW = 5, 18
_EARLY = 7  # refinements
_LOOK_AHEAD, _TRIAL_BEYOND_DIP = 32, 8  # steps
#: Shares of the largest coupling so far.
_DIP, _COLLAPSE = 0.6, 0.03
#: The rise after a dip that marks a cluster, and the rise that will do if rows repeat as well.
_REBOUND, _SLIGHT_REBOUND = 2.5, 1.15


class _Dip(NamedTuple):
    step: int
    coupling: float
    #: A trial can pay only if the memory has more refinements than this to go.
    break_even: float
    #: Its coupling over the largest before it.
    share: float = 1.0
    is_unscaled: bool = False


class Fallback:
    """Gives the memory up if it is useless, or if digital GMRES wins a short trial."""

    def __init__(
        self, system: System, iterates: Iterates, *, is_allowed: bool, holds_trial: bool
    ) -> None:
        self._system, self._iterates, self._is_allowed = system, iterates, is_allowed
        # Any Krylov space stops growing near step n, so on a small matrix a dip says nothing.
        may_look = is_allowed and holds_trial and iterates.x.shape[1] >= 2 * _LOOK_AHEAD
        self._next_look = _QUICK if may_look else math.inf  # in refinements to go
        self._dip: _Dip | None = None
        self._trial_steps, self._largest, self._deepest = 0, 0.0, 0.0

    @property
    def uses_memory(self) -> bool:
        return not (self._is_digital or self._trial_steps)

    @property
    def forgets_progress(self) -> bool:
        """Whether, on leaving the memory, its corrections are not worth the product to keep them.

        Nor would they shorten a run that ends when its Krylov space is exhausted.
        """
        return self._iterates.refinements <= (_EARLY if self._trial_steps else VERDICT_CALLS)

    @property
    def _is_digital(self) -> bool:
        return self._iterates.fell_back or self._system.analog.memory is None

    @cached_property
    def _unscaling(self) -> Unscaling:
        return Unscaling(self._system.scaling)

    def digital_directions(self, basis_vectors: Array) -> Array:
        return self._unscaling.apply(basis_vectors)

    def give_up(self) -> bool:
        """Go on without the memory if that is allowed and new, and say whether it was."""
        if self._is_digital or not self._is_allowed:
            return False
        self._iterates.fell_back, self._trial_steps = True, 0
        return True

    def review_refinement(self, pace: float, goal: float, inner_steps: float) -> None:
        """Take the factor by which the residual just fell, and that by which it must still fall."""
        judge = self._iterates.judge
        if not judge.memory_helps:
            self.give_up()
            return
        if self._iterates.refinements < VERDICT_CALLS or not 0 < pace <= 1:
            return
        to_go = math.log(goal) / min(math.log(pace), -1e-9)
        # Digital GMRES needs about as many steps as one inner solve, at the least.
        if to_go > max(self._next_look, min(inner_steps, _SLOW)):
            steps = int(min(to_go, _LOOK_AHEAD))  # a later dip could not pay
            self._dip = self._look_ahead(steps)
            self._next_look = math.inf if self._dip or steps == _LOOK_AHEAD else 2 * steps
        if self._dip and to_go > self._dip.break_even:
            self._trial_steps = self._dip.step + _TRIAL_BEYOND_DIP
            self._unscaling.is_on = self._dip.is_unscaled
            self._deepest, self._dip = self._dip.coupling, None

    def review_digital_step(self, couplings: Array, pace: float, is_solved: bool) -> None:
        self._unscaling.review_step(pace)
        if not self._trial_steps:
            return
        self._trial_steps -= 1
        self._largest = max(self._largest, coupling := float(couplings.max()))
        if is_solved or _has_collapsed(coupling, self._largest, self._iterates.judge.usual_error):
            self.give_up()
            if not _rows_repeat(self._system):  # a change of directions would put off their end
                self._unscaling.begin_contest()
        elif coupling < min(self._deepest / 2, _DIP * self._largest):  # a collapse may be under way
            self._deepest, self._trial_steps = coupling, max(self._trial_steps, _TRIAL_BEYOND_DIP)
        elif not self._trial_steps:
            self._unscaling.is_on = False

    def _look_ahead(self, steps: int) -> _Dip | None:
        forms = (False, True) if self._unscaling.is_mild else (False,)
        dips = (self._find_dip(steps, is_unscaled) for is_unscaled in forms)
        return min(filter(None, dips), key=lambda dip: dip.share, default=None)

    def _find_dip(self, steps: int, is_unscaled: bool) -> _Dip | None:
        """Run the Arnoldi process on the memory, until its couplings collapse or dip and rise."""
        like, error = self._iterates.x[:1], self._iterates.judge.usual_error
        probe = np.random.default_rng(0).normal(size=like.shape).astype(like.dtype)
        arnoldi = Arnoldi(divide(probe, norms(probe)), steps, is_precise=False)
        rebound = _SLIGHT_REBOUND if _rows_repeat(self._system) else _REBOUND
        largest, dip = 0.0, _Dip(0, math.inf, math.inf)
        for step in range(1, steps + 1):
            direction = self._unscaling.apply(arnoldi.newest, always=is_unscaled)
            arnoldi.add(self._system.analog.multiply(direction))
            largest = max(largest, coupling := float(arnoldi.couplings[0]))
            if coupling > rebound * dip.coupling:
                return dip
            if _has_collapsed(dip.coupling, largest, error):  # after outliers, the rest takes time
                return dip._replace(break_even=dip.step + _SLOW)
            if coupling < min(dip.coupling, _DIP * largest):
                dip = _Dip(step, coupling, step + 1, coupling / largest, is_unscaled)
        return None


def _has_collapsed(coupling: float, largest: float, error: float) -> bool:
    return coupling <= min(_COLLAPSE * largest, 2 * error)


def _rows_repeat(system: System) -> bool:
    """Whether the rows come in a few common kinds, as in identical blocks. One is a stencil."""
    counts = np.unique(np.float32(system.analog.row_scales), return_counts=True)[1]
    return len(counts) > 1 and bool(counts.min() * _LOOK_AHEAD >= counts.sum())
