"""A mixed-precision solve beside digital ones, at one tolerance and on one host."""

from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve.cost._baseline import judge
from memsolve.cost._comparison import Comparison
from memsolve.cost._digital import product_load
from memsolve.cost._estimate import CountedSolve, choose_hardware
from memsolve.cost._hardware import Hardware
from memsolve.cost._report import Cost
from memsolve.cost._rivals.survey import run_rivals
from memsolve.cost._verdict import variations
from memsolve.solvers.internal import (
    RTOL,
    LeastSquares,
    Request,
    Solver,
    state_of,
)


def compare(
    solver: Solver | LeastSquares,
    b: ArrayLike,
    hardware: Hardware | None = None,
    *,
    solves: int = 1,
    rtol: float = RTOL,
    atol: float = 0.0,
    maxiter: int | None = None,
    operator_entries: int | None = None,
) -> Comparison:
    """Solve Ax = b with the memory and by its digital rivals, and say whether the memory pays.

    All start from zero, are judged on ‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol), and are priced on one
    host. A method that fails is reported as such, without a warning.

    Parameters
    ----------
    solver : Solver or LeastSquares
        The second is judged on its normal residual, against LSQR and a direct method.
    b : array_like
        Of shape (n,) or (n, k).
    hardware, operator_entries
        See `estimate`.
    solves : int
        The number of right-hand sides that share one set-up. Each is taken to cost as much as the
        average column of `b`, so pass ``solves=k`` to judge a block of k columns as it stands.
    rtol, atol : float
        Relative and absolute tolerance on the residual norm.
    maxiter : int, optional
        The most refinements, and the most iterations of a rival; by default max(1000, 10·n).

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import Solver, gallery
    >>> comparison = compare(Solver(gallery.model_covariance(100), rng=0), np.ones(100))
    >>> comparison.gain < 1, comparison.verdict().rival
    (True, 'dense Cholesky')
    """
    hardware, engine = choose_hardware(solver, hardware), state_of(solver)
    solves = _checks.integer("solves", solves, 1)
    product_load(engine.exact, operator_entries)  # raises before the memory is used
    request: Request
    request = engine.request(b, None, rtol, atol, maxiter, None)
    if not (columns := len(request.b)):
        raise ValueError(f"b has shape {request.shape}, and so no right-hand side to compare on")
    solution = engine.run(request)
    counted = CountedSolve(solver, solution, operator_entries)
    mixed = counted.on(hardware)
    ours = Cost(mixed.energy, mixed.time)
    counts = run_rivals(solver, request, hardware.host, operator_entries, ours=ours)
    *rivals, control = (judge(run, mixed, solution.converged, columns) for run in counts.runs)
    varied = {name: [counted.on(one) for one in both] for name, *both in variations(hardware)}
    return Comparison(
        solution,
        mixed,
        baselines=tuple(rivals[: len(counts.baselines)]),
        tolerance=float(engine.problem(request).tolerance.max()),
        solves=solves,
        control=control,
        omitted=tuple((name, reason) for name, reason in counts.omissions),
        _others=tuple(rivals[len(counts.baselines) :]),
        _varied={
            quantity: {
                name: [counts.ledger(estimate, solution, quantity) for estimate in estimates]
                for name, estimates in varied.items()
            }
            for quantity in ("energy", "time")
        },
    )
