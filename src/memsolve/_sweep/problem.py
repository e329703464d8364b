"""The system that every run solves, and the one place where a run's solver is made."""

import difflib
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from memsolve import _checks
from memsolve.crossbar import ComputationalMemory, IdealMemory
from memsolve.crossbar.internal import spawn
from memsolve.solvers.internal import (
    ExactMatrix,
    LeastSquares,
    Request,
    Solver,
    check_request,
    choose_source,
    is_operator,
    lstsq,
    matrix_shaped_like,
    rectangle,
    solve,
    square,
)


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("A", "b", "memory", "progress", "rng")
    }


_SQUARE_OPTIONS, _FIT_OPTIONS = _defaults(solve), _defaults(lstsq)
#: The options of `solve` and `lstsq` that are passed on to each run.
SOLVE_OPTIONS = frozenset(_SQUARE_OPTIONS | _FIT_OPTIONS)
_REQUEST_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")


@dataclass(frozen=True, eq=False, repr=False)
class ProblemSpec:
    kind: type[Solver] | type[LeastSquares]
    A: Any
    request: Request
    solver_options: dict[str, Any]
    #: An unprogrammed template, of which each run gets a copy with noise of its own.
    outer_memory: ComputationalMemory | None

    def solver(self, memory: Any, rng: np.random.Generator) -> Solver | LeastSquares:
        """Program what a user's factory returned. `rng` seeds the outer memory."""
        if not isinstance(memory, ComputationalMemory):
            raise TypeError(f"memory must return a ComputationalMemory, not {memory!r}")
        outer = _copy(self.outer_memory, int(rng.integers(2**31)))
        return self.kind(self.A, memory=memory, outer_memory=outer, **self.solver_options)

    def digital_solver(self) -> Solver | LeastSquares:
        """Return a solver with the same options, for those who do not use its memory."""
        options: dict[str, Any] = self.solver_options | {"program": True}
        outer = _copy(self.outer_memory)
        return self.kind(self.A, memory=IdealMemory(), outer_memory=outer, **options)


def check_problem(
    A: Any, b: Any, given: dict[str, Any], function: Callable[..., Any]
) -> ProblemSpec:
    """Raise now what would fail in every run."""
    caller = function.__name__
    for name in given:
        if name not in SOLVE_OPTIONS:
            hint = suggest(name, [*SOLVE_OPTIONS, *inspect.getfullargspec(function).kwonlyargs])
            raise TypeError(f"{caller} has no option {name!r}. {hint}")
    A = A if is_operator(A) else _checks.two_dimensional("A", A)
    is_square = "damp" not in given and (is_operator(A) or A.shape[0] == A.shape[1])
    for name in () if is_square else given.keys() - _FIT_OPTIONS.keys():
        cause = "damp is given" if "damp" in given else f"A has shape {A.shape}"
        raise TypeError(
            f"{name} is an option of solve, but {cause}, so {caller} does least squares. "
            f"Choose from {', '.join(sorted(_FIT_OPTIONS))}"
        )
    options = (_SQUARE_OPTIONS if is_square else _FIT_OPTIONS) | given
    A = ExactMatrix(square("A", A) if is_square else rectangle(A)).matrix
    request = check_request(A, b, *(options.pop(name) for name in _REQUEST_OPTIONS))
    outer = _copy(options.pop("outer_memory"))
    problem = ProblemSpec(Solver if is_square else LeastSquares, A, request, options, outer)
    _check_options(problem)
    return problem


def suggest(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    if close := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(sorted(known))}."


def _copy(memory: Any, index: int = 0) -> Any:
    """What is no memory is passed on, for the solver to refuse."""
    return spawn(memory, index) if isinstance(memory, ComputationalMemory) else memory


def _check_options(problem: ProblemSpec) -> None:
    """Make a solver of one equation, which checks all that does not depend on the matrix."""
    A, options = problem.A, problem.solver_options
    _checks.flag("program", options["program"])
    given = [name for name in ("approximation", "preconditioner") if options.get(name) is not None]
    one = [[1.0]]
    replace(problem, A=one, solver_options=options | dict.fromkeys(given, one)).digital_solver()
    if problem.outer_memory is not None and is_operator(A):
        raise TypeError("outer_memory holds all of A, but A is an operator, with no entries")
    for name in given:
        _checks.finite_matrix(name, matrix_shaped_like(A, name, options[name]))
    if problem.kind is Solver and not given:
        choose_source(A, options["band"], None)
