"""A digital gain for each line, which undoes most of what the wires take."""

from functools import lru_cache

import numpy as np

from memsolve._checks import Array

#: How far a line's gain is expected to lie from its neighbours', and theirs from the tile's.
_LINE_SPREAD, _TREND_SPREAD = 0.05, 0.3
_SWEEPS = 8


def fit_line_gains(measured: Array, targets: Array) -> tuple[Array, Array]:
    """Return gains for rows and for columns that bring a measured matrix to its targets."""
    overlap, power = measured * targets, np.square(targets)
    measured_power = np.square(measured)
    rows, columns = np.ones(len(targets)), np.ones(targets.shape[1])
    total, measured_total = float(power.sum()), float(measured_power.sum())
    response = float(overlap.sum()) / total if total else 0.0
    noise = (measured_total - response**2 * total) / targets.size
    if response <= 0 or response**2 * total < 9 * noise:  # the reads show no sign of the matrix
        return rows, columns
    uniform = rows / response, columns
    # Alternating least squares for measured ≈ rows[:, None] * targets * columns. Fitting the gains
    # themselves would shrink each line by its share of noise.
    rows = rows * response
    for _ in range(_SWEEPS):
        rows = _shrunk_ratios(overlap @ columns, power @ columns**2, noise, rows)
        overlaps, powers = rows @ overlap, rows**2 @ power
        columns = _shrunk_ratios(overlaps, powers, noise, columns)
        noise = (measured_total + float(columns @ (columns * powers - 2 * overlaps))) / targets.size

    def squared_error(gains: tuple[Array, Array]) -> float:  # less the constant `total`
        left, right = gains
        return float(left**2 @ measured_power @ right**2 - 2 * left @ overlap @ right)

    # Where sneak paths drown the matrix, this model fails, and its gains can do great harm.
    return min((1 / rows, 1 / columns), uniform, key=squared_error)


def _shrunk_ratios(overlaps: Array, powers: Array, noise: float, last: Array) -> Array:
    """Return overlaps / powers, where a line with little signal leans on its neighbours."""
    typical = float(last.sum()) / len(last)
    noise = max(noise, 1e-14 * float(powers.max()) * typical**2)
    reach = len(powers) // 8 + 1
    near_overlaps, near_powers = (
        np.correlate(values, _window(reach), "full")[reach:-reach] for values in (overlaps, powers)
    )
    prior = noise / (_TREND_SPREAD * typical) ** 2
    trend = np.maximum((near_overlaps + prior * typical) / (near_powers + prior), typical / 100)
    prior = noise / _LINE_SPREAD**2 / trend**2
    return np.maximum((overlaps + prior * trend) / (powers + prior), trend / 4)


@lru_cache(16)
def _window(reach: int) -> Array:
    return np.bartlett(2 * reach + 1)
