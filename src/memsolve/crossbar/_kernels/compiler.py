"""How kernels are compiled: on first use, without the GIL, and cached where possible."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Sums may be reordered to vectorise, but no operation is replaced by an approximation.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"nnan", "ninf", "nsz", "contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    options = _OPTIONS | {"nogil": True} | options
    # Numba's cache misses edits to callees in other files, so its name covers them all.
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(function, **options)


def scalar_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose sums keep their order, because gathering vectors would be slower."""
    return kernel(function, fastmath={"contract"})


def overflowing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that must pass infinity and NaN on."""
    return kernel(function, fastmath={"contract", "reassoc"})


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(function, forceinline=True, **options)
