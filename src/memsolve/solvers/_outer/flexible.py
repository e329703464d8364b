"""The default outer method: restarted flexible GMRES (Saad, 1993) around the inner solver.

It minimises the scaled residual over all corrections of a cycle, so a poor correction cannot
undo a good one. A cycle ends when its estimate of the caller's residual is within the tolerance,
and one more exact product then checks that.
"""

from functools import partial

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._arnoldi import Arnoldi
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._inner.corrector import Corrector
from memsolve.solvers._inner.judge import Correction
from memsolve.solvers._outer.fallback import Fallback
from memsolve.solvers._outer.iterates import Iterates
from memsolve.solvers._solution import Status
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, plus, safe_norms, scale, weigh

#: Numbers that one cycle of a whole stack may store: 1 GiB if they are real.
_CYCLE_ENTRIES = 2**27
_SHORTEST_CYCLE, _GOOD_CYCLE, _LONGEST_CYCLE = 20, 200, 2000
#: A cycle has stalled if it leaves more than this share of its residual.
_STALLED = 0.95
#: Below this share of its starting residual, a cycle's estimate is only rounding error.
_EXHAUSTED = 1e-15


def stack_height(size: int) -> int:
    """How many systems to solve in step, so that each still has a cycle of good length."""
    steps = min(size, _GOOD_CYCLE)
    return max(1, _CYCLE_ENTRIES // (2 * steps * (size + steps)))


def _cycle_length(systems: int, size: int) -> int:
    # Two bases of length × size, and two small factors of length × length.
    length = int((np.sqrt(size**2 + 2 * _CYCLE_ENTRIES / systems) - size) / 2)
    return min(size, _LONGEST_CYCLE, max(_SHORTEST_CYCLE, length))


class FlexibleGMRES:
    """One solve of a stack of systems."""

    def __init__(
        self, system: System, iterates: Iterates, inner: InnerSolver | None, may_fall_back: bool
    ) -> None:
        self._system, self._iterates = system, iterates
        self._corrector = Corrector(system, inner, iterates.judge, recovers=True)
        self._fallback = Fallback(
            system, iterates, is_allowed=may_fall_back, holds_trial=inner is None
        )
        self._weights = system.scaling.residual_weights()
        self._is_faulty = False

    def run(self) -> None:
        iterates, fallback = self._iterates, self._fallback
        misses = np.zeros(len(iterates.norms), int)
        while (active := iterates.unfinished()).size:
            used_memory = fallback.uses_memory
            before = self._scaled_norms(active)
            expected_success = self._cycle(active)
            if (used_memory and not fallback.uses_memory) or iterates.is_out_of_refinements:
                continue
            if self._is_faulty and not iterates.fell_back:
                iterates.finish(active, Status.MEMORY_FAULT)

            is_open = np.array([iterates.statuses[system] is None for system in active])
            left = self._scaled_norms(active) / before
            # Only rounding error can refute a cycle's estimate. A fresh try may still get through.
            misses[active] += expected_success & ~(left < 0.5)
            iterates.finish(active[misses[active] >= 3], Status.STAGNATED)
            stalled = active[is_open & ~expected_success & ~(left < _STALLED)]
            if stalled.size and not fallback.give_up():
                iterates.finish(stalled, Status.STAGNATED)

    def _cycle(self, systems: Array) -> Array:
        """Run one cycle, and return which of `systems` it expected to have solved."""
        iterates, fallback = self._iterates, self._fallback
        residuals = self._system.scaling.scale_residuals(iterates.residuals[systems])
        active, sizes = systems, safe_norms(residuals)
        expected_success = np.zeros(len(iterates.norms), bool)
        if not (is_usable := (sizes > 0) & np.isfinite(sizes)).all():
            iterates.finish(systems[~is_usable], Status.DIVERGED)  # x is beyond float64
            return ~expected_success[systems]
        length = _cycle_length(*residuals.shape)
        arnoldi = Arnoldi(divide(residuals, sizes), length)
        estimates, left = iterates.norms[active], arnoldi.newest

        while active.size:
            used_memory, before = fallback.uses_memory, arnoldi.residual_norms
            if not self._extend(arnoldi, self._goal(active, estimates) / 3):
                if arnoldi.steps:
                    self._conclude(arnoldi, np.ones(len(active), bool), active, sizes, estimates)
                break
            left = arnoldi.next_residuals(left)
            estimates = sizes * safe_norms(weigh(left, self._weights))
            iterates.begin_refinement()
            iterates.history[-1][active] = estimates

            is_solved = estimates <= iterates.tolerances[active]
            is_solved |= arnoldi.residual_norms < _EXHAUSTED
            expected_success[active] = is_solved
            pace = float((arnoldi.residual_norms / before).max())
            if used_memory:
                self._review_refinement(pace, max(_EXHAUSTED, self._goal(active, estimates)))
            else:
                fallback.review_digital_step(arnoldi.couplings, pace, bool(is_solved.all()))
            # Digital GMRES ends early only in a Krylov space that holds no noisy direction.
            has_left_memory = used_memory and not fallback.uses_memory
            must_restart = arnoldi.steps == length or has_left_memory
            done = is_solved | arnoldi.broke_down | must_restart | iterates.is_out_of_refinements
            starts_over = has_left_memory and fallback.forgets_progress
            if starts_over and not (is_solved.any() or iterates.is_out_of_refinements):
                iterates.history[-1][active] = iterates.norms[active]
                iterates.report(lambda: iterates.x)
                break
            if done.any():
                self._conclude(arnoldi, done, active, sizes, estimates)
                arnoldi.keep(~done)
                active, sizes, estimates, left = (
                    a[~done] for a in (active, sizes, estimates, left)
                )
            iterates.report(partial(self._current_x, arnoldi, active, sizes))
        return expected_success[systems]

    def _goal(self, active: Array, estimates: Array) -> float:
        """The factor by which the residuals must still fall."""
        return float((self._iterates.tolerances[active] / estimates).min())

    def _extend(self, arnoldi: Arnoldi, goal: float) -> bool:
        """Add one direction for each system. False: the memory failed, and none was added."""
        if self._fallback.uses_memory:
            try:
                correction = self._corrector.correct_units(arnoldi.newest, goal)
            except MemoryFaultError:
                self._note_fault()
                return False
            lengths = safe_norms(correction.vectors)
            directions = divide(correction.vectors, lengths)
            products = self._system.multiply_scaled(directions)
            unit = Correction(directions, divide(correction.products, lengths), correction.witness)
            self._iterates.judge.learn(unit, products, lengths=1.0 * (lengths > 0))
        else:
            directions = self._fallback.digital_directions(arnoldi.newest)
            products = self._system.multiply_scaled(directions)
        # An overflowing product counts as none, which ends the cycle.
        arnoldi.add(
            np.where(np.abs(products).max(axis=1, keepdims=True) < 1e150, products, 0), directions
        )
        return True

    def _review_refinement(self, pace: float, goal: float) -> None:
        inner_steps = self._corrector.steps / self._iterates.refinements
        try:
            self._fallback.review_refinement(pace, goal, inner_steps)
        except MemoryFaultError:
            self._note_fault()

    def _note_fault(self) -> None:
        self._is_faulty = True
        self._fallback.give_up()

    def _conclude(
        self, arnoldi: Arnoldi, done: Array, active: Array, sizes: Array, estimates: Array
    ) -> None:
        """Move the systems that are `done` to their minimisers."""
        iterates, which = self._iterates, slice(None) if done.all() else done
        origins, before = iterates.x[active], iterates.norms[active]
        moves = self._moves(arnoldi.solutions(which), sizes[which])
        iterates.move_to(active[which], plus(origins[which], moves))

        is_refuted = done & (iterates.norms[active] > np.maximum(2 * estimates, 1e-3 * before))
        for index in np.flatnonzero(is_refuted):
            one, steps = slice(index, index + 1), arnoldi.trusted_steps(int(index))
            if iterates.statuses[active[index]] is None and steps < arnoldi.steps:
                moves = self._moves(arnoldi.solutions(one, steps), sizes[one])
                iterates.move_to(active[one], plus(origins[one], moves))

    def _current_x(self, arnoldi: Arnoldi, active: Array, sizes: Array) -> Array:
        x = self._iterates.x.copy()
        if active.size:
            x[active] += self._moves(arnoldi.solutions(), sizes)
        return x

    def _moves(self, solutions: Array, sizes: Array) -> Array:
        return self._system.scaling.unscale_corrections(scale(solutions, sizes))

    def _scaled_norms(self, systems: Array) -> Array:
        residuals = self._iterates.residuals[systems]
        return safe_norms(self._system.scaling.scale_residuals(residuals))
