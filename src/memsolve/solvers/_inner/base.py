"""What inner solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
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

    def is_met(self, step: int, residual_norms: Array, correction_norms: Array) -> Array:
        # One step would only rescale the residual, and so learn nothing from the memory.
        error = self.error * correction_norms if step > 1 else 0
        is_drowned = error > np.minimum(_ERROR_OVER_RESIDUAL * residual_norms, _ERROR_OVER_START)
        return is_drowned | (residual_norms <= self.goal)


class InnerResult(NamedTuple):
    corrections: Array
    residuals: Array  # as the memory's products have it
    is_indefinite: Array

    @classmethod
    def empty(cls, residuals: Array) -> "InnerResult":
        return cls(np.zeros_like(residuals), residuals.copy(), np.zeros(len(residuals), bool))


@dataclass(frozen=True)
class InnerSolver(ABC):
    steps: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checks.integer("steps", self.steps, 1))

    @abstractmethod
    def _run(self, matrix: AnalogMatrix, residuals: Array, stopping: Stopping) -> InnerResult:
        """Approximate z in ``matrix @ z = r`` from z = 0, for a stack of r of norm 1."""
