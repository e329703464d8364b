"""A programmed rectangular matrix: what `LeastSquares` wraps, and what `cost` and sweeps use."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from memsolve._checks import Array
from memsolve._entries import as_real, running_nonzero_counts, stored_values
from memsolve._progress import progress_bar, watch_programming
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import Counters, require_transpose, reserve
from memsolve.solvers._least_squares.fits import Fits
from memsolve.solvers._least_squares.matrices import (
    PASSES,
    AnalogRectangle,
    ExactRectangle,
    stretch,
)
from memsolve.solvers._least_squares.method import (
    CYCLE_ENTRIES,
    GOOD_CYCLE,
    FitSystem,
    FlexibleCG,
    relative_error,
)
from memsolve.solvers._least_squares.request import FitRequest
from memsolve.solvers._setup.programming import Setup
from memsolve.solvers._solution import Solution, Status
from memsolve.solvers._vectors import counting, scale
from memsolve.solvers._work import Work


@dataclass(frozen=True, eq=False)
class FitEngine:
    system: FitSystem
    setup: Setup
    memory: ComputationalMemory
    fallback: bool
    #: The memory's count of programmed matrices, when it took this one.
    programs: int
    id: int = field(default_factory=lambda: uuid.uuid4().int)

    @classmethod
    def program(
        cls,
        exact: ExactRectangle,
        damp: float,
        memory: ComputationalMemory,
        fallback: bool,
        progress: bool,
    ) -> "FitEngine":
        require_transpose(memory)
        for entries in running_nonzero_counts(exact.matrix):
            if reserve(memory, entries) is None:
                break
        with np.errstate(all="ignore"):
            stretched = stretch(exact.matrix)
            lengths = np.hypot(stretched.lengths, damp)
        stored, before, analog = as_real(stretched.entries), memory.counters, None
        if entries := int(np.count_nonzero(stored_values(stored))):
            with watch_programming(progress, reserve(memory, entries)):
                memory.program(stored)
            is_complex = exact.dtype.kind == "c"
            analog = AnalogRectangle(memory, stretched.rows, stretched.columns, is_complex)
        # An empty line gets the scale 0, so that no noise reaches its unknown.
        system = FitSystem(exact, analog, damp, 1 / np.where(lengths > 0, lengths, np.inf))
        operations = PASSES * stored_values(exact.matrix).size
        setup = Setup(memory.counters - before, entries, operations, None)
        return cls(system, setup, memory, fallback, memory.counters.programs)

    @property
    def exact(self) -> ExactRectangle:
        return self.system.exact

    def run(self, request: FitRequest, progress: bool = False) -> Solution:
        """Solve, and do not warn of a failure."""
        self.require_own_matrix()
        products, events = self.exact.products - request.products, self._events()
        x, callers_errors = request.x0.copy(), np.geterr()
        stacks: list[Fits] = []
        methods: list[FlexibleCG] = []

        def report(current_x: Callable[[], Array]) -> None:
            bar.update()
            if request.callback:
                with counting():  # what is done only to be watched is no part of the solve
                    x[part] = scale(current_x(), request.sizes[part])
                    with np.errstate(**callers_errors):
                        request.callback(request.shaped(x))

        with (
            progress_bar(progress, "solving", total=None, unit=" refinements") as bar,
            single_threaded_blas(),
            np.errstate(all="ignore"),
            counting() as tally,
        ):
            size = x.shape[1]
            height = max(1, CYCLE_ENTRIES // (2 * size * min(size + 5, GOOD_CYCLE)))
            for part in (slice(first, first + height) for first in range(0, len(x), height)):
                stacks.append(fits := Fits(self.exact, self.system.damp, request, part))
                methods.append(FlexibleCG(self.system, fits, self.fallback, report))
                methods[-1].run()
                x[part] = scale(fits.x, request.sizes[part])
            statuses = [status for fits in stacks for status in fits.statuses if status]
            for index in np.flatnonzero(~np.isfinite(x).all(axis=1)):  # x is beyond float64
                x[index], statuses[index] = 0, Status.DIVERGED
            steps = max((len(fits.history) for fits in stacks), default=1)
            padded = [
                np.pad(f.history, ((0, steps - len(f.history)), (0, 0)), "edge") for f in stacks
            ]
            history = np.hstack([np.empty((steps, 0)), *padded]) * request.sizes

        events = self._events() - events
        return Solution(
            x=request.shaped(x),
            statuses=tuple(statuses),
            residual_norm=float(history[-1].max(initial=0)),
            residuals=history.reshape(steps, *request.shape[1:]),
            refinements=steps - 1,
            digital_matvecs=self.exact.products - products,
            analog_matvecs=events.matvecs,
            fallback=any(method.fell_back for method in methods),
            work=Work(events, tally.operations, self.id),
            product_error=relative_error([m for method in methods for m in method.measurements]),
            is_least_squares=True,
        )

    def run_control(self, request: FitRequest) -> Solution:
        """Solve with the same scaling and outer method, and with no memory or inner solver."""
        return replace(self, system=replace(self.system, analog=None)).run(request)

    def has_made(self, solution: Solution) -> bool:
        return solution.work._solver_id == self.id

    def require_own_matrix(self) -> None:
        if self.memory.counters.programs != self.programs:
            raise ValueError(
                "this solver's memory has since been programmed with another matrix; "
                "give each solver a memory of its own"
            )

    def _events(self) -> Counters:
        return Counters() if self.system.analog is None else self.memory.counters
