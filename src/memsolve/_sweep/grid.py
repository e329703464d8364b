"""From a grid to its points, and from a point to its memory."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import fields, is_dataclass, replace
from functools import cache, partial
from itertools import chain, islice, product
from typing import Any, TypeAlias

import scipy.sparse as sp

from memsolve._sealed import is_ours
from memsolve._sweep.problem import SOLVE_OPTIONS, suggest
from memsolve._sweep.study import MAX_RUNS, check_run_count
from memsolve.crossbar import (
    ComputationalMemory,
    Device,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)

Point: TypeAlias = dict[str, Any]
Factory: TypeAlias = Callable[..., ComputationalMemory]


def expand(grid: Any, repeats: int) -> list[Point]:
    """Return the points of a dict of lists, the last key varying fastest, or of a list of dicts."""
    if isinstance(grid, Mapping):
        axes = [_axis(key, values) for key, values in grid.items()]
        count = math.prod(map(len, axes))
        points: Iterable[Any] = (dict(zip(grid, row, strict=True)) for row in product(*axes))
    else:
        points = _bounded_list("grid", grid) if isinstance(grid, Iterable) else [grid]
        count = len(points)
        if not all(isinstance(point, Mapping) for point in points):
            raise TypeError(f"grid must be a dict of lists or a list of dicts, not {grid!r}")
        if not points:
            raise ValueError("grid has no points")
    check_run_count(count * repeats, f"grid has {count:,} points and repeats={repeats:,}")
    points = [dict(point) for point in points]
    for key in chain.from_iterable(points):
        if not isinstance(key, str):
            raise TypeError(f"grid keys name arguments, so they must be strings, not {key!r}")
    return points


def choose_factory(memory: Any, points: list[Point]) -> Factory:
    """Return what makes the memory of a point, having checked that it takes the grid's keys."""
    if isinstance(memory, ComputationalMemory) or not callable(memory):
        raise TypeError(
            "memory must make a fresh memory for each run: pass a class, such as PCMCrossbar, or "
            f"a function of the grid's keys and rng, not {memory!r}"
        )
    is_array = isinstance(memory, type) and is_ours(memory) and "device" in _arguments(memory)
    # Only a point's keys and the class of its device matter here.
    for point in {(*point, type(point.get("device"))): point for point in points}.values():
        if "rng" in point:
            raise ValueError("rng cannot be a grid key; use sweep's own rng= and repeats=")
        if is_array:
            _check_array_keys(memory, point)
        else:
            _check_call(memory, point)
    return partial(build_memory, memory) if is_array else memory


def build_memory(
    kind: type,
    /,
    *,
    slices: int | None = None,
    tile_shape: tuple[int, int] | None = None,
    **settings: Any,
) -> ComputationalMemory:
    """Make an array of devices from its arguments and its device's, then slice and tile it."""
    if changes := {key: settings.pop(key) for key in settings.keys() - _arguments(kind)}:
        device = settings.get("device")
        if not isinstance(device, Device | None):
            raise TypeError(f"device must be a device, such as PCMDevice(), not {device!r}")
        settings["device"] = replace(PCMDevice() if device is None else device, **changes)
    memory: ComputationalMemory = kind(**settings)
    if slices is not None:
        memory = SlicedMemory(memory, slices)
    return memory if tile_shape is None else TiledMemory(memory, tile_shape)


def private_copy(value: Any) -> Any:
    """Copy the arrays and plain containers in a setting, since a factory may overwrite them."""
    if type(value) is dict:
        return {key: private_copy(item) for key, item in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(private_copy, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(private_copy, value))
    is_array = hasattr(value, "__array__") or sp.issparse(value)
    return copy.deepcopy(value) if is_array else value


def _axis(key: str, values: Any) -> list[Any]:
    # A set has no order, and a point's place decides its seed.
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise TypeError(f"grid[{key!r}] must be a list of values, not {values!r}")
    if not (axis := _bounded_list(f"grid[{key!r}]", values)):
        raise ValueError(f"grid[{key!r}] has no values")
    return axis


def _bounded_list(name: str, values: Iterable[Any]) -> list[Any]:
    listed = list(islice(values, MAX_RUNS + 1))  # an iterator may never end
    check_run_count(len(listed), f"{name} has {len(listed):,} values or more")
    return listed


@cache
def _arguments(kind: Any) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)


def _check_array_keys(kind: type, point: Point) -> None:
    given = point.get("device")
    device = type(given) if isinstance(given, Device) else PCMDevice
    settings = (
        [field.name for field in fields(device) if field.init] if is_dataclass(device) else []
    )
    known = {*_arguments(kind), "slices", "tile_shape", *settings} - {"rng"}
    for key in point:
        if key in SOLVE_OPTIONS and key not in known:
            raise ValueError(
                f"grid key {key!r} is an option of the solve, and a grid varies only the memory. "
                f"Pass {key}= to sweep, with one sweep for each value"
            )
        if key not in known:
            raise ValueError(
                f"grid key {key!r} is no setting of {kind.__name__} or {device.__name__}. "
                + suggest(key, known)
            )


def _check_call(factory: Factory, point: Point) -> None:
    try:
        signature = inspect.signature(factory)
    except ValueError:  # compiled code need not have one
        return
    try:
        signature.bind(**point, rng=None)
    except TypeError as error:
        arguments = ", ".join(f"{key}=..." for key in [*point, "rng"])
        raise TypeError(f"sweep calls memory({arguments}), which fails: {error}") from None
