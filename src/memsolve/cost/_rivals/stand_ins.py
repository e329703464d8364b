"""What the user gave the memory, used on the host instead: a band, an approximation, or M."""

from collections.abc import Iterator

from memsolve.cost._layout import compact
from memsolve.cost._rivals.direct import factorise_best
from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Inverse, Problem, Run, has_one_sign, with_shift
from memsolve.cost._rivals.task import Task


def factorised_stand_in(task: Task) -> Iterator[Run]:
    """The band or approximation, factorised, as a preconditioner."""
    view = task.view
    if view.stand_in is None:
        return
    part = compact(view.stand_in.astype(view.layout.dtype, copy=False), view.stored_layout)
    layout = view.stored_layout._replace(dtype=view.layout.dtype)

    def method(problem: Problem) -> Iterator[Run]:
        shift = problem.view.shift
        inverse = factorise_best(with_shift(part, shift), layout.shifted(shift))
        return run_krylov(problem, f"stand-in {inverse.name} ", inverse)

    yield from task.run(method)


def preconditioner_on_the_host(task: Task) -> Iterator[Run]:
    if (M := task.view.preconditioner) is None:
        return
    layout = task.view.stored_layout
    is_definite = layout.is_hermitian and has_one_sign(M.diagonal())
    inverse = Inverse("M", lambda vector: M @ vector, (), layout.product(), is_definite)
    yield from task.run(lambda problem: run_krylov(problem, "M on the host, ", inverse))
