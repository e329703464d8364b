"""Argument checks, shared by all layers. Each returns its value in one normal form."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array, or a CSR array with sorted indices, no duplicates and no stored zeros.
Matrix: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return int(_within(name, int(value), low, high))


def number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return _within(name, float(value), low, high)


def positive(name: str, value: Any) -> float:
    if number(name, value, -math.inf) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return str(value)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}"
        raise type(error)(message) from error


def numeric(name: str, value: Any) -> Any:
    """Return `value` as an ndarray, or as it is if sparse, without copying an array."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if value.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but its dtype is {value.dtype}")
    return value


def finite_array(name: str, value: Any) -> Array:
    """Return a dense float64 or complex128 array, which may share the caller's memory."""
    array = numeric(name, value)
    if sp.issparse(array):
        array = array.toarray()
    array = array.astype(double_dtype(array.dtype), copy=False)
    _require_finite(name, array)
    return array


def real_array(name: str, value: Any) -> Array:
    array = finite_array(name, value)
    if np.iscomplexobj(array):
        raise TypeError(f"{name} must be real, not complex")
    return array


def two_dimensional(name: str, value: Any) -> Any:
    value = numeric(name, value)
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a non-empty 2-D matrix, but has shape {value.shape}")
    return value


def finite_matrix(name: str, value: Any) -> Matrix:
    """Return a float64 or complex128 `Matrix`, which may share the caller's memory."""
    value = two_dimensional(name, value)
    if not sp.issparse(value):
        return finite_array(name, value)
    dtype = double_dtype(value.dtype)
    if value.format == "coo":
        # Widened first, or duplicates would be summed in the narrow type.
        value = sp.coo_array((value.data.astype(dtype), (value.row, value.col)), shape=value.shape)
    matrix = sp.csr_array(value, dtype=dtype)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    _require_finite(name, matrix.data)
    return matrix


def double_dtype(*dtypes: Any) -> np.dtype[Any]:
    is_complex = any(np.dtype(dtype).kind == "c" for dtype in dtypes)
    return np.dtype(np.complex128 if is_complex else np.float64)


def _within(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return value


def _require_finite(name: str, array: Array) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity")
