"""Flexible CG on the normal equations, around plain CG on the memory's version of them.

Each correction is made conjugate to all earlier ones of its cycle, and gets the step that is best
for the true problem, so a poor correction cannot undo a good one.

A wide matrix takes the dual form (AAᴴ + damp²)·y = b with x = Aᴴy. That x is the shortest
solution, which noise would otherwise leave. The dual form has no solution if b is out of reach of
A; the solve then goes on with exact products, which keep x shortest too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._least_squares.fits import Fits
from memsolve.solvers._least_squares.matrices import AnalogRectangle, ExactRectangle, NormalMatrix
from memsolve.solvers._solution import USELESS, Status
from memsolve.solvers._vectors import (
    add,
    combine,
    divide,
    dots,
    minus,
    norms,
    overlaps,
    plus,
    safe_norms,
    weigh,
)

#: Numbers that one cycle of a whole stack may store, as in the default outer method.
CYCLE_ENTRIES, GOOD_CYCLE = 2**27, 200
_MOST_INNER_STEPS, _ROUGHEST_INNER_RESIDUAL = 100, 0.05
#: A cycle has stalled if it leaves more than this share of the normal residual.
_STALLED = 0.95
#: Below this share of what it began with, a residual or a direction is only rounding error.
_EXHAUSTED = 1e-14
_BLOW_UP = 1e3
_MEASUREMENTS = 3


@dataclass(frozen=True, eq=False)
class FitSystem:
    exact: ExactRectangle
    analog: AnalogRectangle | None
    damp: float
    scales: Array  # which give the normal matrix a diagonal of ones; the dual one, if A is wide


class FlexibleCG:
    """One solve of a stack of problems. `report` gets a function for x after each refinement."""

    def __init__(
        self,
        system: FitSystem,
        fits: Fits,
        may_fall_back: bool,
        report: Callable[[Callable[[], Array]], None],
    ) -> None:
        self._system, self._fits, self._report = system, fits, report
        self._analog, self._may_fall_back = system.analog, may_fall_back
        self._normal = NormalMatrix(system.exact, system.scales, system.damp, is_dual=False)
        rows, columns = system.exact.matrix.shape
        if rows < columns:
            self._y = np.zeros_like(fits.residuals)
            self._normal = self._unscaled() if fits.x.any() else replace(self._normal, is_dual=True)
        self.fell_back = False
        #: Norms of the errors of some of the memory's products, and of those products.
        self.measurements: list[tuple[float, float]] = []

    def run(self) -> None:
        fits = self._fits
        while (active := fits.unfinished()).size:
            before, had_fallen_back = fits.norms[active], self.fell_back
            try:
                expected_success = self._cycle(active)
            except MemoryFaultError:
                if not self._fall_back():
                    fits.finish(active, Status.MEMORY_FAULT)
                continue
            if fits.is_out_of_refinements:
                continue
            is_stuck = ~(fits.norms[active] < _STALLED * before)
            is_stuck &= [fits.statuses[system] is None for system in active]
            # Only rounding error can refute a cycle's estimate.
            fits.finish(active[is_stuck & expected_success], Status.STAGNATED)
            stalled = active[is_stuck & ~expected_success]
            if stalled.size and not self._change_course(had_fallen_back):
                fits.finish(stalled, Status.STAGNATED)

    def _cycle(self, systems: Array) -> Array:
        """Run one cycle from the best fits, and return which of them it expected to solve."""
        fits, N, active = self._fits, self._normal, systems
        expected_success = np.zeros(len(fits.norms), bool)
        s = weigh(self._start(active), N.scales)
        u, x = np.zeros_like(s), fits.x[active]  # u is the move in the scaled unknowns
        first = lowest = self._estimate(s)
        length = min(s.shape[1] + 5, max(GOOD_CYCLE, CYCLE_ENTRIES // (2 * s.size)))
        Z, W = np.empty((2, len(s), length, s.shape[1]), s.dtype)
        estimates = fits.norms[active]

        for step in range(length):
            z = self._correct(s, goal=float((fits.tolerances[active] / estimates).min()) / 10)
            z = divide(z, safe_norms(z))
            for _ in range(2 if step else 0):
                z = minus(z, combine(overlaps(W[:, :step], z), Z[:, :step]))
            w, images, curvatures = N.multiply(z)
            self._measure(z, images)
            is_lost = ~(curvatures > _EXHAUSTED**2)
            sizes = np.where(is_lost, np.inf, np.sqrt(curvatures))
            Z[:, step], W[:, step] = divide(z, sizes), divide(w, sizes)
            alpha = dots(z, s) / sizes**2
            u, s = add(u, alpha, z), add(s, -alpha, w)
            if N.is_dual:
                x = add(x, alpha, images)

            left = self._estimate(s)
            lowest, estimates = np.minimum(lowest, left), fits.norms[active] * (left / first)
            fits.history.append(fits.history[-1].copy())
            fits.history[-1][active] = estimates
            is_solved = (estimates <= fits.tolerances[active]) | (left < _EXHAUSTED * first)
            expected_success[active] = is_solved
            is_lost |= ~(left < _BLOW_UP * lowest) if N.is_dual else ~np.isfinite(left)
            done = is_solved | is_lost | (step == length - 1) | fits.is_out_of_refinements
            if done.any():
                self._conclude(active[done], u[done], x[done])
                state = active, s, u, x, first, lowest, estimates
                active, s, u, x, first, lowest, estimates = (each[~done] for each in state)
                # Copying only what is in use leaves the rest of the storage untouched.
                kept = np.empty((2, len(s), *Z.shape[1:]), s.dtype)
                kept[:, :, : step + 1] = Z[~done, : step + 1], W[~done, : step + 1]
                Z, W = kept
            self._report(lambda a=active, u=u, x=x: self._current_x(a, u, x))  # type: ignore[misc]
            if not active.size:
                break
        return expected_success[systems]

    def _correct(self, s: Array, goal: float) -> Array:
        """Solve the normal equations roughly, by CG on the memory."""
        if self._analog is None:
            return s
        self._analog.memory.calibrate()
        # The residual need sink no further than into the memory's error.
        limit = (
            max(goal, min(self.product_error / 2, _ROUGHEST_INNER_RESIDUAL))
            if self.measurements
            else 0.01
        )
        z = _conjugate_gradients(
            replace(self._normal, A=self._analog), divide(s, safe_norms(s)), limit
        )
        if not np.isfinite(z).all():
            raise MemoryFaultError("the memory's products overflowed")
        if not z.any():
            self.measurements.append((1.0, 1.0))
            if self._fall_back():
                return s
        return z

    @property
    def product_error(self) -> float:
        return relative_error(self.measurements)

    def _measure(self, z: Array, images: Array) -> None:
        """Compare the memory with exact products that have been paid for already."""
        if self._analog is None or len(self.measurements) > _MEASUREMENTS:
            return
        N, fits = self._normal, self._fits
        there = self._analog.multiply_adjoint if N.is_dual else self._analog.multiply
        trials = [(there(weigh(z, N.scales)), images, z)]
        if not self.measurements and not fits.x.any():
            # Corrections favour what A nearly annuls, where any error looks large. b does not.
            weights = self._unscaled().scales if N.is_dual else N.scales
            analog = self._analog.multiply_adjoint(fits.residuals)
            trials.append((weigh(analog, weights), weigh(fits.normals, weights), fits.residuals))
        for analog, exact, inputs in trials:
            if length := float(norms(inputs).sum()):
                error, size = (float(norms(each).sum()) for each in (minus(analog, exact), exact))
                self.measurements.append((error / length, size / length))
        if self.product_error > USELESS:
            self._fall_back()

    def _start(self, active: Array) -> Array:
        fits, damp = self._fits, self._system.damp
        if not self._normal.is_dual:
            return fits.normals[active]
        return minus(fits.residuals[active], weigh(weigh(self._y[active], damp), damp))

    def _estimate(self, s: Array) -> Array:
        """Return norms that fall as the normal residuals do: exactly so, unless in dual form."""
        scales = self._normal.scales
        return safe_norms(weigh(s, 1 / np.where(scales > 0, scales, np.inf)))

    def _fit(self, u: Array, x: Array) -> Array:
        return x if self._normal.is_dual else plus(x, weigh(u, self._normal.scales))

    def _conclude(self, which: Array, u: Array, x: Array) -> None:
        is_better = self._fits.try_out(which, self._fit(u, x))
        if self._normal.is_dual:
            moved = which[is_better]
            self._y[moved] = plus(self._y[moved], weigh(u[is_better], self._normal.scales))

    def _current_x(self, active: Array, u: Array, x: Array) -> Array:
        current = self._fits.x.copy()
        current[active] = self._fit(u, x)
        return current

    def _change_course(self, had_fallen_back: bool) -> bool:
        """After a stalled cycle, leave the memory or the dual form, if there is either to leave."""
        was_dual = self._normal.is_dual
        self._fall_back()
        if was_dual and self._analog is None:
            self._normal = self._unscaled()
            return True
        return self.fell_back != had_fallen_back

    def _fall_back(self) -> bool:
        if self._analog is None or not self._may_fall_back:
            return False
        self._analog, self.fell_back = None, True
        return True

    def _unscaled(self) -> NormalMatrix:
        """The form for a wide matrix that is not dual. Scaled columns would lengthen x."""
        exact, scales = self._system.exact, self._system.scales
        smallest = scales[scales > 0].min() if scales.any() else 1.0
        return NormalMatrix(
            exact, np.full(exact.matrix.shape[1], smallest), self._system.damp, False
        )


def relative_error(measurements: list[tuple[float, float]]) -> float:
    size = sum(size for _, size in measurements)
    return sum(error for error, _ in measurements) / size if size else math.nan


def _conjugate_gradients(N: NormalMatrix, r: Array, limit: float) -> Array:
    """Approximate z in Nz = r for a stack of r of norm 1, until each residual is within `limit`."""
    corrections, running = np.zeros_like(r), np.arange(len(r))
    z, v, r_r = np.zeros_like(r), r, dots(r, r).real
    for _ in range(min(_MOST_INNER_STEPS, 3 * r.shape[1])):
        w, _, curvatures = N.multiply(v)
        alpha = r_r / np.where(curvatures > 0, curvatures, np.inf)
        z, r = add(z, alpha, v), add(r, -alpha, w)
        corrections[running] = z
        previous, r_r = r_r, dots(r, r).real
        v = add(r, r_r / previous, v)
        if (done := ~(r_r > limit**2) | (alpha == 0)).all():
            break
        if done.any():
            running, z, r, v, r_r = (each[~done] for each in (running, z, r, v, r_r))
    return corrections
