"""The paper's outer loop: iterative refinement (its Fig. 1b)."""

import numpy as np

from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._inner.corrector import Corrector
from memsolve.solvers._outer.iterates import Iterates
from memsolve.solvers._solution import Status
from memsolve.solvers._system import System
from memsolve.solvers._vectors import minus, plus

#: Refinements within which the residual must fall by `_PROGRESS`. It need not fall at each.
_PATIENCE, _PROGRESS = 15, 0.99
_BLOW_UP = 1e6


def refine(system: System, iterates: Iterates, inner: InnerSolver | None) -> None:
    """Repeat: r = b − Ax exactly, solve Az = r roughly, x += z."""
    corrector, scaling = Corrector(system, inner, iterates.judge, recovers=False), system.scaling
    # Progress counts from the first iterate, which may well have a larger residual than x0.
    milestones = np.full(len(iterates.norms), np.inf)
    waited = np.zeros(len(milestones), int)

    while (active := iterates.unfinished()).size:
        residuals = scaling.scale_residuals(iterates.residuals[active])
        try:
            correction = corrector.correct(residuals)
        except MemoryFaultError:
            iterates.finish(active, Status.MEMORY_FAULT)
            return
        iterates.begin_refinement()
        moves = scaling.unscale_corrections(correction.vectors)
        iterates.move_to(active, plus(iterates.x[active], moves))
        iterates.report(lambda: iterates.x)
        if system.analog.memory is not None:
            exact = minus(residuals, scaling.scale_residuals(iterates.residuals[active]))
            iterates.judge.learn(correction, exact)

        norms = iterates.norms
        has_progressed = norms < _PROGRESS * milestones
        milestones = np.where(has_progressed, norms, milestones)
        waited = np.where(has_progressed, 0, waited + 1)
        has_given_up = (waited >= _PATIENCE) | (norms > _BLOW_UP * milestones)
        has_grown = (norms > 2 * milestones) & (norms > iterates.history[0])
        iterates.finish(np.flatnonzero(has_given_up & has_grown), Status.DIVERGED)
        iterates.finish(np.flatnonzero(has_given_up), Status.STAGNATED)
