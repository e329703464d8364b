"""One digital method, priced, beside the mixed-precision solve."""

import math
from dataclasses import dataclass

from memsolve._checks import Array
from memsolve.cost._loads import price
from memsolve.cost._report import Estimate, counted
from memsolve.cost._rivals.problem import Run
from memsolve.cost._verdict import outcome, ratio


@dataclass(frozen=True, eq=False)
class Baseline:
    """A digital solve, and how the mixed-precision one fares against it.

    Attributes
    ----------
    name : str
        Such as "Jacobi CG" or "dense Cholesky".
    converged : bool
        Whether the true residual is within the tolerance.
    digital_matvecs, vector_operations : int
        Products with `A` in float64, and operations on single vector entries.
    residuals : numpy.ndarray
        The residual norm at the start and after each iteration; for a block, the largest.
    energy, time : float
        Model estimates for solving all of `b`, in J and s, without set-up. In a sequence of
        shifts, they include each new factorisation.
    energy_gain, time_gain : float
        This method's cost over that of the mixed-precision solve, without set-up or programming.
        Below 1, the memory loses. NaN unless both converged.
    energy_payback, time_payback : float
        The fewest right-hand sides like these whose savings cover the programming. Infinite if
        nothing is saved, and NaN unless both converged.
    setup_energy, setup_time : float
        J and s that this method spends once for the matrix, as on a factorisation.
    note : str
        Says so if the method was stopped early, or was priced without a run.
    """

    name: str
    converged: bool
    digital_matvecs: int
    vector_operations: int
    residuals: Array
    energy: float
    time: float
    energy_gain: float
    time_gain: float
    energy_payback: float
    time_payback: float
    setup_energy: float = 0.0
    setup_time: float = 0.0
    note: str = ""

    def __repr__(self) -> str:
        if not self.converged:
            ending = f"was {self.note}" if self.note else "did not converge"
            return f"{self.name} {ending}, and ended at residual {self.residuals[-1]:.1e}."
        if math.isnan(self.energy_gain):
            return f"{self.name} converged, where mixed precision did not."
        energy = _per_solve("energy", self.energy_gain, self.energy_payback)
        time = _per_solve("time", self.time_gain, self.time_payback)
        return f"Against {self.name}, set-up aside, mixed precision {energy} and {time}."


def priced(
    run: Run, mixed: Estimate, mixed_converged: bool, columns: int, scale: float
) -> Baseline:
    energy, time = price(run.solving, mixed.hardware.host, scale)
    gains = paybacks = math.nan, math.nan
    if run.converged and mixed_converged:
        gains = ratio(energy, mixed.energy), ratio(time, mixed.time)
        paybacks = (
            _payback(mixed.programming_energy, (energy - mixed.energy) / columns),
            _payback(mixed.programming_time, (time - mixed.time) / columns),
        )
    found = run.name, run.converged, run.products, run.vector_operations, run.residuals
    setup = price((*run.setup, *run.factoring), mixed.hardware.host, scale)
    return Baseline(*found, energy, time, *gains, *paybacks, *setup, run.note)


def _payback(investment: float, saving: float) -> float:
    return float(max(1, math.ceil(investment / saving))) if saving > 0 else math.inf


def _per_solve(quantity: str, gain: float, payback: float) -> str:
    start = f" (from {counted(payback, 'solve')})" if gain > 1 else ""
    return f"{outcome(gain)} in {quantity}{start}"
