"""A mixed-precision solve beside digital ones, at one tolerance and on one host."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve.cost._comparison import Comparison, Counts, beside
from memsolve.cost._estimate import choose_hardware
from memsolve.cost._hardware import Hardware
from memsolve.cost._host import CPU, Host
from memsolve.cost._json import plain
from memsolve.cost._report import Estimate
from memsolve.cost._rivals.kinds import RivalCounts, count_rivals
from memsolve.cost._solvers import RTOL, LeastSquares, Request, Solver, SolverView
from memsolve.solvers import Solution


def compare(
    solver: Solver | LeastSquares,
    b: ArrayLike,
    hardware: Hardware | None = None,
    *,
    shifts: Sequence[ArrayLike] | ArrayLike | None = None,
    x0: ArrayLike | None = None,
    solves: int = 1,
    rtol: float = RTOL,
    atol: float = 0.0,
    maxiter: int | None = None,
    operator_entries: int | None = None,
) -> Comparison:
    """Solve Ax = b with the memory and by its digital rivals, and say whether the memory pays.

    All start from `x0`, are judged on ‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol), and are priced on one
    host. A method that fails is reported as such, without a warning.

    Parameters
    ----------
    solver : Solver or LeastSquares
        The second is judged on its normal residual, against LSQR and a direct method.
    b : array_like
        Of shape (n,) or (n, k). The columns of a block share each pass over a matrix.
    hardware, operator_entries
        See `estimate`.
    shifts : sequence of numbers or vectors, optional
        Judge a sequence of systems: column k of `b` is solved with ``solver.shifted(shifts[k])``,
        one after another. A `b` of shape (n,) serves them all.
    x0 : array_like, optional
        A first guess, shaped like the solution. By default zero.
    solves : int
        The number of right-hand sides that share one set-up. Each is taken to cost as much as the
        average column of `b`, so pass ``solves=k`` to judge a block of k columns as it stands.
        With `shifts`, it is the number of such sequences, each with shifts of its own.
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
    view = SolverView.of(solver, operator_entries)
    hardware, solves = choose_hardware(view, hardware), _checks.integer("solves", solves, 1)
    # Everything is checked before the memory is used.
    if shifts is None:
        systems = [(view, view.request(b, x0, rtol, atol, maxiter))]
    else:
        systems = [
            (shifted, shifted.request(column, guess, rtol, atol, maxiter))
            for shifted, column, guess in _sequence(view, shifts, b, x0)
        ]
    if not len((request := systems[0][1]).b):
        raise ValueError(f"b has shape {np.shape(b)}, and so no right-hand side to compare on")
    call = {"rtol": request.rtol, "atol": request.atol, "maxiter": request.maxiter}
    call |= {"right_hand_sides": len(request.b) * len(systems), "warm_start": x0 is not None}
    added = None if shifts is None else [each.added_shift for each, _ in systems]
    settings = plain(view.settings() | call | {"operator_entries": operator_entries})

    solutions = [each.run(request) for each, request in systems]
    solution = solutions[0] if shifts is None else _joined(solutions)
    counts = Counts(
        view.count(solution),
        count_rivals(view, systems, hardware.host, is_sequence=shifts is not None),
        size=view.shape[1],
        can_project=view.layout.growth == 2,
        shifts=len(added or ()),
        tolerance=max(float(each.referee(request)[0].max()) for each, request in systems),
        settings=settings | {"shifts": added},
    )
    return counts.priced(solution, hardware, solves)


def _sequence(view: SolverView, shifts: Any, b: Any, x0: Any) -> list[tuple[SolverView, Any, Any]]:
    """Return each system's solver, right-hand side and first guess."""
    if view.is_least_squares:
        raise TypeError("shifts is for a Solver; compare fit.damped(damp) for each damp instead")
    if isinstance(shifts, str) or not np.iterable(shifts):
        raise TypeError(f"shifts must hold a number or a vector for each system, not {shifts!r}")
    views = []
    for index, shift in enumerate(shifts):
        try:
            views.append(view.shifted(shift))
        except (TypeError, ValueError) as error:
            raise type(error)(f"shifts[{index}]: {error}") from None
    if not views:
        raise ValueError("shifts is empty, so there is no system to compare on")

    def columns(name: str, values: Any) -> list[Any]:
        array = _checks.finite_array(name, values)
        if array.ndim not in (1, 2) or array.shape[1:] not in ((), (1,), (len(views),)):
            raise ValueError(
                f"{name} has shape {array.shape}, but needs a column for each of the "
                f"{len(views)} shifts, or one for them all"
            )
        return list(np.broadcast_to(array.T, (len(views), len(array))))

    guesses = [None] * len(views) if x0 is None else columns("x0", x0)
    return list(zip(views, columns("b", b), guesses, strict=True))


def _joined(solutions: Sequence[Solution]) -> Solution:
    """Return the solves of a sequence as one, with a column for each."""
    first, works = solutions[0], [solution.work for solution in solutions]
    counts = ("memory", "outer_memory", "vector_operations", "basis_operations")
    names = [f.name for f in fields(first.work) if f.name in counts or f.name.endswith("_passes")]
    work = replace(
        first.work,
        **{name: reduce(add, (getattr(each, name) for each in works)) for name in names},
        basis_entries=max(each.basis_entries for each in works),
        is_vector_work_complete=all(each.is_vector_work_complete for each in works),
    )
    length = max(len(solution.residuals) for solution in solutions)
    errors = [each.product_error for each in solutions if not np.isnan(each.product_error)]
    return replace(
        first,
        x=np.column_stack([each.x for each in solutions]),
        statuses=tuple(each.status for each in solutions),
        residual_norm=max(each.residual_norm for each in solutions),
        residuals=np.column_stack(
            [
                np.pad(each.residuals, (0, length - len(each.residuals)), "edge")
                for each in solutions
            ]
        ),
        refinements=max(each.refinements for each in solutions),
        digital_matvecs=sum(each.digital_matvecs for each in solutions),
        analog_matvecs=sum(each.analog_matvecs for each in solutions),
        outer_matvecs=sum(each.outer_matvecs for each in solutions),
        fallback=any(each.fallback for each in solutions),
        work=work,
        product_error=float(np.median(errors)) if errors else np.nan,
    )


@dataclass(frozen=True, eq=False)
class Rivals:
    """The rivals of one problem, by which any solve of it can be judged without running them."""

    counts: RivalCounts

    def gain(self, estimate: Estimate, solution: Solution, solves: int = 1) -> float:
        """Return what `Comparison.gain` would be, on the host of the estimate."""
        return beside(self.counts, solution, estimate, np.nan, solves).gain


def run_rivals(
    solver: Solver | LeastSquares,
    request: Request,
    host: Host = CPU,
    operator_entries: int | None = None,
) -> Rivals:
    """Run the rivals and the control once.

    None uses the solver's memory, so a sweep may build that solver on an `IdealMemory`.
    """
    view = SolverView.of(solver, operator_entries)
    return Rivals(count_rivals(view, [(view, request)], host))
