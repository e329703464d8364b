"""Running a method of least squares on each right-hand side."""

from collections.abc import Callable
from typing import NamedTuple

from scipy.linalg import norm

from memsolve._checks import Array, Matrix
from memsolve.cost._loads import vector_work
from memsolve.cost._rivals.problem import Inverse, Problem, Run, worst_residuals


class Fit(NamedTuple):
    """One right-hand side, scaled to norm 1, and the referee's judgement of an answer to it."""

    b: Array
    x0: Array
    tolerance: float
    miss: Callable[[Array], float]


def run_fits(
    problem: Problem,
    name: str,
    solve: Callable[[Fit], tuple[Array, int]],
    inverse: Inverse | None,
    each_step: int,
) -> Run:
    """`solve` returns its residual by step, and its products. `each_step` is vector work."""
    request, (tolerances, miss) = problem.request, problem.referee
    histories, products = [], []
    for index, (b, x0) in enumerate(zip(request.b, request.x0, strict=True)):
        size = norm(b) or 1.0
        fit = Fit(b / size, x0 / size, tolerances[index], lambda x, i=index, s=size: miss(i, s * x))  # type: ignore[misc]
        history, count = solve(fit)
        histories.append(history)
        products.append(count)
    steps = [len(history) - 1 for history in histories]
    operations = request.b.size + sum(steps) * each_step
    loads = [problem.products(products), vector_work(operations, request.b.dtype, request.b.size)]
    if inverse is not None:
        loads.append(problem.applications(inverse, steps))
    return Run(
        name,
        all(history[-1] <= most for history, most in zip(histories, tolerances, strict=True)),
        worst_residuals(histories),
        problem.halves * sum(products),
        operations,
        tuple(loads),
        factoring=() if inverse is None else inverse.factoring,
    )


def adjoint(A: Matrix, vector: Array) -> Array:
    return (A.T @ vector.conj()).conj()
