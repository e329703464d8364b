"""Our own solver without the chip: with no memory at all, or with a copy in float64 on the host."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from memsolve.cost._rivals.problem import QUICK_STEPS, QUICK_TRAFFIC, STOPPED, Problem, Run
from memsolve.cost._rivals.task import Task
from memsolve.cost._solvers import SolverView
from memsolve.solvers import Solution, Status

CONTROL = "control (no memory)"


def control(task: Task) -> Iterator[Run]:
    """The same scaling and outer method, and no memory."""
    return task.run(partial(_run, task.view.without_chips(), CONTROL), in_full=True)


def stand_in_on_the_host(task: Task) -> Iterator[Run]:
    """Our own two loops, with the host making the memory's products in float64."""
    if task.view.stand_in is not None:
        twin = task.view.on_host(None, keeps_stand_in=True)
        yield from task.run(partial(_run, twin, "stand-in on the host"))


def as_run(name: str, view: SolverView, solution: Solution) -> Run:
    setup, solving = (
        tuple(chain(*part.values())) for part in view.host_work(solution, is_twin=True)
    )
    residuals = solution.residuals.reshape(len(solution.residuals), -1).max(axis=1)
    counts = solution.digital_matvecs, solution.work.vector_operations
    return Run(name, solution.converged, residuals, *counts, solving, setup)


def _run(twin: SolverView, name: str, problem: Problem) -> Iterator[Run]:
    """Run for ever longer, until it ends or is hopeless."""
    view, request = twin.shifted_like(problem.view), problem.request
    # The first try is quick: in its products, and in its basis, whose work grows as steps squared.
    by_products = QUICK_TRAFFIC / max(1, view.layout.product().traffic)
    by_basis = (QUICK_TRAFFIC / request.b[0].nbytes) ** 0.5
    steps = int(max(100, min(QUICK_STEPS, by_products, by_basis)))
    while True:
        solution = view.run(replace(request, maxiter=min(steps, request.maxiter)))
        run = as_run(name, view, solution)
        if Status.MAX_ITERATIONS not in solution.statuses or steps >= request.maxiter:
            break
        if problem.budget.is_spent(run.solving):
            run = run._replace(note=STOPPED)
            break
        steps *= 3
    yield run
