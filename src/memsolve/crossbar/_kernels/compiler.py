"""How kernels are compiled: on first use, without the GIL, and cached where possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from memsolve.crossbar._kernels.cache import FINGERPRINT, CheckedCache

# Sums may be reordered to vectorise, but no operation is replaced by an approximation.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"nnan", "ninf", "nsz", "contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only Python calls.

    A kernel that called it would round one way when just compiled, and another from the cache.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _Disabled()
    function.__qualname__ += f"_{FINGERPRINT:08x}"  # which names its files in the cache
    options = _OPTIONS | {"nogil": True} | options
    compiled: Any = numba.njit(function, **options)
    with suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = CheckedCache(function)
    return compiled


class _Disabled:
    overloads = ()

    def __call__(self, *arguments: Any) -> None:
        raise RuntimeError(
            "memsolve's kernels use machine instructions that Python lacks, so they cannot run "
            "with NUMBA_DISABLE_JIT set; unset it, or set it to 0"
        )


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that reordering would slow down.

    It would gather scattered sums into vectors, and turn a product with 1/x into a division.
    """
    return kernel(function, fastmath=_OPTIONS["fastmath"] - {"reassoc"})


def overflowing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that must pass infinity and NaN on."""
    return kernel(function, fastmath={"contract", "reassoc"})


def inline(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function into the kernels that call it."""
    options = _OPTIONS | {"no_cpython_wrapper": True} | options
    return numba.njit(function, forceinline=True, **options)


def spliced(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a large function that a kernel calls in one place.

    It is not compiled on its own first, which would optimise all that it calls one more time.
    """
    return numba.njit(function, inline="always", **_OPTIONS)


def ordered_inline(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a function that reordering would slow down."""
    return inline(function, fastmath=_OPTIONS["fastmath"] - {"reassoc"})
