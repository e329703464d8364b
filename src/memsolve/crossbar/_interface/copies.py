"""Copying a user's backend so that the copy has noise of its own."""

import copy
import gc
import random
from collections.abc import Iterator
from numbers import Integral
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from memsolve.crossbar._noise import NoiseStream

T = TypeVar("T")
_NUMPY_SOURCES = (np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_SOURCES = (*_NUMPY_SOURCES, np.random.SeedSequence, random.Random, NoiseStream)
#: What a deep copy shares with the original, or what can hold no generator.
_OPAQUE = (type, ModuleType, FunctionType, random.SystemRandom, str, bytes, int, float, complex)


def independent_copy(original: T, index: int) -> T:
    """Return a deep copy in which every known source of noise, at any depth, is seeded anew."""
    reseeded = {id(source): _reseeded(source, index) for source in _sources(original)}
    return copy.deepcopy(original, reseeded)


def unreachable_seed(backend: Any) -> str | None:
    """Name an attribute that looks like the backend's only seed, yet stays the same in copies."""
    if next(_sources(backend), None) is None:
        for name, value in vars(backend).items():
            is_seed = isinstance(value, Integral) and ("seed" in name.lower() or "rng" in name)
            if is_seed or type(value).__name__.endswith(("Generator", "RandomState")):
                return name
    return None


def _sources(root: Any) -> Iterator[Any]:
    seen, pending = {id(root)}, gc.get_referents(root)
    while pending:
        item = pending.pop()
        if isinstance(item, _OPAQUE) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, _SOURCES):
            yield item
        elif isinstance(item, np.ndarray):
            pending += list(item.flat) if item.dtype == object else []
        else:
            pending += gc.get_referents(item)


def _reseeded(source: Any, index: int) -> Any:
    twin = copy.deepcopy(source)  # drawing from the original would change it
    if isinstance(twin, NoiseStream):
        return twin.spawn(index)
    if isinstance(twin, np.random.Generator):
        return np.random.default_rng([int(twin.integers(2**63)), index])
    if isinstance(twin, np.random.SeedSequence):
        return np.random.SeedSequence([*twin.generate_state(4).tolist(), index])
    if isinstance(twin, np.random.BitGenerator):
        return type(twin)([int(twin.random_raw()), index])
    if isinstance(twin, np.random.RandomState):
        return np.random.RandomState(np.random.MT19937([*twin.bytes(8), index]))
    twin.seed(f"{twin.getrandbits(64)}, {index}")
    return twin
