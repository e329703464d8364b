"""How well a fit predicts readings that it has not seen."""

from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._devices.empirical import EmpiricalModel

#: A new reading falls between the least and the greatest of 19 others with probability 90%.
_DRAWS = 19
_FEWEST_IN_A_HALF, _READINGS_IN_A_PART, _MOST_PARTS, _MOST_HELD_OUT = 10, 50, 5, 5000


class HeldOut(NamedTuple):
    """Averages over the times, and over up to five parts of the range."""

    mean_miss: float  # in s.d. of the readings
    spread_miss: float  # relative
    sampling_miss: float  # the same for the fitted half's own readings: what chance alone gives
    coverage: float  # of the predicted 90% intervals


def cross_validate(model: EmpiricalModel) -> HeldOut | None:
    """Predict each half of the working cells from the other, or return None if they are too few."""
    rng, scores = np.random.default_rng(0), []
    for group in model.groups:
        # Alternate rows, so that both halves cover the range; equal targets in random order.
        rows = group[np.lexsort((rng.random(len(group)), model.targets[group]))]
        halves = rows[::2], rows[1::2]
        if all(len(half) >= _FEWEST_IN_A_HALF and np.ptp(model.targets[half]) for half in halves):
            scores += _scores(model, *halves, rng) + _scores(model, *halves[::-1], rng)
    return HeldOut(*np.mean(scores, axis=0).tolist()) if scores else None


def _scores(
    model: EmpiricalModel, known: Array, held: Array, rng: np.random.Generator
) -> list[HeldOut]:
    fit = model.fit(known)
    known, held = (rows[:: -(-len(rows) // _MOST_HELD_OUT)] for rows in (known, held))
    parts = int(np.clip(len(held) // _READINGS_IN_A_PART, 1, _MOST_PARTS))
    rounding, scores = 1e-6 * np.ptp(model.readings), []
    for seen, unseen in zip(np.array_split(known, parts), np.array_split(held, parts), strict=True):
        targets = model.targets[unseen]
        mean = fit.mean(targets)
        errors = model.readings[unseen] - mean
        predicted = fit.draw(targets, *rng.random((2, _DRAWS, len(targets)))) - mean
        own = model.readings[seen] - fit.mean(model.targets[seen])
        spread = max(errors.std(), predicted.std() / 10, rounding)
        inside = (errors >= predicted.min(0) - rounding) & (errors <= predicted.max(0) + rounding)
        misses = errors.mean(), predicted.std() - errors.std(), own.std() - errors.std()
        scores.append(HeldOut(*(np.abs(misses) / spread), inside.mean()))  # type: ignore[call-arg]
    return scores
