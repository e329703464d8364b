"""Physical quantities: warnings for those that were probably given in another unit."""

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

#: For each unit of ours, the size in it of the other units that people use.
OTHER_UNITS: dict[str, dict[str, float]] = {
    "µS": {"S": 1e6, "mS": 1e3, "nS": 1e-3},
    "Ω": {"kΩ": 1e3, "mΩ": 1e-3},
    "V": {"mV": 1e-3},
    "µA": {"A": 1e6, "mA": 1e3},
    "s": {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9},
    "J": {"nJ": 1e-9, "pJ": 1e-12, "fJ": 1e-15},
    "W": {"mW": 1e-3, "µW": 1e-6},
    "mm²": {"m²": 1e6, "µm²": 1e-6},
    "B": {"kB": 1e3, "MB": 1e6, "GB": 1e9},
    "B/s": {"MB/s": 1e6, "GB/s": 1e9, "TB/s": 1e12},
    "op/s": {"Gop/s": 1e9, "Top/s": 1e12},
}

_is_quiet = ContextVar("is_quiet", default=False)


class Quantity(NamedTuple):
    """What hardware has, in a unit of `OTHER_UNITS`. The bounds are wide: past them is a slip."""

    unit: str
    low: float
    typical: float
    high: float

    def is_plausible(self, value: float) -> bool:
        """Zero switches an effect off, and is the same in any unit."""
        return not value or self.low <= value <= self.high

    def likely_units(self, value: float) -> dict[str, float]:
        """Return the two units at most that make `value` most typical, with what it then is."""
        meant = {unit: value * size for unit, size in OTHER_UNITS[self.unit].items()}
        if self.unit == "µS":
            meant["ohms"] = 1e6 / value
        plausible = [unit for unit in meant if meant[unit] > 0 and self.is_plausible(meant[unit])]
        plausible.sort(key=lambda unit: abs(math.log(meant[unit] / self.typical)))
        return {unit: meant[unit] for unit in plausible[:2]}

    def check(self, name: str, value: float, remedy: str = "") -> None:
        """Warn if the setting `name` is implausible, and say what it may have meant."""
        if self.is_plausible(value):
            return
        side = "above" if value > self.high else "below"
        guesses = " or ".join(
            f"{unit} ({meant:.3g} {self.unit})" for unit, meant in self.likely_units(value).items()
        )
        question = f"Was it meant in {guesses}?" if guesses else "Is it in another unit?"
        warn(
            f"{name} is {value:.3g} {self.unit}, far {side} what hardware has. "
            f"{question} {remedy}".rstrip()
        )


def duration(seconds: float) -> str:
    """Write a time to two digits, in the unit that a person would choose."""
    units = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60, "s": 1} | OTHER_UNITS["s"]
    least = {"years": 2, "days": 2, "min": 2}
    for unit, size in units.items():
        if (count := float(f"{seconds / size:.2g}")) >= least.get(unit, 1):
            return f"{count:g} {unit}"
    return f"{seconds:.2g} s"


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` while we copy or load settings, which their author was warned of already."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep in the library the call is."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and _is_inside(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_inside(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    is_generated = (frame.f_code.co_filename, frame.f_code.co_name) == ("<string>", "__init__")
    return is_generated or package in ("memsolve", "dataclasses", "contextlib", "functools")
