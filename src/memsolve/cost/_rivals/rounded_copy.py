"""Our solver on a `HostMemory`, with the precision and the inner solves that suit it best."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.cost._loads import Load
from memsolve.cost._rivals.own_method import as_run
from memsolve.cost._rivals.problem import STOPPED, Problem, Run
from memsolve.cost._rivals.task import Task
from memsolve.cost._solvers import SolverView

#: The factors by which an inner solve reduces its residual. The best lies in a flat valley.
_USUAL, _SHORT, _LONG = 0.05, 0.25, 0.0
#: Another length is tried if the outer or the inner loop takes less than this share of the work.
_LOPSIDED = 0.25
#: int8 is too coarse if a refinement leaves this much of the residual.
_SLOW_FACTOR = 0.6
#: A run ends once it costs this many times the cheapest rival, which is more than tuning can save.
_OUTRUN = 1.3


class _Trial(NamedTuple):
    energy: float  # at the largest size, where these rivals matter most
    twin: SolverView
    run: Run


class _OutrunError(Exception):
    pass


def rounded_copies(task: Task) -> Iterator[Run]:
    """With a copy of A, and with one of what the user programmed in its place."""
    view = task.view
    if not view.is_operator:
        yield from _best_copy(task, "copy", keeps_stand_in=False)
    if view.stand_in is not None or view.preconditioner is not None:
        noun = "stand-in" if view.preconditioner is None else "M"
        yield from _best_copy(task, noun, keeps_stand_in=True)


def _best_copy(task: Task, noun: str, *, keeps_stand_in: bool) -> Iterator[Run]:
    def tuned(precision: str) -> _Trial:
        twin = task.view.on_host(precision, keeps_stand_in=keeps_stand_in)
        return _tune(task, twin, f"{precision} {noun} on the host")

    best = tuned("int8")
    residuals = best.run.residuals
    is_slow = residuals.min() > residuals[0] * _SLOW_FACTOR ** (len(residuals) - 1)
    if is_slow and not task.view.layout.is_sparse:  # where indices outweigh values of any width
        best = min(best, tuned("float16"), key=lambda trial: trial.energy)

    # Without float32 outer products, it saves the making of their copy and a restart.
    _, twin, run = best
    name = run.name if task.view.is_operator else f"{run.name}, float32 outer"
    if task.is_sequence and run.converged:
        yield from task.run(partial(_run, twin, name))
    else:
        yield run._replace(name=name)
    if run.converged and not task.view.is_operator:
        yield from task.run(partial(_run, replace(twin, uses_outer_memory=False), run.name))


def _tune(task: Task, twin: SolverView, name: str) -> _Trial:
    budget, scale = task.budget, task.budget.scales[-1]

    def attempt(reduction: float) -> _Trial:
        view = replace(twin, inner_reduction=reduction)
        [run] = _run(view, name, task.sample)
        return _Trial(budget.energy(run, scale), view, run)

    first = attempt(_USUAL)
    if not first.run.converged or twin.preconditioner is not None:
        return first
    work, whole = first.run.solving, twin.layout.product().working_set
    outer = [load for load in work if load.bits == 32 or load.working_set == whole]
    outer_share = budget.energy_of(outer, scale) / (budget.energy_of(work, scale) or 1)
    if _LOPSIDED <= outer_share <= 1 - _LOPSIDED:
        return first
    second = attempt(_SHORT if outer_share < _LOPSIDED else _LONG)
    return min(first, second, key=lambda trial: trial.energy)


def _run(twin: SolverView, name: str, problem: Problem) -> Iterator[Run]:
    view, request = twin.shifted_like(problem.view), problem.request
    iterates, work = [request.x0[0]], list[Load]()

    def watch(x: Array, spent: list[Load]) -> None:
        iterates.append(x.reshape(len(x), -1)[:, 0])
        if problem.budget.is_spent(spent, _OUTRUN):
            work.extend(spent)
            raise _OutrunError

    try:
        yield as_run(name, view, view.run_watched(request, watch))
    except _OutrunError:
        _, miss = problem.referee
        residuals = np.array([miss(0, x) for x in iterates])
        yield Run(name, False, residuals, 0, 0, tuple(work), note=STOPPED)
