"""One run of `find_limit`: a memory with one value of the setting, and a budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from memsolve._checks import Array
from memsolve._sweep.study import Outcome, Study, outcome_of
from memsolve.crossbar import ComputationalMemory
from memsolve.solvers import Status
from memsolve.solvers.internal import state_of

OVER_BUDGET = "over_budget"


class Trial(NamedTuple):
    number: int  # which gives its seed
    value: float
    #: Only build the memory, to see whether the factory takes such a value.
    is_probe: bool = False


class _OverBudgetError(Exception):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class LimitStudy(Study):
    factory: Callable[..., ComputationalMemory]
    max_products: int

    def _solve(self, run: Trial) -> Outcome:
        memory = self.factory(run.value, self._generator(run.number))
        if run.is_probe:
            return {}
        solver = self.problem.solver(memory, self._generator(run.number, 0))
        state, asked = state_of(solver), self.problem.request
        before = state.exact.products

        def watch_budget(x: Array) -> None:
            if asked.callback:
                asked.callback(x)
            if state.exact.products - before > self.max_products:
                raise _OverBudgetError

        # A callback makes the solver form x. With one product a refinement, maxiter is enough.
        request, has_outer = asked, solver.outer_memory is not None
        if not has_outer:
            request = replace(request, maxiter=min(asked.maxiter, self.max_products))
        if has_outer or state.is_least_squares or len(request.b) > 1:
            request = replace(request, callback=watch_budget)
        try:
            outcome = outcome_of(state.run(request))
        except _OverBudgetError:
            products = state.exact.products - before
            outcome = {"converged": False, "fallback": False, "digital_matvecs": products}
        is_over = outcome["digital_matvecs"] > self.max_products
        if is_over and outcome.get("status") in (None, str(Status.MAX_ITERATIONS)):
            outcome["status"] = OVER_BUDGET
        outcome["solved"] = outcome["converged"] and not outcome["fallback"] and not is_over
        return outcome
