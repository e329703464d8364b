"""Choosing the values at which to try a setting, one after the other."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

from scipy.special import bdtr

from memsolve._sweep.axis import Axis
from memsolve._sweep.curve import SHARE, Curves

_ROUNDS, _FEWEST_RUNS = 16, 80  # between the ends
#: The runs after which the share seen at one value is taken at its word.
_CONVINCING_RUNS = 40
#: Widths past the estimate at which the rounds aim in turn. The second learns the curve's slope.
_AIMS = (0.0, 1.5)


class EndError(Exception):
    """The good end fails, or the bad end passes."""

    def __init__(self, value: float) -> None:
        self.value = value


def round_count(repeats: int) -> int:
    """The rounds of a whole search, unless an end is in doubt or an integer is soon settled."""
    return 2 + max(_ROUNDS, math.ceil(_FEWEST_RUNS / repeats))


class Search:
    """Calls `attempt` with a value, and is told which of a round of runs were solved there.

    While the rounds are all solved or all lost, the median of the fitted limit bisects the axis.
    After that it keeps the runs near the limit, where the shape of the curve matters least.
    """

    def __init__(self, axis: Axis, attempt: Callable[[float], list[bool]]) -> None:
        self.axis, self._attempt = axis, attempt
        self.solved: Counter[float] = Counter()
        self.tried: Counter[float] = Counter()
        self.has_checked_ends = False
        self._centre = 0.5

    def run(self, rounds: int) -> None:
        good, bad = self.axis.good, self.axis.bad
        self._try(good)
        if self.solved[good] < self.tried[good]:
            self._check_end(good)
        self._check_end(bad)
        self.has_checked_ends = True
        for turn in range(rounds - 2):
            self._centre = self._curves.limit()
            aim = _AIMS[turn % len(_AIMS)]
            position = self._centre + aim * self._curves.width()
            self._try(self.axis.value(position, round_to_bad=aim > 0))
            if self._is_settled():
                break
        if not 0 < self._curves.limit() < 1:
            self._check_end(good if self._curves.limit() <= 0 else bad)

    def estimate(self) -> tuple[float, tuple[float, float]]:
        """Return the limit, and the interval that holds it with 90% probability."""
        safest, position, boldest = (self._curves.limit(q) for q in (0.05, 0.5, 0.95))
        # The fit may not promise more than was seen, as it would just past a sudden step.
        passed = [v for v, count in self.tried.items() if self.solved[v] >= SHARE * count]
        furthest = max(passed, key=self.axis.position, default=self.axis.good)
        limit = min(self.axis.value(position), furthest, key=self.axis.position)
        ends = self.axis.value(safest), limit, self.axis.value(boldest)
        return limit, (min(ends), max(ends))

    @cached_property
    def _curves(self) -> Curves:
        positions = [self.axis.position(value) for value in self.tried]
        solved = [self.solved[value] for value in self.tried]
        return Curves(positions, solved, list(self.tried.values()), self._centre)

    def _try(self, value: float) -> None:
        results = self._attempt(value)
        self.solved[value] += sum(results)
        self.tried[value] += len(results)
        vars(self).pop("_curves", None)

    def _check_end(self, value: float) -> None:
        """Try an end until it is clear whether it passes, and raise if that is the wrong way."""
        while self.tried[value] < _CONVINCING_RUNS and not self._clearly_fails(value):
            self._try(value)
        if (self.solved[value] >= SHARE * self.tried[value]) != (value == self.axis.good):
            raise EndError(value)

    def _clearly_fails(self, value: float) -> bool:
        return bool(self.tried[value] and bdtr(self.solved[value], self.tried[value], SHARE) < 2e-3)

    def _is_settled(self) -> bool:
        limit, (low, high) = self.estimate()
        return self.axis.is_integer and low == high and self.tried[limit] >= _CONVINCING_RUNS
