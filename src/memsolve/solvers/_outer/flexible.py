"""The default outer method: restarted flexible GMRES, or flexible CG for least squares.

Each takes the best combination of all corrections of a cycle, so a poor one cannot undo a good one.
A cycle ends when its running residual is within the tolerance, or sinks into the noise floor of the
outer memory. A product on the host then checks it.
"""

from functools import partial

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar import MemoryFaultError
from memsolve.solvers._inner.preconditioner import Preconditioner
from memsolve.solvers._outer.iterates import Iterates, Observer
from memsolve.solvers._outer.products import OuterProducts
from memsolve.solvers._solution import Status
from memsolve.solvers._systems.square import Correction, Subspace, System
from memsolve.solvers._vectors import add, divide, safe_norms

#: Numbers that one cycle of a whole stack may store: 1 GiB if they are real.
_CYCLE_ENTRIES = 2**27
_SHORTEST_CYCLE, _GOOD_CYCLE, _LONGEST_CYCLE = 20, 200, 2000
#: A cycle has stalled if it leaves more than this share of its residual.
_STALLED = 0.95
#: Below this share of its start, a running residual is only rounding error.
_EXHAUSTED = 1e-15
_TRIES_AT_ROUNDING_FLOOR = 3


def stack_height(size: int) -> int:
    """How many systems to solve in step, so that each still has a cycle of good length."""
    steps = min(size, _GOOD_CYCLE)
    return max(1, _CYCLE_ENTRIES // (2 * steps * (size + steps)))


def _cycle_length(systems: int, size: int) -> int:
    # Two bases of length × size, and two small factors of length × length.
    length = int((np.sqrt(size**2 + 2 * _CYCLE_ENTRIES / systems) - size) / 2)
    return min(size, _LONGEST_CYCLE, max(_SHORTEST_CYCLE, length))


class FlexibleMethod:
    """One solve of a stack of systems."""

    def __init__(
        self,
        system: System,
        iterates: Iterates,
        preconditioner: Preconditioner,
        products: OuterProducts,
        observe: Observer,
        *,
        may_fall_back: bool,
    ) -> None:
        self._system, self._iterates, self._observe = system, iterates, observe
        self._preconditioner, self._products = preconditioner, products
        self._may_fall_back = may_fall_back

    def run(self) -> None:
        iterates = self._iterates
        tries = np.zeros(len(iterates.norms), int)
        while (active := iterates.unfinished()).size:
            start, course = iterates.point.rows(active), self._course
            before = self._scaled_norms(active)
            if not (is_usable := (before > 0) & np.isfinite(before)).all():
                if not self._change_system():  # x is beyond float64
                    iterates.finish(active[~is_usable], Status.DIVERGED)
                continue
            claims = self._cycle(active)

            is_open = np.array([iterates.statuses[system] is None for system in active])
            if not is_open.any() or iterates.is_out_of_refinements:
                continue
            left = self._scaled_norms(active) / before
            # Where only rounding error refutes a cycle's claim, a fresh try may still get through.
            floors = self._system.rounding_floors(start, iterates.problem.units[active])
            is_at_floor = claims & (before <= floors)
            tries[active] += is_at_floor & ~(left < 0.5)
            iterates.finish(active[tries[active] >= _TRIES_AT_ROUNDING_FLOOR], Status.STAGNATED)
            is_open &= ~is_at_floor
            if self._course == course:  # or else the cycle was cut short
                self._products.review_cycle(left[is_open])
            if (is_stalled := is_open & ~(left < _STALLED)).any():
                is_worse = is_stalled & ~(left <= 1)
                iterates.take(active[is_worse], start.rows(is_worse))
                if not (self._change_system() or self._course != course or self._fall_back()):
                    iterates.finish(active[is_stalled], Status.STAGNATED)

    @property
    def _uses_memory(self) -> bool:
        return self._system.inner is not None and not self._iterates.fell_back

    @property
    def _course(self) -> tuple[bool, bool]:
        return self._uses_memory, self._products.uses_memory

    def _fall_back(self) -> bool:
        """Go on without the memory if that is allowed and new, and say whether it was."""
        is_possible = self._uses_memory and self._may_fall_back
        self._iterates.fell_back |= is_possible
        return is_possible

    def _change_system(self) -> bool:
        successor = self._system.successor()
        self._system = successor or self._system
        return successor is not None

    def _cycle(self, systems: Array) -> Array:
        """Run one cycle, and return which of `systems` it claims to have solved."""
        iterates, active = self._iterates, systems
        starts = self._system.right_hand_sides(iterates.point, active)
        sizes, length = safe_norms(starts), _cycle_length(*starts.shape)
        space = self._system.subspace(divide(starts, sizes), length)
        estimates = iterates.point.norms[active]
        factors = estimates / self._system.test_norms(space.running_residuals)
        error, course = self._products.begin_cycle(self._system, rounds=True), self._course
        claims = np.zeros(len(iterates.norms), bool)

        while active.size:
            limits = iterates.problem.limits[active]
            try:
                self._extend(space, goal=float((limits / estimates.max(axis=1)).min()) / 3)
            except MemoryFaultError:
                if space.steps:
                    self._conclude(space, np.ones(len(active), bool), active, sizes, estimates)
                if not self._fall_back():
                    iterates.finish(systems, Status.MEMORY_FAULT)
                break
            estimates = factors * self._system.test_norms(space.running_residuals)
            iterates.count_refinement()
            iterates.history[-1][active] = estimates[:, 0]
            claims[active] = (estimates.max(axis=1) <= limits) | (space.residual_norms < _EXHAUSTED)

            # Digital steps make a Krylov space only in a cycle that has no noisy directions.
            must_restart = space.steps == length or self._course != course
            done = claims[active] | space.broke_down | must_restart | iterates.is_out_of_refinements
            if error:
                done |= space.residual_norms <= error * space.solution_norms
            if done.any():
                self._conclude(space, done, active, sizes, estimates)
                space.keep(~done)
                active, sizes, estimates, factors = (
                    each[~done] for each in (active, sizes, estimates, factors)
                )
            self._observe(iterates, partial(self._current_x, space, active, sizes))
        return claims[systems]

    def _extend(self, space: Subspace, goal: float) -> None:
        """Add one direction for each system."""
        system, estimator = self._system, self._preconditioner.estimator
        multiply, rounded = self._products.multiply, self._products.rounded
        if system.inner is None or not self._uses_memory:
            space.extend(rounded(space.newest), multiply)
            return
        vectors, analog = self._preconditioner.apply_to_units(system, space.newest, goal)
        lengths = safe_norms(vectors)
        directions = rounded(divide(vectors, lengths))
        exact = space.extend(directions, multiply)
        correction = Correction(directions, None if analog is None else divide(analog, lengths))
        estimator.learn(system.inner, correction, exact, np.sign(lengths))
        if estimator.finds_memory_useless:
            self._fall_back()

    def _conclude(
        self, space: Subspace, done: Array, active: Array, sizes: Array, estimates: Array
    ) -> None:
        """Move the systems that are `done` to the best solutions in their spaces."""
        iterates, which = self._iterates, slice(None) if done.all() else done
        origins, before = iterates.point.x[active], iterates.norms[active]

        def move(which: Array | slice, solutions: Array) -> None:
            x = self._moved(origins[which], active[which], solutions, sizes[which])
            iterates.move_to(active[which], x)
            self._system.record(active[which], solutions, sizes[which])

        move(which, space.solutions(which))
        is_refuted = iterates.norms[active] > np.maximum(2 * estimates.max(axis=1), 1e-3 * before)
        for index in np.flatnonzero(done & is_refuted):
            is_open = iterates.statuses[active[index]] is None
            if is_open and (safer := space.safer_solution(int(index))) is not None:
                move(slice(index, index + 1), safer)

    def _current_x(self, space: Subspace, active: Array, sizes: Array) -> Array:
        x = self._iterates.point.x.copy()
        if active.size:
            x[active] = self._moved(x[active], active, space.solutions(), sizes)
        return x

    def _moved(self, x: Array, which: Array, solutions: Array, sizes: Array) -> Array:
        units = self._iterates.problem.units[which]
        return add(x, sizes * units, self._system.corrections(solutions))

    def _scaled_norms(self, which: Array) -> Array:
        return safe_norms(self._system.right_hand_sides(self._iterates.point, which))
