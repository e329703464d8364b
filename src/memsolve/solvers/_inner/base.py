"""What inner solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._sealed import Sealed
from memsolve.solvers._system import AnalogMatrix


class Stopping(NamedTuple):
    """When an inner solve ends before its last step.

    Products that err by `error` on a unit vector put a *doubt* of about error·‖z‖ into a residual
    that starts at 1. Steps that are lost in that doubt only fit the memory's errors.
    """

    goal: float = 1e-15
    #: The error of the products, if the solve should heed it.
    error: float = 0.0
    #: The solve has done what it can when the doubt is this many times its residual.
    doubt_over_residual: float = 1.0
    #: It is cut short at this doubt, which keeps z out of spurious null spaces.
    most_doubt: float = 1.0
    #: The step from which GMRES also ends if its residual levels off; 0 for never.
    patience: int = 0
    #: Whether CG ends at negative curvature, where the paper's listing goes on.
    needs_definite: bool = False

    def check(self, step: int, residuals: Array, corrections: Array) -> tuple[Array, Array]:
        """Take the norms, and return which systems are solved and which must be cut short."""
        # One step would only rescale the residual, and so learn nothing from the memory.
        doubt = (self.error if step > 1 else 0.0) * corrections
        is_solved = residuals <= np.maximum(self.goal, doubt / self.doubt_over_residual)
        return is_solved, doubt > self.most_doubt


class InnerResult:
    """The corrections of a stack of systems, gathered as each of them ends."""

    def __init__(self, residuals: Array) -> None:
        self.corrections = np.zeros_like(residuals)
        self.residuals = residuals.copy()  # as the memory's products have it
        self.steps = 0  # of the system that took most
        self.is_indefinite = self.is_cut_short = False
        #: Vectors and their products, from a solver that keeps no residual to judge the memory by.
        self.witness: tuple[Array, Array] | None = None
        self._running = np.arange(len(residuals))

    def retire(self, step: int, done: Array, corrections: Array, residuals: Array) -> bool:
        """Take the outcome of those running systems that are `done`. Were they the last?"""
        self.steps = step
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
