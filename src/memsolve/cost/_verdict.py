"""Who is cheaper, from how many right-hand sides on, and how sure that is."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

from memsolve import _units
from memsolve.cost._hardware import Hardware
from memsolve.cost._report import WIDTH, counted

#: Integers of `Hardware` that are guesses, unlike its sizes. All its real numbers are varied.
_ASSUMED_COUNTS = ("programming_width",)
_SIZES_IN_A_DECADE = 8


class Account(NamedTuple):
    """The energy or the time of one method."""

    once: float
    each: float  # right-hand side

    def total(self, solves: Any) -> Any:
        return self.once + solves * self.each


class Ledger(NamedTuple):
    """Our account, and those of the rivals that converged."""

    ours: Account
    converged: bool
    theirs: Mapping[str, Account]

    def cheapest(self, solves: float) -> str | None:
        return min(self.theirs, key=lambda name: self.theirs[name].total(solves), default=None)

    def gain(self, solves: float) -> float:
        if not self.converged:
            return 0.0
        if (name := self.cheapest(solves)) is None:
            return math.nan
        return ratio(self.theirs[name].total(solves), self.ours.total(solves))

    def winning_solves(self) -> tuple[float, float] | None:
        """Each account is a straight line, so ours is the lowest on one interval at most."""
        if not (self.converged and self.theirs):
            return None
        first, last = 1, math.inf
        for rival in self.theirs.values():
            debt, saving = self.ours.once - rival.once, rival.each - self.ours.each
            if saving > 0:
                first = max(first, math.floor(debt / saving) + 1)
            elif saving < 0:
                last = min(last, math.ceil(debt / saving) - 1)
            elif debt >= 0:
                return None
        return (first, last) if first <= last else None


def ratio(theirs: float, ours: float) -> float:
    return float(theirs / ours) if ours else math.inf if theirs else 1.0


def winning_sizes(
    gain: Callable[[int], float], smallest: int, largest: int
) -> tuple[int, int] | None:
    """Return the last range of sizes on which the gain is above 1, to two digits.

    The gain jumps wherever a working set leaves the cache, so every size of a fine grid is tried.
    """
    steps = math.ceil(_SIZES_IN_A_DECADE * math.log10(largest / smallest))
    sizes = [_two_digits(smallest * (largest / smallest) ** (k / steps)) for k in range(steps + 1)]
    wins = [gain(size) > 1 for size in sizes]
    if not any(wins):
        return None

    def edge(win: int, step: int) -> int:
        while 0 <= win + step <= steps and wins[win + step]:
            win += step
        inside, outside = sizes[win], sizes[min(max(win + step, 0), steps)]
        while (middle := _two_digits(math.sqrt(inside * outside))) not in (inside, outside):
            inside, outside = (middle, outside) if gain(middle) > 1 else (inside, middle)
        return inside

    last = steps - wins[::-1].index(True)
    return edge(last, -1), edge(last, +1)


def _two_digits(value: float) -> int:
    return round(float(f"{value:.2g}"))


@lru_cache(maxsize=8)
@_units.quiet()
def variations(hardware: Hardware) -> list[tuple[str, Hardware, Hardware]]:
    """Return the name of each constant, with the hardware that has it halved, and doubled."""
    of_host = [
        (f"host.{name}", replace(hardware, host=halved), replace(hardware, host=doubled))
        for name, halved, doubled in _varied(hardware.host)
    ]
    return [*of_host, *_varied(hardware)]


def _varied(description: Any) -> Iterator[tuple[str, Any, Any]]:
    for name in (each.name for each in fields(description)):
        value = getattr(description, name)
        values: list[Any]
        if isinstance(value, float):
            values = [value / 2, value * 2]
        elif name in _ASSUMED_COUNTS:
            values = [max(1, value // 2), value * 2]
        elif name == "adc_energy":
            values = [[(bits, factor * energy) for bits, energy in value] for factor in (0.5, 2)]
        elif isinstance(value, tuple):
            values = [[factor * each for each in value] for factor in (0.5, 2)]
        else:
            continue
        with suppress(ValueError):  # a value at the end of float64's range
            halved, doubled = (replace(description, **{name: varied}) for varied in values)
            yield name, halved, doubled


class Scope(NamedTuple):
    """What a verdict is about, for its wording."""

    shifts: int = 0  # in a sequence
    projected_size: int | None = None
    can_project: bool = False
    includes_programming: bool = True
    footprint: str = ""  # if the matrix needs more than one chip

    @property
    def unit(self) -> str:
        return "sequence" if self.shifts else "right-hand side"

    def work(self, solves: int) -> str:
        systems = f" of {counted(self.shifts, 'system')}" if self.shifts else ""
        return counted(solves, self.unit) + systems


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether the memory pays, in energy or in time, with all set-up on both sides.

    Attributes
    ----------
    quantity : {"energy", "time"}
    solves : int
        The number of right-hand sides, or of sequences of shifts.
    gain : float
        The cheapest rival's cost over ours, so below 1 the memory loses. It is 0 if our solve
        failed, and NaN if only our solve converged.
    rival : str or None
        The name of that rival.
    dominant_part : str
        The largest part of our cost.
    dominant_share : float
        Its share, from 0 to 1.
    winning_solves : (int, int or inf) or None
        The fewest and the most right-hand sides for which the gain is above 1.
    sensitivity : tuple of (str, float, float)
        Each constant of the hardware that moves the gain, with the gain when that constant alone
        is halved, and when it is doubled. The strongest comes first.
    winning_sizes : (int, int or inf) or None
        The projected numbers of unknowns between which the gain is above 1, for these `solves`.
        The second is infinite if it still is at 10⁶. None if there are none, or if A is sparse.
    """

    quantity: str
    solves: int
    gain: float
    rival: str | None
    dominant_part: str
    dominant_share: float
    winning_solves: tuple[float, float] | None
    sensitivity: tuple[tuple[str, float, float], ...]
    winning_sizes: tuple[float, float] | None = None
    _scope: Scope = field(default_factory=Scope)

    @property
    def turned_by(self) -> tuple[str, ...]:
        """The changes that turn a win into a loss or back, such as "halving host.dram_energy"."""
        return tuple(
            f"{change} {name}"
            for name, *gains in self.sensitivity
            for change, gain in zip(("halving", "doubling"), gains, strict=True)
            if (gain > 1) != (self.gain > 1)
        )

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        if math.isnan(self.gain):
            return f"no verdict in {self.quantity}, as no digital rival converged"
        if self.gain == 0:
            against = f"against {self.rival}" if self.rival else "and no rival converged either"
            return (
                f"the solve with the memory failed, so its gain in {self.quantity} is 0 {against}"
            )
        return f"the memory {outcome(self.gain)} in {self.quantity} against {self.rival}"

    def __repr__(self) -> str:
        scope = self._scope
        label = f"Projection to n = {scope.projected_size:,}" if scope.projected_size else ""
        opening = f"{label or 'Model estimate'}: for {scope.work(self.solves)}, "
        if self.gain > 0:
            lines = [f"{opening}the memory {outcome(self.gain)} in {self.quantity}."]
            lines += [scope.footprint, *self._details()]
        else:
            lines = [opening.rstrip(), f"{self.headline}.", scope.footprint]
        return "\n".join(
            textwrap.fill(line, WIDTH, initial_indent="  " * bool(index), subsequent_indent="    ")
            for index, line in enumerate(filter(None, lines))
        )

    def _details(self) -> Iterator[str]:
        counts = "set-up included" if self._scope.includes_programming else "programming left out"
        yield f"That is against {self.rival} (gain {self.gain:.3g}, {counts})."
        yield f"{self.dominant_share:.0%} of our {self.quantity} goes to {self.dominant_part}."
        yield self._solves_range()
        if self._scope.can_project:
            yield self._sizes_range()
        gains = [self.gain, *(gain for _, *pair in self.sensitivity for gain in pair)]
        spread = f"gains from {min(gains):.3g} to {max(gains):.3g}"
        if turns := self.turned_by:
            others = f" or {len(turns) - 1} more" * (len(turns) > 1)
            yield f"The verdict is turned by {turns[0]}{others} ({spread})."
        else:
            yield f"The verdict survives halving or doubling any one constant ({spread})."

    def _solves_range(self) -> str:
        unit = self._scope.unit
        if self.winning_solves is None:
            return f"No number of {unit}s makes it pay."
        first, last = self.winning_solves
        if last == math.inf:
            return f"It pays from {counted(first, unit)} on."
        if first == last:
            return f"It pays only for {counted(last, unit)}."
        return f"It pays for {first:,} to {counted(last, unit)}."

    def _sizes_range(self) -> str:
        if self.winning_sizes is None:
            return "Projected, there is no size up to n = 1,000,000 at which it pays."
        first, last = self.winning_sizes
        return f"Projected, it pays from n = {first:,}{f' to {last:,}' * (last < math.inf)}."


def scope_of(verdict: Verdict) -> Scope:
    return verdict._scope


def outcome(gain: float) -> str:
    if gain == 1:
        return "ties"
    factor = max(gain, ratio(1, gain))
    size = f"{factor:.3g}" if factor < 100 else f"{factor:,.0f}"
    return f"{'wins' if gain > 1 else 'loses'} {size}×"
