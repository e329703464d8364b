"""Refinement with a factorisation that is inexact, because it was rounded or is out of date."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from memsolve._checks import Array

#: Beyond this many steps, a more precise factorisation or none at all is the cheaper.
MOST_REFINEMENTS = 40
_TRIAL_STEPS = 8


def accelerated_refinement(
    multiply: Callable[[Array], Array], solve: Callable[[Array], Array], b: Array
) -> Iterator[Array]:
    """Yield iterates that minimise the residual over all corrections so far.

    This is GMRES in the form of generalised conjugate residuals, which lets `solve` round.
    """
    x, residual = np.zeros_like(b), b
    pairs: list[tuple[Array, Array]] = []
    while True:
        correction = solve(residual)
        product = multiply(correction)
        for earlier, its_product in pairs:
            overlap = np.vdot(its_product, product)
            correction, product = correction - overlap * earlier, product - overlap * its_product
        length = np.linalg.norm(product)
        correction, product = correction / length, product / length
        pairs.append((correction, product))
        step = np.vdot(product, residual)
        x, residual = x + step * correction, residual - step * product
        yield x


def can_arrive(residuals: Sequence[float], tolerance: float, most: int = MOST_REFINEMENTS) -> bool:
    """Whether twice the recent rate would reach the tolerance within `most` steps."""
    steps_left = most + 1 - len(residuals)
    if len(residuals) <= _TRIAL_STEPS:
        return steps_left > 0
    factor = min(1, residuals[-1] / residuals[-1 - _TRIAL_STEPS // 2]) ** (2 / _TRIAL_STEPS)
    return steps_left > 0 and residuals[-1] * factor ** (2 * steps_left) <= tolerance
