"""From the counts of a run to energy and time."""

from memsolve.cost._digital import DigitalPrices
from memsolve.cost._hardware import PROTOTYPE, TEN_ARRAYS, Hardware, Host
from memsolve.cost._memories import memory_prices, transfers
from memsolve.cost._report import Estimate, Parts
from memsolve.solvers import Solution
from memsolve.solvers.internal import Solver, engine_of


def estimate(
    solver: Solver,
    solution: Solution,
    hardware: Hardware | None = None,
    *,
    operator_entries: int | None = None,
) -> Estimate:
    """Return a model estimate of the energy and time of one solve, from what it counted.

    Parameters
    ----------
    solver : Solver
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
    if not (engine := engine_of(solver)).has_made(solution):
        raise ValueError("this solution comes from another solver; pass one from solver.solve(b)")
    memory, work, setup = solver.memory, solution.work, engine.setup
    host = DigitalPrices(engine.exact, hardware.host, operator_entries)
    prices = memory_prices(memory.describe(), hardware)

    parts = prices.reading(work.memory) | {
        "transfers": transfers(solution.analog_matvecs * sum(memory.shape), hardware),
        "digital products": host.products(solution.digital_matvecs),
        "vector work": host.vector_operations(work.vector_operations, solution.x.dtype),
    }
    programming_parts = prices.writing(setup.programming) | {
        "transfers": transfers(setup.programmed_entries, hardware),
        "scaling": host.entry_operations(setup.scaling_operations),
    }
    notes = list(prices.notes(setup.programming))
    if solution.fallback:
        notes.append("The solve gave up the memory and went on digitally.")
    if not solution.converged:
        notes.append(f"The solve did not converge ({solution.status}).")
    return Estimate(Parts(parts), Parts(programming_parts), hardware, tuple(notes))


def choose_hardware(solver: Solver, hardware: Hardware | None) -> Hardware:
    """Check that `hardware` can price the solver's memory, or pick a preset that can."""
    engine_of(solver).require_own_matrix()
    readout = description.readout if (description := solver.memory.describe()).is_analog else None
    if hardware is None:
        return TEN_ARRAYS if readout == "parallel" else PROTOTYPE
    if not isinstance(hardware, Hardware):
        example = "cost.Hardware(host=...)" if isinstance(hardware, Host) else "cost.TEN_ARRAYS"
        raise TypeError(f"hardware must be a Hardware, such as {example}, not {hardware!r}")
    if readout not in (None, hardware.readout):
        raise ValueError(
            f"the hardware has a {hardware.readout} readout, but the memory has a {readout} one; "
            f"use PCMCrossbar(readout={hardware.readout!r}), or leave out hardware to get a "
            "preset that fits"
        )
    return hardware
