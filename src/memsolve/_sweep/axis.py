"""The values of a setting, laid out from the good end to the bad one."""

import math
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Axis:
    """Gives each value a position: 0 at `good`, and 1 at `bad`.

    Equal steps are equal factors, since the ends may be decades apart. Only close to zero, where
    factors fail, are they equal differences.
    """

    good: float
    bad: float
    is_integer: bool

    def position(self, value: float) -> float:
        return (self._transform(value) - self._transform(self.good)) / self._span

    def value(self, position: float, *, round_to_bad: bool = False) -> float:
        """Return the value at a position, or the end beyond which that lies."""
        if not 0 < position < 1:
            return self.good if position <= 0 else self.bad
        value = self._unit * math.sinh(self._transform(self.good) + position * self._span)
        if not self.is_integer:
            return value
        upwards = round_to_bad == (self.bad > self.good)
        return math.ceil(value - 1e-9) if upwards else math.floor(value + 1e-9)

    @cached_property
    def _unit(self) -> float:
        """The size below which steps are differences."""
        smaller, larger = sorted([abs(self.good), abs(self.bad)])
        if self.is_integer:
            return 1.0
        if smaller == 0:
            return 1e-6 * larger
        return 1e-2 * smaller if (self.good > 0) == (self.bad > 0) else 1e-2 * larger

    @cached_property
    def _span(self) -> float:
        return self._transform(self.bad) - self._transform(self.good)

    def _transform(self, value: float) -> float:
        return math.asinh(value / self._unit)
