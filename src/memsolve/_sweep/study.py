"""All that the runs of a sweep share, and one run."""

import inspect
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from memsolve import cost
from memsolve._sweep.grid import Factory, Point, suggest
from memsolve._threads import single_threaded_blas, thread_limit
from memsolve.crossbar import ComputationalMemory, IdealMemory
from memsolve.solvers.internal import (
    ExactMatrix,
    Request,
    Solver,
    check_request,
    choose_source,
    engine_of,
    is_operator,
    solve,
    square,
)

Outcome: TypeAlias = dict[str, Any]

#: The options of `solve` that a sweep passes on, with their defaults.
SOLVE_OPTIONS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("A", "b", "memory", "progress", "rng")
}
_REQUEST_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")
SOLUTION_COLUMNS = {
    "converged": "bool",
    "fallback": "bool",
    "status": "string",
    "refinements": "Int64",
    "digital_matvecs": "Int64",
    "analog_matvecs": "Int64",
    "residual_norm": "float64",
}
COST_COLUMNS = ("energy", "time", "programming_energy", "programming_time")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Runs are numbered through the repeats of the first point, then of the second, and so on."""

    A: Any
    request: Request
    solver_options: dict[str, Any]
    factory: Factory
    points: list[Point]
    repeats: int
    entropy: int
    hardware: cost.Hardware | None
    operator_entries: int | None

    @property
    def run_count(self) -> int:
        return len(self.points) * self.repeats

    def run(self, number: int, *, shares_cores: bool) -> Outcome:
        """Return the columns of one run, whether it works or not."""
        with thread_limit(1) if shares_cores else nullcontext(), single_threaded_blas():
            try:
                return self._solve(*divmod(number, self.repeats))
            except Exception as error:
                return failure(error)

    def _solve(self, place: int, repeat: int) -> Outcome:
        seed = np.random.SeedSequence(self.entropy, spawn_key=(place, repeat))
        memory = self.factory(**self.points[place], rng=np.random.default_rng(seed))
        if not isinstance(memory, ComputationalMemory):
            raise TypeError(f"memory must return a ComputationalMemory, not {memory!r}")
        solver = Solver(self.A, memory=memory, **self.solver_options)
        # Unlike solve, this does not warn, and warnings cannot be silenced for one thread alone.
        solution = engine_of(solver).run(self.request)
        outcome = {name: getattr(solution, name) for name in SOLUTION_COLUMNS}
        outcome["status"] = str(solution.status)
        outcome["device_count"] = memory.describe().devices
        if is_operator(self.A) and self.operator_entries is None:
            return outcome  # its products have no known price
        entries = self.operator_entries
        estimate = cost.estimate(solver, solution, self.hardware, operator_entries=entries)
        return outcome | {name: getattr(estimate, name) for name in COST_COLUMNS}


def failure(error: BaseException) -> Outcome:
    text = ": ".join(filter(None, [type(error).__name__, str(error)]))
    return {"converged": False, "fallback": False, "status": "error", "error": text}


def check_problem(A: Any, b: Any, given: dict[str, Any]) -> tuple[Any, Request, dict[str, Any]]:
    """Raise now what would fail at every point. Return A, the request and `Solver`'s options."""
    for name in given:
        if name not in SOLVE_OPTIONS:
            known = [*SOLVE_OPTIONS, "memory", "repeats", "executor", "hardware", "progress", "rng"]
            raise TypeError(f"sweep has no option {name!r}. {suggest(name, known)}")
    options = SOLVE_OPTIONS | given
    A = ExactMatrix(square("A", A)).matrix
    request = check_request(A, b, *(options.pop(name) for name in _REQUEST_OPTIONS))
    trial: dict[str, Any] = options | {"approximation": None, "memory": IdealMemory()}
    Solver([[1.0]], **trial)
    choose_source(A, options["band"], options["approximation"])
    return A, request, options
