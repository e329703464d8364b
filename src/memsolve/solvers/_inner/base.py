"""What inner solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._sealed import Sealed
from memsolve.solvers._system import AnalogMatrix

# Products with relative error ε put an error of about ε·‖z‖ into a residual that starts at 1.
# Refining stops paying when that error is five times the residual, or a fifth of the start.
# Both were tuned on SuiteSparse matrices; the second keeps z out of spurious null spaces.
_ERROR_OVER_RESIDUAL, _ERROR_OVER_START = 5.0, 0.2


class Stopping(NamedTuple):
    """When an inner solve ends before its last step."""

    goal: float = 1e-15
    #: The relative error of the products, if the solve should heed it.
    error: float = 0.0
    #: The step from which GMRES also ends if its residual levels off; 0 for never.
    patience: int = 0
    #: Whether CG ends at negative curvature, where the paper's listing goes on.
    needs_definite: bool = False

    def is_met(self, step: int, residual_norms: Array, correction_norms: Array | float) -> Array:
        # One step would only rescale the residual, and so learn nothing from the memory.
        error = self.error * correction_norms if step > 1 else 0
        is_drowned = error > np.minimum(_ERROR_OVER_RESIDUAL * residual_norms, _ERROR_OVER_START)
        return is_drowned | (residual_norms <= self.goal)


class InnerResult:
    """The corrections of a stack of systems, gathered as each of them ends."""

    def __init__(self, residuals: Array) -> None:
        self.corrections = np.zeros_like(residuals)
        self.residuals = residuals.copy()  # as the memory's products have it
        self.is_indefinite = self.is_unfinished = False
        #: Vectors and their products, from a solver that keeps no residual to judge the memory by.
        self.witness: tuple[Array, Array] | None = None
        self._running = np.arange(len(residuals))

    def retire(self, done: Array, corrections: Array, residuals: Array) -> bool:
        """Take the outcome of those running systems that are `done`. Were they the last?"""
        self.corrections[self._running[done]] = corrections
        self.residuals[self._running[done]] = residuals
        self._running = self._running[~done]
        return not self._running.size


class InnerSolver(Sealed, ABC):
    @abstractmethod
    def _run(self, A: AnalogMatrix, r: Array, stopping: Stopping) -> InnerResult:
        """Approximate z in Az = r from z = 0, for a stack of r of norm 1."""


@dataclass(frozen=True)
class KrylovSolver(InnerSolver):
    steps: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checks.integer("steps", self.steps, 1))
