"""From the counts of a run to energy and time."""

from collections.abc import Iterator

import scipy.sparse as sp

from memsolve.cost._digital import Load, entry_load, product_load, vector_load
from memsolve.cost._hardware import PROTOTYPE, TEN_ARRAYS, Hardware, Host
from memsolve.cost._memories import memory_prices, transfers
from memsolve.cost._report import Estimate, Parts
from memsolve.solvers import Solution
from memsolve.solvers.internal import LeastSquares, Solver, SolverState, state_of


def estimate(
    solver: Solver | LeastSquares,
    solution: Solution,
    hardware: Hardware | None = None,
    *,
    operator_entries: int | None = None,
) -> Estimate:
    """Return a model estimate of the energy and time of one solve, from what it counted.

    Parameters
    ----------
    solver : Solver or LeastSquares
        Whose programming is priced. Its other solves make no difference.
    solution : Solution
        A result of ``solver.solve``. A block is priced with all its columns.
    hardware : Hardware, optional
        By default `TEN_ARRAYS` for a parallel readout, and otherwise `PROTOTYPE`.
    operator_entries : int, optional
        Needed if `A` is an operator: the entries of a matrix whose product takes as much work.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import Solver, gallery
    >>> solver = Solver(gallery.model_covariance(100), rng=0)
    >>> result = estimate(solver, solver.solve(np.ones(100)))
    >>> max(result.parts, key=lambda name: result.parts[name].time)
    'device reads'
    """
    hardware = choose_hardware(solver, hardware)
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must come from solver.solve, not be a {type(solution).__name__}")
    if not state_of(solver).has_made(solution):
        raise ValueError("this solution comes from another solver; pass one from solver.solve(b)")
    return CountedSolve(solver, solution, operator_entries).on(hardware)


class CountedSolve:
    """What a solve and its set-up did, ready to be priced on any hardware."""

    def __init__(
        self, solver: Solver | LeastSquares, solution: Solution, operator_entries: int | None
    ) -> None:
        self._engine, self._solution = state_of(solver), solution
        self._memory = solver.memory.describe()
        self._product = product_load(self._engine.exact, operator_entries)

    def on(self, hardware: Hardware) -> Estimate:
        solution, setup, host = self._solution, self._engine.setup, hardware.host
        prices, work = memory_prices(self._memory, hardware), solution.work
        parts = prices.reading(work.memory) | {
            "transfers": transfers(solution.analog_matvecs * sum(self._memory.shape), hardware),
            "digital products": self._product.times(solution.digital_matvecs).cost(host),
            "vector work": vector_load(work.vector_operations, solution.x.dtype).cost(host),
        }
        sent = setup.programmed_entries if setup.programming.programs else 0
        programming_parts = prices.writing(setup.programming) | {
            "transfers": transfers(sent, hardware),
            "scaling": scaling_load(self._engine).cost(host),
        }
        notes = (*prices.notes(setup.programming), *self._notes())
        return Estimate(Parts(parts), Parts(programming_parts), hardware, notes)

    def _notes(self) -> Iterator[str]:
        solution, setup = self._solution, self._engine.setup
        if setup.preconditioner is not None:
            yield "The set-up of your preconditioner is left out, here and for M on the host."
        if not solution.work.is_vector_work_complete:
            yield "The vector work of your inner solver is not counted, which flatters the memory."
        if solution.analog_matvecs and not setup.programming.programs:
            yield (
                "The memory was used as it stood, so its programming is left out: the transfer of "
                "the matrix, and every step of program and verify."
            )
        if solution.fallback:
            yield "The solve gave up the memory and went on digitally."
        if not solution.converged:
            yield f"The solve did not converge ({solution.status})."


def scaling_load(engine: SolverState) -> Load:
    exact = engine.exact
    is_sparse = sp.issparse(exact.matrix)
    return entry_load(engine.setup.scaling_operations, exact.dtype, is_sparse=is_sparse)


def choose_hardware(solver: Solver | LeastSquares, hardware: Hardware | None) -> Hardware:
    """Check that `hardware` can price the solver's memory, or pick a preset that can."""
    state_of(solver).require_own_matrix()
    readout = description.readout if (description := solver.memory.describe()).is_analog else None
    name, preset = ("TEN_ARRAYS", TEN_ARRAYS) if readout == "parallel" else ("PROTOTYPE", PROTOTYPE)
    if hardware is None:
        return preset
    if isinstance(hardware, Host):
        raise TypeError(
            "hardware must be a Hardware, but this is a Host; pass "
            f"dataclasses.replace(cost.{name}, host=host)"
        )
    if not isinstance(hardware, Hardware):
        raise TypeError(f"hardware must be a Hardware, such as cost.{name}, not {hardware!r}")
    if readout not in (None, hardware.readout):
        raise ValueError(
            f"the hardware has a {hardware.readout} readout, but the memory has a {readout} one; "
            f"pass dataclasses.replace(cost.{name}, host=hardware.host), or leave out hardware"
        )
    return hardware
