"""A programmed matrix with its method: what solvers wrap, and what `cost` and sweeps use."""

import uuid
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from memsolve._checks import Array, Matrix
from memsolve._entries import as_real
from memsolve._progress import progress_bar
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory, Counters
from memsolve.crossbar.internal import next_read_age
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._inner.estimator import product_error
from memsolve.solvers._inner.preconditioner import Preconditioner
from memsolve.solvers._outer.flexible import FlexibleMethod, stack_height
from memsolve.solvers._outer.iterates import Iterates, Observer
from memsolve.solvers._outer.products import OuterProducts
from memsolve.solvers._outer.refinement import refine
from memsolve.solvers._problems import Problem
from memsolve.solvers._request import Request, check_request
from memsolve.solvers._setup.programming import Setup, equilibrate, split_for_memory
from memsolve.solvers._setup.shifting import SHIFT_OPERATIONS
from memsolve.solvers._solution import Solution
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._systems.normal import Rectangle
from memsolve.solvers._systems.programmed import AnalogMatrix
from memsolve.solvers._systems.square import System
from memsolve.solvers._vectors import counting
from memsolve.solvers._work import Work


@dataclass(frozen=True, eq=False)
class SolverState:
    system: System | Rectangle
    setup: Setup
    outer_setup: Setup | None
    #: The arguments that would make the same solver on other memories, before any shift.
    options: dict[str, Any]
    inner: InnerSolver | None = None
    #: The factor by which a default inner solve need lower its residual, if noise allows more.
    inner_reduction: float = 0.0
    # Unlike id(), this survives pickling.
    id: int = field(default_factory=lambda: uuid.uuid4().int)

    @property
    def exact(self) -> ExactMatrix:
        return self.system.exact

    @property
    def memory(self) -> ComputationalMemory:
        return self.setup.memory

    @property
    def is_least_squares(self) -> bool:
        return isinstance(self.system, Rectangle)

    @property
    def damp(self) -> float:
        return self.options.get("damp", 0.0)

    def with_system(self, system: System | Rectangle, **options: Any) -> "SolverState":
        """Return the state of another solver on the same programmed memories."""
        self.require_own_matrix()
        return replace(self, system=system, options=self.options | options, id=uuid.uuid4().int)

    def request(self, b: Any, x0: Any, *stopping: Any) -> Request:
        """Check the arguments of `check_request` that follow the matrix."""
        return check_request(self.exact, b, x0, *stopping)

    def problem(self, request: Request) -> Problem:
        with np.errstate(all="ignore"):
            return self.system.problem(request)

    def stored_matrix(self) -> Matrix:
        """Return, made anew, the real matrix that the memory was given."""
        if isinstance(self.system, Rectangle):
            is_wide = self.system.row_norms is not None
            return as_real(equilibrate(self.exact.matrix, by_rows=is_wide)[0])
        parts = self.setup.stand_in, self.setup.preconditioner
        return as_real(split_for_memory(self.exact, self.options["scaling"], *parts).rest)

    def preconditioner(self, *, recovers: bool) -> Preconditioner:
        holds_all, reduction = self.setup.stand_in is None, self.inner_reduction
        return Preconditioner(
            self.inner, holds_all=holds_all, recovers=recovers, reduction=reduction
        )

    def has_made(self, solution: Solution) -> bool:
        return solution.work._solver_id == self.id

    def require_own_matrix(self) -> None:
        for name, setup in {"memory": self.setup, "outer_memory": self.outer_setup}.items():
            if setup is not None and setup.memory.counters.programs != setup.programs:
                raise ValueError(
                    f"this solver's {name} has since been programmed with another matrix; "
                    "give each solver a memory of its own"
                )

    def run_control(self, request: Request, *, keeps_outer_memory: bool = False) -> Solution:
        """Solve with the same scaling and outer method, and with no memory or inner solver."""
        outer = self.system.outer if keeps_outer_memory else None
        return replace(self, system=replace(self.system, inner=None, outer=outer)).run(request)

    def run(self, request: Request, progress: bool = False) -> Solution:
        """Solve, and do not warn of a failure."""
        self.require_own_matrix()
        x, (count, size), exact = request.x0.copy(), request.x0.shape, self.exact
        before, age, callers_errors = self._counts(), next_read_age(self.memory), np.geterr()

        def observe(part: slice, iterates: Iterates, current_x: Callable[[], Array]) -> None:
            if progress:
                norms, problem = iterates.history[-1], iterates.problem
                solved = part.start + np.count_nonzero(norms <= problem.limits)
                share = f", {solved} of {count} solved" if count > 1 else ""
                worst = (norms * problem.units).max()
                bar.set_postfix_str(f"residual {worst:.1e}{share}", refresh=False)
                bar.update()
            if request.callback:
                with counting():  # what is done only to be watched is no part of the solve
                    spent, x[part] = (exact.products, exact.passes), current_x()
                    exact.products, exact.passes = spent
                    with np.errstate(**callers_errors):
                        request.callback(request.shaped(x))

        with (
            progress_bar(progress, "solving", total=None, unit=" refinements") as bar,
            # An operator may rely on a threaded BLAS of its own.
            nullcontext() if exact.is_operator else single_threaded_blas(),
            np.errstate(all="ignore"),  # overflow is an outcome, which the statuses report
            counting() as tally,
        ):
            height, runs = stack_height(size), []
            for part in (slice(first, first + height) for first in range(0, count, height)):
                stack = replace(request, b=request.b[part], x0=request.x0[part])
                runs.append(self._run_stack(stack, partial(observe, part)))
                x[part] = runs[-1][0].best.x
            stacks = [iterates for iterates, _, _ in runs]
            steps = max((len(each.history) for each in stacks), default=1)
            histories = [
                np.pad(each.history, ((0, steps - len(each.history)), (0, 0)), "edge")
                * each.problem.units
                for each in stacks
            ]
            norms = [(each.best.norms[:, 0] * each.problem.units).max() for each in stacks]

        spent = [now - then for now, then in zip(self._counts(), before, strict=True)]
        products, digital_passes, inner, inner_passes, outer, outer_passes = spent
        operations = tally.operations + (exact.shift is not None) * SHIFT_OPERATIONS * size
        passes = digital_passes, outer_passes, inner_passes
        basis = tally.basis_operations, tally.basis_entries
        solution = Solution(
            x=request.shaped(x),
            statuses=tuple(status for each in stacks for status in each.statuses if status),
            residual_norm=float(max(norms, default=0)),
            residuals=np.hstack([np.empty((steps, 0)), *histories]).reshape(
                steps, *request.shape[1:]
            ),
            refinements=steps - 1,
            digital_matvecs=products,
            analog_matvecs=inner.matvecs,
            fallback=any(each.fell_back for each in stacks),
            work=Work(inner, operations, self.id, tally.is_complete, outer, *passes, *basis, age),
            product_error=product_error(each.estimator for _, each, _ in runs),
            is_least_squares=self.is_least_squares,
            outer_matvecs=outer.matvecs,
            _left_outer_memory=any(each.is_given_up for _, _, each in runs),
        )
        # The default inner solver is left out, since its shift is a digital diagonal too.
        has_no_diagonal = self.options.get("scaling") == "none" and exact.shift is None
        has_no_diagonal |= self.setup.preconditioner is not None
        is_unaided = self._refines and self.inner is not None and has_no_diagonal
        return replace(solution, _is_owed_to_memory=is_unaided and solution.converged)

    @property
    def _refines(self) -> bool:
        return self.options.get("outer") == "refinement"

    def _run_stack(
        self, request: Request, observe: Observer
    ) -> tuple[Iterates, Preconditioner, OuterProducts]:
        iterates = Iterates(self.problem(request), request.x0, request.maxiter)
        system = self.system.starting_at(iterates.point)
        parts = iterates, self.preconditioner(recovers=not self._refines), OuterProducts()
        if self._refines:
            refine(system, *parts, observe)
        else:
            FlexibleMethod(system, *parts, observe, may_fall_back=self.options["fallback"]).run()
        return parts

    def _counts(self) -> list[Any]:
        def of(matrix: AnalogMatrix | None) -> tuple[Counters, int]:
            if matrix is None:
                return Counters(), 0
            return matrix.programmed.memory.counters, matrix.programmed.passes

        exact, system = self.exact, self.system
        return [exact.products, exact.passes, *of(system.inner), *of(system.outer)]
