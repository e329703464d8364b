"""Letting a Dask worker reuse its freed memory for the length of a sweep.

Dask starts workers with MALLOC_TRIM_THRESHOLD_ set, so that they return freed memory at once.
That also stops glibc from adapting its thresholds: every array over 128 kB then gets fresh pages
from the system, and faults each of them in. Runs make and drop such arrays all the time, and take
about a quarter longer for it.
"""

import ctypes
import os
import platform
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
#: Where glibc's own threshold for fresh pages starts, and the most that it rises to.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 128 << 10, 32 << 20

_users: set[str] = set()


def keep_freed_memory(user: str) -> None:
    """Set the thresholds that an ordinary process arrives at by itself."""
    if libc := _pinned_glibc():
        _users.add(user)
        libc.mallopt(_M_MMAP_THRESHOLD, _LAST_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, max(2 * _LAST_THRESHOLD, _pinned_threshold()))


def return_freed_memory(user: str) -> None:
    """Go back to Dask's thresholds, once the last user has ended."""
    if user in _users and (libc := _pinned_glibc()):
        _users.discard(user)
        if not _users:
            libc.mallopt(_M_MMAP_THRESHOLD, _FIRST_THRESHOLD)
            libc.mallopt(_M_TRIM_THRESHOLD, _pinned_threshold())
            libc.malloc_trim(0)


def _pinned_threshold() -> int:
    return min(int(os.environ["MALLOC_TRIM_THRESHOLD_"]), 2**31 - 1)


def _pinned_glibc() -> Any:
    is_pinned = os.environ.get("MALLOC_TRIM_THRESHOLD_", "").isdecimal()
    is_users_choice = "MALLOC_MMAP_THRESHOLD_" in os.environ
    if is_pinned and not is_users_choice and platform.libc_ver()[0] == "glibc":
        return ctypes.CDLL(None)
    return None
