"""The system that every run solves, and the one place where a run's solver is made."""

import difflib
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from memsolve import _checks
from memsolve.crossbar import ComputationalMemory, IdealMemory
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


def _defaults(*functions: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: parameter.default
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("A", "b", "memory", "progress", "rng", "options")
    }


_SQUARE_OPTIONS, _FIT_OPTIONS = _defaults(solve), _defaults(lstsq, LeastSquares)
#: The options of `solve` and `lstsq` that are passed on to each run.
SOLVE_OPTIONS = frozenset(_SQUARE_OPTIONS | _FIT_OPTIONS)
_REQUEST_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")


@dataclass(frozen=True, eq=False, repr=False)
class ProblemSpec:
    kind: type[Solver] | type[LeastSquares]
    A: Any
    request: Request
    solver_options: dict[str, Any]

    def solver(self, memory: Any) -> Solver | LeastSquares:
        """Program what a user's factory returned."""
        if not isinstance(memory, ComputationalMemory):
            raise TypeError(f"memory must return a ComputationalMemory, not {memory!r}")
        return self.kind(self.A, memory=memory, **self.solver_options)

    def digital_solver(self) -> Solver | LeastSquares:
        """Return a solver with the same options, for those who do not use its memory."""
        options = {name: value for name, value in self.solver_options.items() if name != "program"}
        return self.kind(self.A, memory=IdealMemory(), **options)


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
    if "damp" not in given and (is_operator(A) or A.shape[0] == A.shape[1]):
        return _square_problem(A, b, _SQUARE_OPTIONS | given)
    for name in given.keys() - _FIT_OPTIONS.keys():
        cause = "damp is given" if "damp" in given else f"A has shape {A.shape}"
        raise TypeError(
            f"{name} is an option of solve, but {cause}, so {caller} does least squares. "
            f"Choose from {', '.join(sorted(_FIT_OPTIONS))}"
        )
    return _fit_problem(A, b, _FIT_OPTIONS | given)


def suggest(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    if close := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(sorted(known))}."


def _square_problem(A: Any, b: Any, options: dict[str, Any]) -> ProblemSpec:
    A = ExactMatrix(square("A", A)).matrix
    request = check_request(A, b, *(options.pop(name) for name in _REQUEST_OPTIONS))
    matrices = [name for name in ("approximation", "preconditioner") if options[name] is not None]
    _checks.flag("program", options["program"])
    trial: dict[str, Any] = options | {"program": True} | {name: [[1.0]] for name in matrices}
    Solver([[1.0]], memory=IdealMemory(), **trial)
    for name in matrices:
        _checks.finite_matrix(name, matrix_shaped_like(A, name, options[name]))
    if not matrices:
        choose_source(A, options["band"], None)
    return ProblemSpec(Solver, A, request, options)


def _fit_problem(A: Any, b: Any, options: dict[str, Any]) -> ProblemSpec:
    A = ExactMatrix(rectangle(A)).matrix
    request = check_request(A, b, *(options.pop(name) for name in _REQUEST_OPTIONS))
    _checks.flag("program", options["program"])
    trial: dict[str, Any] = options | {"program": True}
    LeastSquares([[1.0]], memory=IdealMemory(), **trial)
    return ProblemSpec(LeastSquares, A, request, options)
