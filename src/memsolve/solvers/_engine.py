"""A programmed matrix with its method: what `Solver` wraps, and what `cost` and sweeps use."""

import uuid
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._outer.driver import drive
from memsolve.solvers._outer.flexible import FlexibleGMRES
from memsolve.solvers._outer.iterates import Iterates
from memsolve.solvers._outer.refinement import refine
from memsolve.solvers._request import Request
from memsolve.solvers._setup.exact import ExactMatrix
from memsolve.solvers._setup.programming import Setup
from memsolve.solvers._solution import Solution
from memsolve.solvers._system import AnalogMatrix, System


@dataclass(frozen=True, eq=False)
class Engine:
    exact: ExactMatrix
    system: System
    setup: Setup
    memory: ComputationalMemory
    inner: InnerSolver | None
    outer: str
    fallback: bool
    #: The memory's count of programmed matrices, when it took this one.
    programs: int
    id: int = field(default_factory=lambda: uuid.uuid4().int)  # unlike id(), it survives pickling

    def run(self, request: Request, progress: bool = False) -> Solution:
        """Solve, and do not warn of a failure."""
        self.require_own_matrix()
        # An operator may rely on a threaded BLAS of its own.
        with nullcontext() if self.exact.is_operator else single_threaded_blas():
            found = drive(self._run_outer, self.system, self.exact, request, progress, self.id)
        is_unaided = self.outer == "refinement" and not np.any(self.system.analog.diagonal)
        return replace(found, _is_owed_to_memory=is_unaided and found.converged)

    def run_control(self, request: Request) -> Solution:
        """Solve with the same scaling and outer method, and with no memory or inner solver."""
        system = replace(self.system, analog=AnalogMatrix(None))
        return replace(self, system=system).run(request)

    def has_made(self, solution: Solution) -> bool:
        return solution.work._solver_id == self.id

    def require_own_matrix(self) -> None:
        if self.memory.counters.programs != self.programs:
            raise ValueError(
                "this solver's memory has since been programmed with another matrix; "
                "give each Solver a memory of its own"
            )

    def _run_outer(self, iterates: Iterates) -> None:
        if self.outer == "refinement":
            refine(self.system, iterates, self.inner)
        else:
            FlexibleGMRES(self.system, iterates, self.inner, self.fallback).run()
