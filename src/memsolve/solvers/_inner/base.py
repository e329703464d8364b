"""What inner solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._sealed import Sealed
from memsolve.solvers._systems.programmed import AnalogOperator

#: An inner solve ends when the noise floor is this many times its residual, or passes the limit.
_FLOOR_OVER_RESIDUAL, _HIGHEST_FLOOR = 1.5, 0.4


class Stopping(NamedTuple):
    """When an inner solve ends before its last step.

    If products err by ε on a unit vector, the true residual of a correction z is uncertain by
    ε·‖z‖, the *noise floor*. Steps below it only fit the memory's errors.
    """

    goal: float = 1e-15
    #: ε, if the solve should heed the noise floor.
    error: float = 0.0
    #: Whether CG ends at negative curvature, where the paper's listing goes on.
    needs_definite: bool = False
    #: Whether GMRES also ends when its residual levels off.
    ends_on_plateau: bool = False

    def check(self, step: int, residuals: Array, corrections: Array) -> tuple[Array, Array]:
        """Take the norms, and return which systems are solved and which must be cut short."""
        # One step would only rescale the residual, and so learn nothing from the memory.
        floor = (self.error if step > 1 else 0.0) * corrections
        is_solved = residuals <= np.maximum(self.goal, floor / _FLOOR_OVER_RESIDUAL)
        return is_solved, floor > _HIGHEST_FLOOR


class InnerResult:
    """The corrections of a stack of systems, gathered as each of them ends."""

    def __init__(self, residuals: Array) -> None:
        self.corrections = np.zeros_like(residuals)
        #: As the memory's products have them; None from a solver that keeps no residual.
        self.residuals: Array | None = None
        self.is_indefinite = self.is_cut_short = False
        self._running = np.arange(len(residuals))

    def retire(self, done: Array, corrections: Array, residuals: Array) -> bool:
        """Take the outcome of those running systems that are `done`. Were they the last?"""
        if self.residuals is None:
            self.residuals = np.empty_like(self.corrections)
        self.corrections[self._running[done]] = corrections
        self.residuals[self._running[done]] = residuals
        self._running = self._running[~done]
        return not self._running.size


class InnerSolver(Sealed, ABC):
    @abstractmethod
    def _run(self, A: AnalogOperator, r: Array, stopping: Stopping) -> InnerResult:
        """Approximate z in Az = r from z = 0, for a stack of r of norm 1."""


@dataclass(frozen=True)
class KrylovSolver(InnerSolver):
    steps: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checks.integer("steps", self.steps, 1))
