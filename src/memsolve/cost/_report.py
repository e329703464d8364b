"""What the cost model returns."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from memsolve._sealed import Sealed
from memsolve.cost._hardware import Hardware

_PREFIXES = ("f", "p", "n", "µ", "m", "", "k", "M", "G")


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
    """

    parts: Mapping[str, Cost]
    programming_parts: Mapping[str, Cost]
    hardware: Hardware
    notes: tuple[str, ...]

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
        lines = [f"{'Model estimate':<24}{'energy':>10}{'time':>10}"]
        for title, parts in (("solve", self.parts), ("programming", self.programming_parts)):
            lines.append(cost_row(f"  {title}", total(parts.values())))
            lines += [cost_row(f"    {name}", cost) for name, cost in parts.items() if any(cost)]
        return "\n".join([*lines, *(f"  Note: {note}" for note in self.notes)])


def cost_row(label: str, cost: Cost) -> str:
    return f"{label:<24}{with_unit(cost.energy, 'J'):>10}{with_unit(cost.time, 's'):>10}"


def with_unit(value: float, unit: str) -> str:
    """Write three digits with an SI prefix. Times get none above seconds."""
    if value == 0:
        return "–"
    value = float(f"{value:.3g}")
    if unit == "s" and value >= 1000:
        return f"{value:,.0f} s"
    index = min(max(math.floor(math.log10(value) / 3) + 5, 0), len(_PREFIXES) - 1)
    return f"{value / 1000.0 ** (index - 5):.3g} {_PREFIXES[index]}{unit}"
