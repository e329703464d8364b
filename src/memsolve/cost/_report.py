"""What the cost model returns."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from typing import Any, NamedTuple

from memsolve._sealed import Sealed
from memsolve.cost._hardware import Hardware

_PREFIXES = ("f", "p", "n", "µ", "m", "", "k", "M", "G")
WIDTH = 100  # of a printed line


class Cost(NamedTuple):
    """An energy in J and a time in s."""

    energy: float = 0.0
    time: float = 0.0


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(math.fsum, zip(*costs, strict=True)))


class Parts(Sealed, Mapping[str, Cost]):
    """A read-only mapping that, unlike a mapping proxy, can be pickled."""

    def __init__(self, costs: Mapping[str, Cost]) -> None:
        self._costs = dict(costs)

    def __getitem__(self, name: str) -> Cost:
        return self._costs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._costs)

    def values(self) -> ValuesView[Cost]:
        return self._costs.values()

    def __len__(self) -> int:
        return len(self._costs)

    def __repr__(self) -> str:
        return repr(self._costs)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A model estimate of one solve, and of the programming that it relied on.

    Attributes
    ----------
    energy, time : float
        J and s of the solve, without programming. Parts do not overlap in time.
    programming_energy, programming_time : float
        J and s, spent once for the matrix.
    parts : mapping
        From the name of each part to its ``(energy, time)``.
    programming_parts : mapping
        The same, for programming.
    hardware : Hardware
        The prices that were used.
    notes : tuple of str
        What had to be assumed or left out for this run.
    arrays, chips : int
        The arrays of the hardware that hold the matrix, and the chips of ``hardware.arrays`` each
        that they fill. Both are 0 for a memory without devices.
    area : float
        mm² of those arrays.
    age : float or None
        Seconds since programming at which the solve began to read the devices, if they age.
    """

    parts: Mapping[str, Cost]
    programming_parts: Mapping[str, Cost]
    hardware: Hardware
    notes: tuple[str, ...]
    arrays: int = 0
    age: float | None = None

    @property
    def chips(self) -> int:
        return math.ceil(self.arrays / self.hardware.arrays)

    @property
    def area(self) -> float:
        return self.arrays * self.hardware.array_devices * self.hardware.device_area

    @property
    def energy(self) -> float:
        return total(self.parts.values()).energy

    @property
    def time(self) -> float:
        return total(self.parts.values()).time

    @property
    def programming_energy(self) -> float:
        return total(self.programming_parts.values()).energy

    @property
    def programming_time(self) -> float:
        return total(self.programming_parts.values()).time

    def __repr__(self) -> str:
        lines = [f"{'Model estimate':<30}{'energy':>10}{'time':>10}"]
        for title, parts in (("solve", self.parts), ("programming", self.programming_parts)):
            lines.append(cost_row(f"  {title}", total(parts.values())))
            lines += [cost_row(f"    {name}", cost) for name, cost in parts.items() if any(cost)]
        if self.arrays:
            lines.append(f"  {footprint(self.arrays, self.chips, self.area)}")
        return "\n".join([*lines, *map(as_note, self.notes)])


def table(rows: list[dict[str, Any]]) -> Iterator[str]:
    """Yield the lines for our solve, and then for the rivals from the cheapest on."""
    ours, *rivals = rows
    rivals.sort(key=lambda row: (not row["converged"], row["total_energy"]))
    width = 3 + max(len(row["method"]) for row in rows)

    def line(name: str, *cells: str) -> str:
        return (f"{name:<{width}}" + "".join(f"{cell:>9}" for cell in cells)).rstrip()

    yield line("", "energy:", "", "time:", "", "float64", "energy")
    yield line("", "set-up", "a solve", "set-up", "a solve", "products", "/ ours")
    for row in (ours, *rivals):
        energies = (with_unit(row[name], "J") for name in ("setup_energy", "energy"))
        times = (with_unit(row[name], "s") for name in ("setup_time", "time"))
        share = "" if math.isnan(row["energy_ratio"]) else f"{row['energy_ratio']:.3g}"
        if not row["converged"]:
            share = "stopped" if row["note"] else "failed"
        products = f"{round(row['digital_matvecs'], 1):,g}"
        yield line(f"  {row['method']}", *energies, *times, products, share)


def footprint(arrays: int, chips: int, area: float) -> str:
    size = f"{area:.3g}" if area < 100 else f"{area:,.0f}"
    return f"The matrix needs {counted(arrays, 'array')}: {counted(chips, 'chip')}, {size} mm²."


def as_note(text: str) -> str:
    return textwrap.fill(text, WIDTH, initial_indent="  Note: ", subsequent_indent="        ")


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def cost_row(label: str, cost: Cost) -> str:
    return f"{label:<30}{with_unit(cost.energy, 'J'):>10}{with_unit(cost.time, 's'):>10}"


def with_unit(value: float, unit: str) -> str:
    """Write three digits with an SI prefix. Times get none above seconds."""
    if value == 0:
        return "–"
    value = float(f"{value:.3g}")
    if unit == "s" and value >= 1000:
        return f"{value:,.0f} s" if value < 1e5 else f"{value:.1e} s".replace("e+0", "e")
    index = min(max(math.floor(math.log10(value) / 3) + 5, 0), len(_PREFIXES) - 1)
    return f"{value / 1000.0 ** (index - 5):.3g} {_PREFIXES[index]}{unit}"
