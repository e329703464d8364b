"""Who is cheaper, from how many right-hand sides on, and how sure that is."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from memsolve.cost._hardware import Hardware

#: Integers of `Hardware` that are guesses, unlike its sizes. All its real numbers are varied.
_ASSUMED_COUNTS = ("programming_width",)


class Account(NamedTuple):
    """The energy or the time of one method."""

    once: float
    each: float  # right-hand side

    def total(self, solves: float) -> float:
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


def variations(hardware: Hardware) -> Iterator[tuple[str, Hardware, Hardware]]:
    """Yield the name of each constant, with the hardware that has it halved, and doubled."""
    for name, halved, doubled in _varied(hardware.host):
        yield f"host.{name}", replace(hardware, host=halved), replace(hardware, host=doubled)
    yield from _varied(hardware)


def _varied(description: Any) -> Iterator[tuple[str, Any, Any]]:
    for name in (field.name for field in fields(description)):
        value = getattr(description, name)
        values: list[Any]
        if isinstance(value, float):
            values = [value / 2, value * 2]
        elif name in _ASSUMED_COUNTS:
            values = [max(1, value // 2), value * 2]
        elif name == "adc_energy":
            values = [[(bits, factor * energy) for bits, energy in value] for factor in (0.5, 2)]
        else:
            continue
        with suppress(ValueError):  # a share or the like, which cannot be doubled
            halved, doubled = (replace(description, **{name: varied}) for varied in values)
            yield name, halved, doubled


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether the memory pays, in energy or in time, with all set-up on both sides.

    Attributes
    ----------
    quantity : {"energy", "time"}
    solves : int
        The number of right-hand sides.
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
    """

    quantity: str
    solves: int
    gain: float
    rival: str | None
    dominant_part: str
    dominant_share: float
    winning_solves: tuple[float, float] | None
    sensitivity: tuple[tuple[str, float, float], ...]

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
        opening = f"for {right_hand_sides(self.solves)}, {self.headline}"
        if not self.gain > 0:
            return f"Model estimate: {opening}."
        gains = [self.gain, *(gain for _, *pair in self.sensitivity for gain in pair)]
        spread = f"gains from {min(gains):.3g} to {max(gains):.3g}"
        sureness = (
            f"The verdict is turned by {' or '.join(self.turned_by)}"
            if self.turned_by
            else "The verdict survives halving or doubling any one constant"
        )
        return (
            f"Model estimate: {opening} (gain {self.gain:.3g}, set-up included), and "
            f"{self.dominant_share:.0%} of its {self.quantity} goes to {self.dominant_part}.\n"
            f"  {self._range()}\n  {sureness} ({spread})."
        )

    def _range(self) -> str:
        if self.winning_solves is None:
            return "No number of right-hand sides makes it pay."
        first, last = self.winning_solves
        if last == math.inf:
            return f"It pays from {right_hand_sides(first)} on."
        if first == last:
            return f"It pays only for {right_hand_sides(last)}."
        return f"It pays for {first:,} to {right_hand_sides(last)}."


def right_hand_sides(count: float) -> str:
    return f"{count:,.0f} right-hand side{'' if count == 1 else 's'}"


def outcome(gain: float) -> str:
    if gain == 1:
        return "ties"
    factor = max(gain, ratio(1, gain))
    size = f"{factor:.3g}" if factor < 100 else f"{factor:,.0f}"
    return f"{'wins' if gain > 1 else 'loses'} {size}×"
