"""A mixed-precision solve beside digital ones, at one tolerance and on one host."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from memsolve._checks import Array
from memsolve._threads import single_threaded_blas
from memsolve.cost._baselines import DigitalRun, run_baselines
from memsolve.cost._digital import DigitalPrices
from memsolve.cost._estimate import choose_hardware, estimate
from memsolve.cost._hardware import Hardware
from memsolve.cost._report import Cost, Estimate, cost_row, total
from memsolve.solvers import Solution
from memsolve.solvers.internal import RTOL, Solver, check_request, engine_of


@dataclass(frozen=True, eq=False)
class Baseline:
    """A digital solve, and how the mixed-precision one fares against it.

    Attributes
    ----------
    name : str
        "CG" or "GMRES", after "Jacobi" if preconditioned.
    converged : bool
        Whether the true residual is within the tolerance.
    digital_matvecs, vector_operations : int
        Products with `A`, and operations on single vector entries.
    residuals : numpy.ndarray
        The residual norm at the start and after each iteration; for a block, the largest.
    energy, time : float
        Model estimates, in J and s.
    energy_gain, time_gain : float
        This method's cost over that of the mixed-precision solve, without programming. Below 1,
        the memory loses. NaN unless both converged.
    energy_payback, time_payback : float
        The fewest right-hand sides like these whose savings cover the programming. Infinite if
        nothing is saved, and NaN unless both converged.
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

    def __repr__(self) -> str:
        if not self.converged:
            verdict = f"did not converge, and ended at residual {self.residuals[-1]:.1e}"
        elif math.isnan(self.energy_gain):
            verdict = "converged, where mixed precision did not"
        else:
            energy = _verdict("energy", self.energy_gain, self.energy_payback)
            time = _verdict("time", self.time_gain, self.time_payback)
            return f"Against {self.name}, mixed precision {energy} and {time}."
        return f"{self.name} {verdict}."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Model estimates of one problem, solved with the memory and without.

    Attributes
    ----------
    solution : Solution
        The mixed-precision solve.
    estimate : Estimate
        Its cost.
    baselines : tuple of Baseline
        The plain digital method, and then the preconditioned one. A failed CG stays in the
        list, and GMRES follows it.
    best : Baseline or None
        The converged baseline of least energy, which is the one to beat.
    tolerance : float
        The residual norm that all had to reach; for a block, the largest.
    """

    solution: Solution
    estimate: Estimate
    baselines: tuple[Baseline, ...]
    tolerance: float

    @property
    def best(self) -> Baseline | None:
        converged = (baseline for baseline in self.baselines if baseline.converged)
        return min(converged, key=lambda baseline: baseline.energy, default=None)

    def __repr__(self) -> str:
        mixed = self.estimate
        rows: list[tuple[str, Any, int]] = [
            ("mixed precision", mixed, self.solution.digital_matvecs),
            *((baseline.name, baseline, baseline.digital_matvecs) for baseline in self.baselines),
        ]
        lines = [f"{'Model estimate':<24}{'energy':>10}{'time':>10}{'exact products':>16}"]
        for name, run, products in rows:
            lines.append(f"{cost_row(f'  {name}', Cost(run.energy, run.time))}{products:>16,}")
        lines.append(cost_row("  programming, once", total(mixed.programming_parts.values())))
        lines += [f"  {baseline!r}" for baseline in self.baselines]
        notes = list(mixed.notes)
        if not any(baseline.name.startswith("Jacobi") for baseline in self.baselines):
            notes.append("A has no diagonal() method, so no preconditioned baseline was run.")
        return "\n".join([*lines, *(f"  Note: {note}" for note in notes)])


def compare(
    solver: Solver,
    b: ArrayLike,
    hardware: Hardware | None = None,
    *,
    rtol: float = RTOL,
    atol: float = 0.0,
    maxiter: int | None = None,
    operator_entries: int | None = None,
) -> Comparison:
    """Solve Ax = b with the memory and with SciPy's CG or GMRES, and price each on one host.

    All start from zero and are judged on ‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol). A method that fails is
    reported as such, without a warning.

    Parameters
    ----------
    solver : Solver
    b : array_like
        Of shape (n,) or (n, k).
    hardware, operator_entries
        See `estimate`.
    rtol, atol : float
        Relative and absolute tolerance on the residual norm.
    maxiter : int, optional
        The most refinements, and the most iterations of a baseline; by default max(1000, 10·n).

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import Solver, gallery
    >>> comparison = compare(Solver(gallery.model_covariance(100), rng=0), np.ones(100))
    >>> comparison.best.name, comparison.best.time_payback
    ('Jacobi CG', inf)
    """
    hardware = choose_hardware(solver, hardware)
    exact = engine_of(solver).exact
    host = DigitalPrices(exact, hardware.host, operator_entries)
    request = check_request(exact.matrix, b, None, rtol, atol, maxiter, None)
    if not len(request.b):
        raise ValueError(f"b has shape {request.shape}, and so no right-hand side to compare on")
    solution = engine_of(solver).run(request)
    mixed = estimate(solver, solution, hardware, operator_entries=operator_entries)

    def judge(run: DigitalRun) -> Baseline:
        vector_work = host.vector_operations(run.vector_operations, request.b.dtype)
        energy, time = total([host.products(run.products), vector_work])
        gains = paybacks = math.nan, math.nan
        if run.converged and solution.converged:
            gains = energy / mixed.energy if mixed.energy else 1.0, time / mixed.time
            paybacks = (
                _payback(mixed.programming_energy, (energy - mixed.energy) / len(request.b)),
                _payback(mixed.programming_time, (time - mixed.time) / len(request.b)),
            )
        counts = run.products, run.vector_operations
        return Baseline(
            run.name, run.converged, *counts, run.residuals, energy, time, *gains, *paybacks
        )

    with single_threaded_blas():
        baselines = tuple(map(judge, run_baselines(exact, request)))
    return Comparison(solution, mixed, baselines, float(request.tolerances.max()))


def _payback(investment: float, saving: float) -> float:
    return float(max(1, math.ceil(investment / saving))) if saving > 0 else math.inf


def _verdict(quantity: str, gain: float, payback: float) -> str:
    if gain > 1:
        plural = "" if payback == 1 else "s"
        return f"wins {_factor(gain)} in {quantity} (from {payback:,.0f} right-hand side{plural})"
    return f"ties in {quantity}" if gain == 1 else f"loses {_factor(1 / gain)} in {quantity}"


def _factor(ratio: float) -> str:
    return f"{ratio:.3g}×" if ratio < 100 else f"{ratio:,.0f}×"
