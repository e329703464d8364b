"""Running every rival once on a problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from memsolve._threads import single_threaded_blas
from memsolve.cost._digital import price, product_load
from memsolve.cost._hardware import CPU, Host
from memsolve.cost._report import Cost, Estimate
from memsolve.cost._rivals import direct, incomplete, krylov, least_squares, multigrid, supplied
from memsolve.cost._rivals.control import run_control
from memsolve.cost._rivals.problem import Budget, Kind, Omission, Problem, Run, UnavailableError
from memsolve.cost._verdict import Account, Ledger
from memsolve.solvers import Solution
from memsolve.solvers.internal import LeastSquares, Request, Solver, state_of

#: The kind whose runs are `Comparison.baselines`.
BASELINES = "Krylov methods"
#: By the name under which each is reported if it cannot be tried. The likely winners run first,
#: so that slow ones can be stopped.
SQUARE_KINDS: Mapping[str, Kind] = {
    "sparse factorisation": direct.sparse_direct,
    "dense factorisation": direct.dense_direct,
    "factorised stand-in": supplied.factorised_stand_in,
    "multigrid": multigrid.multigrid,
    "incomplete LU": incomplete.incomplete_lu,
    "M on the host": supplied.preconditioner_on_the_host,
    BASELINES: krylov.plain_and_jacobi,
    "stand-in on the host": supplied.stand_in_on_the_host,
}
LEAST_SQUARES_KINDS: Mapping[str, Kind] = {
    "direct method": least_squares.direct,
    BASELINES: least_squares.scaled_lsqr,
}


@dataclass(frozen=True, eq=False)
class Rivals:
    """The counts of all rivals on one problem. They are small, and can be pickled."""

    baselines: tuple[Run, ...]
    others: tuple[Run, ...]
    control: Run
    omissions: tuple[Omission, ...]
    columns: int  # of the b that they solved

    @property
    def runs(self) -> tuple[Run, ...]:
        return (*self.baselines, *self.others, self.control)

    def gain(self, estimate: Estimate, solution: Solution, solves: int = 1) -> float:
        """Return `Comparison.gain` for any solve of the same problem, without running anything."""
        return self.ledger(estimate, solution, "energy").gain(solves)

    def ledger(self, estimate: Estimate, solution: Solution, quantity: str) -> Ledger:
        """Price both sides, in "energy" or "time", on the estimate's host."""

        def account(setup: Cost, solving: Cost | Estimate) -> Account:
            return Account(getattr(setup, quantity), getattr(solving, quantity) / self.columns)

        host = estimate.hardware.host
        theirs = {
            run.name: account(price(run.setup, host), price(run.solving, host))
            for run in self.runs
            if run.converged
        }
        ours = account(Cost(estimate.programming_energy, estimate.programming_time), estimate)
        return Ledger(ours, solution.converged, theirs)


def run_rivals(
    solver: Solver | LeastSquares,
    request: Request,
    host: Host = CPU,
    operator_entries: int | None = None,
    *,
    ours: Cost | None = None,
) -> Rivals:
    """Run the rivals and the control once, so that any number of solves can be judged by them.

    No rival uses the solver's memory. A sweep therefore needs them once for each set of solver
    options, and may build that solver on an `IdealMemory`::

        rivals = run_rivals(Solver(A, memory=IdealMemory(), **options), request, hardware.host)
        gain = rivals.gain(cost.estimate(solver, solution, hardware), solution, solves=1)

    Parameters
    ----------
    solver : Solver
        Gives A, its band, approximation or preconditioner, and the method of the control.
    request : Request
        From `memsolve.solvers.internal.check_request`, with at least one right-hand side.
    host : Host
        Only decides when a hopeless rival is stopped. `Rivals.gain` uses its estimate's host.
    operator_entries : int, optional
        See `estimate`.
    ours : Cost, optional
        That of the solve with the memory. The control is not stopped before it costs twice this.
    """
    engine, columns = state_of(solver), len(request.b)
    product, budget = product_load(engine.exact, operator_entries), Budget(host)
    problem = Problem(engine, engine.exact, replace(request, callback=None), product, budget)
    baselines: list[Run] = []
    others: list[Run] = []
    omissions: list[Omission] = []
    with single_threaded_blas(), np.errstate(all="ignore"):
        kinds = LEAST_SQUARES_KINDS if isinstance(solver, LeastSquares) else SQUARE_KINDS
        for name, kind in kinds.items():
            for outcome in _outcomes(name, kind, problem):
                if isinstance(outcome, Omission):
                    omissions.append(outcome)
                else:
                    (baselines if name == BASELINES else others).append(outcome)
                    budget.learn(outcome, columns)
    if ours is not None:
        budget.limit = Cost(max(budget.limit.energy, 2 * ours.energy / columns), budget.limit.time)
    return Rivals(tuple(baselines), tuple(others), run_control(problem), tuple(omissions), columns)


def _outcomes(name: str, kind: Kind, problem: Problem) -> Iterator[Run | Omission]:
    try:
        yield from kind(problem)
    except UnavailableError as error:
        yield Omission(name, str(error))
    except MemoryError:
        yield Omission(name, "too large for this computer's memory")
