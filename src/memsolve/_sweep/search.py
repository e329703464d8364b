"""Choosing the values at which to try a setting, one after the other."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

from scipy.special import bdtr

from memsolve._sweep.axis import Axis
from memsolve._sweep.curve import SHARE, Posterior

_ROUNDS, _MIN_RUNS = 16, 80  # between the ends
#: The runs at one value after which its observed share of solved runs is accepted.
_CONVINCING_RUNS = 40
#: Rounds alternate between these offsets from the estimate, in widths. The second gives the slope.
_OFFSETS = (0.0, 1.5)


class EndError(Exception):
    """The good end fails, or the bad end passes."""

    def __init__(self, value: float) -> None:
        self.value = value


def round_count(repeats: int) -> int:
    """Return the usual number of rounds. A doubtful end adds some, and integers need fewer."""
    return 2 + max(_ROUNDS, math.ceil(_MIN_RUNS / repeats))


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
            self._centre = self._posterior.limit()
            offset = _OFFSETS[turn % len(_OFFSETS)]
            position = self._centre + offset * self._posterior.width()
            self._try(self.axis.value(position, round_to_bad=offset > 0))
            if self._is_settled():
                break
        if not 0 < self._posterior.limit() < 1:
            self._check_end(good if self._posterior.limit() <= 0 else bad)

    def estimate(self) -> tuple[float, tuple[float, float]]:
        """Return the limit, and the interval that holds it with 90% probability."""
        lower, position, upper = (self._posterior.limit(q) for q in (0.05, 0.5, 0.95))
        # Never report a limit beyond the worst value that passed. A fit can overshoot a step.
        passed = [v for v, count in self.tried.items() if self.solved[v] >= SHARE * count]
        furthest = max(passed, key=self.axis.position, default=self.axis.good)
        limit = min(self.axis.value(position), furthest, key=self.axis.position)
        ends = self.axis.value(lower), limit, self.axis.value(upper)
        return limit, (min(ends), max(ends))

    @cached_property
    def _posterior(self) -> Posterior:
        positions = [self.axis.position(value) for value in self.tried]
        solved = [self.solved[value] for value in self.tried]
        return Posterior(positions, solved, list(self.tried.values()), self._centre)

    def _try(self, value: float) -> None:
        results = self._attempt(value)
        self.solved[value] += sum(results)
        self.tried[value] += len(results)
        vars(self).pop("_posterior", None)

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
