"""The paper's outer loop: iterative refinement (its Fig. 1b)."""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar import MemoryFaultError
from memsolve.solvers._inner.preconditioner import Preconditioner
from memsolve.solvers._outer.iterates import Iterates, Observer
from memsolve.solvers._outer.products import OuterProducts
from memsolve.solvers._solution import Status
from memsolve.solvers._systems.base import System
from memsolve.solvers._vectors import apply_diagonal, minus, plus, safe_norms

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
    """Repeat: r = b − Ax exactly, solve Az = r roughly, x += z.

    With an outer memory, r is updated on that until it is small, stops falling or is only noise.
    """
    (weights,) = system.residual_weights()

    def cycle(active: Array) -> None:
        x, residuals = iterates.point.x.copy(), system.right_hand_sides(iterates.point, active)
        error, floors = products.begin_cycle(system), np.zeros(len(active))
        before, is_due = iterates.norms[active], False
        while not is_due:
            correction = preconditioner.apply(system, residuals)
            lengths = safe_norms(correction.vectors)
            x[active] = plus(x[active], system.corrections(correction.vectors))
            if products.uses_memory:
                left = minus(residuals, products.multiply(correction.vectors))
                estimates, floors = (
                    safe_norms(apply_diagonal(left, weights)),
                    floors + error * lengths,
                )
                iterates.count_refinement(active, estimates)
                norms = safe_norms(left)
                is_useful = (floors < norms) & (norms < safe_norms(residuals))
                is_useful &= estimates > iterates.problem.limits[active]
                is_due = (
                    not (is_useful.any() and products.uses_memory) or iterates.is_out_of_refinements
                )
                if is_due:
                    iterates.move_to(active, x[active])
            else:
                iterates.count_refinement(active)
                iterates.move_to(active, x[active])
                left, is_due = system.right_hand_sides(iterates.point, active), True
            observe(iterates, (lambda: iterates.point.x) if is_due else (lambda: x))
            if system.inner is not None:
                exact = minus(residuals, left)
                preconditioner.estimator.learn(system.inner, correction, exact, lengths)
            residuals = left
        is_open = iterates.norms[active] > iterates.problem.limits[active]
        products.review_cycle((iterates.norms[active] / before)[is_open])

    # Progress counts from the first iterate, which may well have a larger residual than x0.
    milestones = np.full(len(iterates.norms), np.inf)
    waited = np.zeros(len(milestones), int)
    while (active := iterates.unfinished()).size:
        try:
            cycle(active)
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
