"""Numba's cache of compiled code, made safe against what its own keys and files miss."""

import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache

from memsolve.crossbar._kernels.intrinsics import BAKED_IN

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
#: Numba misses edits to callees in other files, and constants that were taken from the machine.
FINGERPRINT = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES) + repr(BAKED_IN).encode())


class CheckedCache(FunctionCache):
    """Treats an entry that is damaged, or cannot be written, as one that is not there."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFile(self._cache_file)


class _CheckedFile:
    def __init__(self, file: Any) -> None:
        self._file, self.flush = file, file.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, payload = self._file.load(key)
            if zlib.crc32(payload) == checksum:
                # Processes that compile at once can give one file to two signatures.
                stored_key, code = pickle.loads(payload)
                return code if stored_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        payload = serialize.dumps((key, code))
        entry = zlib.crc32(payload), payload
        with suppress(OSError):
            try:
                self._file.save(key, entry)
            except Exception:  # the index is damaged, so begin a new one
                self._file.flush()
                self._file.save(key, entry)
