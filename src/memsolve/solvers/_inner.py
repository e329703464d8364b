"""What inner solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.solvers._system import AnalogMatrix


class Stopping(NamedTuple):
    """An inner solve may end before its last step, once ‖r‖ ≤ max(goal, floor·‖z‖)."""

    goal: float = 1e-15
    floor: float = 0.0
    #: Whether CG ends at negative curvature, where the paper's listing goes on.
    needs_definite: bool = False

    def is_met(self, step: int, residuals: Array, sizes: Array) -> Array:
        # One step would only rescale the residual, and so learn nothing from the memory.
        return residuals <= np.maximum(self.goal, self.floor * sizes if step > 1 else 0)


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
