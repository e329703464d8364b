"""All that many runs share, and what one run reports."""

import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from memsolve._sweep.problem import ProblemSpec
from memsolve._threads import single_threaded_blas, thread_limit
from memsolve.solvers import Solution

#: The most runs of a study. Their outcomes take over a gigabyte.
MAX_RUNS = 1_000_000

Outcome: TypeAlias = dict[str, Any]
#: Identifies one run of a study. It is small, and plain pickle can send it.
RunId: TypeAlias = Hashable

SOLUTION_COLUMNS = {
    "converged": "bool",
    "fallback": "bool",
    "status": "string",
    "refinements": "Int64",
    "digital_matvecs": "Int64",
    "analog_matvecs": "Int64",
    "residual_norm": "float64",
}


@dataclass(frozen=True, eq=False, repr=False)
class Study(ABC):
    """The problem and the seed of many runs. It is sent to each worker only once."""

    problem: ProblemSpec
    entropy: int

    def run(self, run: RunId, *, shares_cores: bool) -> Outcome:
        """Return the columns of one run, whether it works or not."""
        with thread_limit(1) if shares_cores else nullcontext(), single_threaded_blas():
            try:
                return self._solve(run)
            except Exception as error:
                return failure(error)

    @abstractmethod
    def _solve(self, run: Any) -> Outcome: ...

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key))


def check_run_count(count: int, cause: str) -> None:
    if count > MAX_RUNS:
        raise ValueError(f"{cause}, which is over the limit of {MAX_RUNS:,} runs in one call")


def announce_interrupt(message: str) -> None:
    try:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    except RuntimeWarning as warning:  # a filter that makes it an error must not cost the results
        warnings.showwarning(warning, RuntimeWarning, __file__, 0)


def outcome_of(solution: Solution) -> Outcome:
    names = [*SOLUTION_COLUMNS, "product_error", "outer_matvecs"]
    return {name: getattr(solution, name) for name in names} | {"status": str(solution.status)}


def failure(error: BaseException) -> Outcome:
    return {
        "converged": False,
        "fallback": False,
        "status": "error",
        "error": ": ".join(filter(None, [type(error).__name__, str(error)])),
        "traceback": "".join(traceback.format_exception(error)),
    }
