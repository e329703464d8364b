"""The paper's outer loop: iterative refinement (its Fig. 1b)."""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar import MemoryFaultError
from memsolve.solvers._inner.preconditioner import Preconditioner
from memsolve.solvers._outer.iterates import Iterates, Observer
from memsolve.solvers._outer.products import OuterProducts
from memsolve.solvers._solution import Status
from memsolve.solvers._systems.square import System
from memsolve.solvers._vectors import minus, plus, safe_norms

#: Checks within which the residual must fall by `_PROGRESS`. It need not fall at each.
_PATIENCE, _PROGRESS = 15, 0.99
_BLOW_UP = 1e6


def refine(
    system: System,
    iterates: Iterates,
    preconditioner: Preconditioner,
    products: OuterProducts,
    observe: Observer,
) -> None:
    """Repeat: r = b − Ax exactly, solve Az = r roughly, x += z."""
    # Progress counts from the first iterate, which may well have a larger residual than x0.
    milestones = np.full(len(iterates.norms), np.inf)
    waited = np.zeros(len(milestones), int)
    while (active := iterates.unfinished()).size:
        try:
            _cycle(system, iterates, preconditioner, products, observe, active)
        except MemoryFaultError:
            iterates.finish(active, Status.MEMORY_FAULT)
            return
        norms = iterates.norms
        has_progressed = norms < _PROGRESS * milestones
        milestones = np.where(has_progressed, norms, milestones)
        waited = np.where(has_progressed, 0, waited + 1)
        has_given_up = (waited >= _PATIENCE) | (norms > _BLOW_UP * milestones)
        has_grown = (norms > 2 * milestones) & (norms > iterates.history[0])
        iterates.finish(np.flatnonzero(has_given_up & has_grown), Status.DIVERGED)
        iterates.finish(np.flatnonzero(has_given_up), Status.STAGNATED)


def _cycle(
    system: System,
    iterates: Iterates,
    preconditioner: Preconditioner,
    products: OuterProducts,
    observe: Observer,
    active: Array,
) -> None:
    """Refine once, or on an outer memory until r is small, stops falling or is only noise."""
    x, residuals = iterates.point.x.copy(), system.right_hand_sides(iterates.point, active)
    before, limits = iterates.norms[active], iterates.problem.limits[active]
    error, floors, goes_on = products.begin_cycle(system), np.zeros(len(active)), True
    while goes_on:
        correction = preconditioner.apply(system, residuals)
        lengths = safe_norms(correction.vectors)
        x[active] = plus(x[active], system.corrections(correction.vectors))
        iterates.count_refinement()
        goes_on = has_fallen = False
        if products.uses_memory:
            left = minus(residuals, products.multiply(correction.vectors))
            estimates = iterates.history[-1][active] = system.test_norms(left)[:, 0]
            norms, floors = safe_norms(left), floors + error * lengths
            has_fallen = all(norms < safe_norms(residuals))
            is_open = all((norms > floors) & (estimates > limits))
            goes_on = has_fallen and is_open and not iterates.is_out_of_refinements
        if not goes_on:
            iterates.move_to(active, x[active])
            x = iterates.point.x
        if not has_fallen:
            left = system.right_hand_sides(iterates.point, active)
        observe(iterates, x.copy)
        if system.inner is not None:
            preconditioner.estimator.learn(
                system.inner, correction, minus(residuals, left), lengths
            )
        residuals = left
    after = iterates.norms[active]
    products.review_cycle((after / before)[after > limits])
