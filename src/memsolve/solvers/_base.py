"""What `Solver` and `LeastSquares` have in common."""

import copy
import difflib
import inspect
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike

from memsolve import _checks, _units
from memsolve._checks import Array, Matrix, Seed
from memsolve._sealed import Sealed
from memsolve.crossbar import ComputationalMemory, PCMCrossbar
from memsolve.crossbar.internal import check_memory
from memsolve.solvers._request import check_request
from memsolve.solvers._setup.programming import Memories
from memsolve.solvers._solution import ConvergenceWarning, Solution, Status
from memsolve.solvers._state import SolverState

RTOL = 1e-10


class SolverBase(Sealed):
    _state: SolverState
    _progress: bool

    @property
    def memory(self) -> ComputationalMemory:
        """The programmed memory, with its counters and its clock."""
        return self._state.memory

    @property
    def outer_memory(self) -> ComputationalMemory | None:
        """The programmed outer memory, if there is one."""
        setup = self._state.outer_setup
        return None if setup is None else setup.memory

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        rtol: float = RTOL,
        atol: float = 0.0,
        maxiter: int | None = None,
        callback: Callable[[Array], object] | None = None,
        progress: bool | None = None,
    ) -> Solution:
        """Solve for `b`, as `memsolve.solve` or `memsolve.lstsq` does.

        By default, `progress` is the solver's.
        """
        request = self._state.request(b, x0, rtol, atol, maxiter, callback)
        progress = self._progress if progress is None else _checks.flag("progress", progress)
        solution = self._state.run(request, progress)
        if not solution.converged:
            _units.warn(describe_failure(solution), ConvergenceWarning)
        return solution

    def _with_state(self, state: SolverState) -> Self:
        twin = copy.copy(self)
        twin._state = state
        return twin

    def _stored_matrix(self) -> Matrix:
        return self._state.stored_matrix()


def check_memories(memory: Any, outer: Any, program: Any, progress: Any, rng: Seed) -> Memories:
    if memory is not None and rng is not None:
        raise ValueError("rng seeds only the default memory; pass it to your memory instead")
    if not _checks.flag("program", program) and memory is None:
        raise ValueError("program=False uses a memory as it stands, so pass one as memory=")
    memory = PCMCrossbar(rng=rng) if memory is None else check_memory(memory)
    if not isinstance(outer, ComputationalMemory | None):
        raise TypeError(
            "outer_memory must be a ComputationalMemory, such as HostMemory('float32'), "
            f"not {outer!r}"
        )
    if outer is memory:
        raise ValueError("outer_memory is the same object as memory; it must be a second one")
    return Memories(memory, outer, bool(program), _checks.flag("progress", progress))


def solve_once(
    function: Callable[..., Any],
    kind: Callable[..., SolverBase],
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None,
    options: dict[str, Any],
    **stopping: Any,
) -> Solution:
    known = inspect.signature(function).parameters
    for name in options.keys() - known.keys():
        close = difflib.get_close_matches(name, known, 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}{hint}")
    check_request(A, b, x0, **stopping)  # first, so that a bad b leaves the memory as it was
    return kind(A, **options).solve(b, x0, **stopping)


def spell_out_options(function: Callable[..., Any], kind: type) -> None:
    """Let `help`, notebooks and `inspect` show the options of a class as those of its function."""
    signature = inspect.signature(function)
    own = {name: each for name, each in signature.parameters.items() if name != "options"}
    options = [each for name, each in inspect.signature(kind).parameters.items() if name not in own]
    function.__signature__ = signature.replace(parameters=[*own.values(), *options])  # type: ignore[attr-defined]


def describe_failure(solution: Solution) -> str:
    count = len(solution.statuses)
    failed = count - solution.statuses.count(Status.CONVERGED)
    subject = f"{failed} of {count} systems" if count > 1 else "The solve"
    return (
        f"{subject} did not converge ({solution.status}, at residual "
        f"{solution.residual_norm:.2e}). {solution.status.message}"
    )
