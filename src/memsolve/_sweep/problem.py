"""The system that every run solves, and the one place where a run's solver is made."""

import inspect
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from memsolve._sweep.grid import suggest
from memsolve.crossbar import ComputationalMemory, IdealMemory
from memsolve.solvers.internal import (
    ExactMatrix,
    Request,
    Solver,
    check_request,
    choose_source,
    solve,
    square,
)

#: The options of `solve` that are passed on to each run, with their defaults.
SOLVE_OPTIONS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("A", "b", "memory", "progress", "rng")
}
_REQUEST_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    A: Any
    request: Request
    solver_options: dict[str, Any]

    def solver(self, memory: Any) -> Solver:
        """Program what a user's factory returned."""
        if not isinstance(memory, ComputationalMemory):
            raise TypeError(f"memory must return a ComputationalMemory, not {memory!r}")
        return Solver(self.A, memory=memory, **self.solver_options)


def check_problem(
    A: Any, b: Any, given: dict[str, Any], caller: str, own_options: Collection[str]
) -> Problem:
    """Raise now what would fail in every run."""
    for name in given:
        if name not in SOLVE_OPTIONS:
            hint = suggest(name, [*SOLVE_OPTIONS, *own_options])
            raise TypeError(f"{caller} has no option {name!r}. {hint}")
    options = SOLVE_OPTIONS | given
    A = ExactMatrix(square("A", A)).matrix
    request = check_request(A, b, *(options.pop(name) for name in _REQUEST_OPTIONS))
    trial: dict[str, Any] = options | {"approximation": None, "memory": IdealMemory()}
    Solver([[1.0]], **trial)
    choose_source(A, options["band"], options["approximation"])
    return Problem(A, request, options)
