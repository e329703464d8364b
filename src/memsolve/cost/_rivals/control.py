"""The control: our own scaling and outer method, without the memory."""

from collections.abc import Callable
from dataclasses import replace

from memsolve.cost._digital import Load, vector_load
from memsolve.cost._estimate import scaling_load
from memsolve.cost._rivals.problem import QUICK_STEPS, QUICK_TRAFFIC, STOPPED, Problem, Run
from memsolve.solvers import Solution, Status
from memsolve.solvers.internal import Request, SolverState

CONTROL = "control (no memory)"


def run_control(problem: Problem) -> Run:
    return run_own_method(problem, CONTROL, problem.engine, problem.engine.run_control, Load())


def run_own_method(
    problem: Problem,
    name: str,
    engine: SolverState,
    method: Callable[[Request], Solution],
    inner_product: Load,
) -> Run:
    """Run one of our solvers on the host, for ever longer, until it ends or is hopeless."""
    request, note = problem.request, ""
    # The first try is quick: in its products, and in its basis, whose work grows as steps squared.
    by_products = QUICK_TRAFFIC / max(1, problem.product.traffic)
    by_basis = (QUICK_TRAFFIC / request.b[0].nbytes) ** 0.5
    steps = int(max(100, min(QUICK_STEPS, by_products, by_basis)))
    while True:
        solution = method(replace(request, maxiter=min(steps, request.maxiter)))
        operations = solution.work.vector_operations
        loads = (
            problem.product.times(solution.digital_matvecs),
            inner_product.times(solution.analog_matvecs),
            vector_load(operations, solution.x.dtype),
        )
        if Status.MAX_ITERATIONS not in solution.statuses or steps >= request.maxiter:
            break
        if problem.budget.is_spent([load.times(1 / len(request.b)) for load in loads]):
            note = STOPPED
            break
        steps *= 3
    residuals = solution.residuals.reshape(len(solution.residuals), -1).max(axis=1)
    counts = solution.digital_matvecs, operations
    return Run(name, solution.converged, residuals, *counts, (scaling_load(engine),), loads, note)
