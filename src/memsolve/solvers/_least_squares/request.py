"""The right-hand sides of one least-squares solve and its stopping rule, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._threads import single_threaded_blas
from memsolve.solvers._least_squares.matrices import ExactRectangle
from memsolve.solvers._request import Request
from memsolve.solvers._vectors import divide, safe_norms


@dataclass(frozen=True, eq=False)
class FitRequest(Request):
    """Its `shape` is that of x. The solve divides each b by its norm, lest Aᴴb overflow."""

    sizes: Array
    unit_normals: Array  # Aᴴb / ‖b‖
    unit_tolerances: Array
    products: int  # that the normals took, which every solve is charged


def check_fit_request(
    exact: ExactRectangle,
    b: Any,
    x0: Any,
    rtol: float,
    atol: float,
    maxiter: int | None,
    callback: Any,
) -> FitRequest:
    rows, columns = exact.matrix.shape
    b = _checks.finite_array("b", b)
    if b.ndim not in (1, 2) or len(b) != rows:
        raise ValueError(
            f"b has shape {b.shape}, but A has shape {(rows, columns)}, which needs ({rows},) "
            f"or ({rows}, k)"
        )
    shape = (columns, *b.shape[1:])
    x0 = np.zeros(shape) if x0 is None else _checks.finite_array("x0", x0)
    if x0.shape != shape:
        raise ValueError(f"x0 has shape {x0.shape}, but A and b need {shape}")
    rtol, atol = _checks.number("rtol", rtol), _checks.number("atol", atol)
    if maxiter is None:
        maxiter = max(1000, 10 * min(rows, columns))
    maxiter = _checks.integer("maxiter", maxiter, 0)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {callback!r}")

    dtype, before = _checks.double_dtype(exact.dtype, b.dtype, x0.dtype), exact.products
    b, x0 = (np.array(v.T, dtype, order="C", ndmin=2) for v in (b, x0))
    with np.errstate(all="ignore"), single_threaded_blas():
        sizes = safe_norms(b)
        sizes[sizes == 0] = 1
        normals = exact.multiply_adjoint(divide(b, sizes))
        if np.isinf([sizes, lengths := safe_norms(normals)]).any():
            raise ValueError("the norm of b or of A overflows float64; scale the problem down")
        limits = np.maximum(rtol * lengths, atol / sizes)
        tolerances = np.minimum(limits * sizes, np.finfo(float).max)
    products = exact.products - before
    return FitRequest(shape, b, x0, tolerances, maxiter, callback, sizes, normals, limits, products)
