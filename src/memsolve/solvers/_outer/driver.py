"""Running an outer method over all right-hand sides, and gathering the outcome."""

from collections.abc import Callable
from functools import partial

import numpy as np

from memsolve._checks import Array
from memsolve._progress import progress_bar
from memsolve.crossbar.internal import Counters
from memsolve.solvers._inner.judge import product_error
from memsolve.solvers._outer.flexible import stack_height
from memsolve.solvers._outer.iterates import Iterates
from memsolve.solvers._request import Request
from memsolve.solvers._setup.exact import ExactMatrix
from memsolve.solvers._solution import Solution
from memsolve.solvers._system import System
from memsolve.solvers._vectors import counting
from memsolve.solvers._work import Work


def drive(
    method: Callable[[Iterates], None],
    system: System,
    exact: ExactMatrix,
    request: Request,
    progress: bool,
    solver_id: int,
) -> Solution:
    x, (count, size) = request.x0.copy(), request.b.shape
    digital_before, memory_before = exact.products, _memory_counters(system)
    callers_errors = np.geterr()
    stacks: list[Iterates] = []

    def on_refinement(part: slice, norms: Array, current_x: Callable[[], Array]) -> None:
        if progress:
            solved = part.start + np.count_nonzero(norms <= request.tolerances[part])
            share = f", {solved} of {count} solved" if count > 1 else ""
            bar.set_postfix_str(f"residual {norms.max():.1e}{share}", refresh=False)
            bar.update()
        if request.callback:
            with counting():  # what is done only to be watched is no part of the solve
                x[part] = current_x()
            with counting(), np.errstate(**callers_errors):
                request.callback(request.shaped(x))

    # Overflow is an outcome here, which the statuses report.
    with (
        progress_bar(progress, "solving", total=None, unit=" refinements") as bar,
        np.errstate(all="ignore"),
        counting() as tally,
    ):
        height = stack_height(size)
        for part in (slice(first, first + height) for first in range(0, count, height)):
            problem = request.b[part], request.x0[part], request.tolerances[part]
            iterates = Iterates(system, *problem, request.maxiter, partial(on_refinement, part))
            method(iterates)
            x[part] = iterates.best_x
            stacks.append(iterates)

    refinements = max((stack.refinements for stack in stacks), default=0)
    histories = [
        np.pad(stack.history, ((0, refinements - stack.refinements), (0, 0)), "edge")
        for stack in stacks
    ] or [np.empty((1, 0))]
    activity = _memory_counters(system) - memory_before
    return Solution(
        x=request.shaped(x),
        statuses=tuple(status for stack in stacks for status in stack.statuses if status),
        residual_norm=max((float(stack.best_norms.max()) for stack in stacks), default=0.0),
        residuals=np.hstack(histories).reshape(refinements + 1, *request.shape[1:]),
        refinements=refinements,
        digital_matvecs=exact.products - digital_before,
        analog_matvecs=activity.matvecs,
        fallback=any(stack.fell_back for stack in stacks),
        work=Work(activity, tally.operations, solver_id, tally.is_complete),
        product_error=product_error([stack.judge for stack in stacks]),
    )


def _memory_counters(system: System) -> Counters:
    return Counters() if system.analog.memory is None else system.analog.memory.counters
