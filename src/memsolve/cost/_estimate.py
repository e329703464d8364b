"""From the counts of a run to energy and time."""

from memsolve.cost._hardware import PROTOTYPE, TEN_ARRAYS, Hardware
from memsolve.cost._host import Host
from memsolve.cost._report import Estimate
from memsolve.cost._solvers import LeastSquares, Solver, SolverView
from memsolve.solvers import Solution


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
    view = SolverView.of(solver, operator_entries)
    hardware = choose_hardware(view, hardware)
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must come from solver.solve, not be a {type(solution).__name__}")
    if not view.has_made(solution):
        raise ValueError("this solution comes from another solver; pass one from solver.solve(b)")
    return view.count(solution).estimate(hardware)


def choose_hardware(view: SolverView, hardware: Hardware | None) -> Hardware:
    """Check that `hardware` can price the solver's memory, or pick a preset that can."""
    readout = view.readout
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
