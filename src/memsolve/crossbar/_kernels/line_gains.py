"""A digital gain for each line, which undoes most of what the wires take.

In NumPy the fit is hundreds of short calls, which hold up the threads that set up other tiles.
"""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel

#: How far a line's gain is expected to lie from its neighbours', and theirs from the tile's.
_LINE_SPREAD, _TREND_SPREAD = 0.05, 0.3
_SWEEPS = 8


def fit_line_gains(measured: Array, targets: Array) -> tuple[Array, Array]:
    """Return gains for rows and for columns that bring a measured matrix to its targets."""
    overlap, power = np.multiply(measured, targets, order="C"), np.square(targets, order="C")
    measured_power = np.square(measured)
    rows, columns = np.ones(len(targets)), np.ones(targets.shape[1])
    total, measured_total = float(power.sum()), float(measured_power.sum())
    response = float(overlap.sum()) / total if total else 0.0
    noise = (measured_total - response**2 * total) / targets.size
    if response <= 0 or response**2 * total < 9 * noise:  # the reads show no sign of the matrix
        return rows, columns
    uniform = rows / response, columns.copy()
    rows *= response
    _fit_responses(overlap, power, measured_total, noise, rows, columns)

    def squared_error(gains: tuple[Array, Array]) -> float:  # less the constant `total`
        left, right = gains
        return float(left**2 @ measured_power @ right**2 - 2 * left @ overlap @ right)

    # Where sneak paths drown the matrix, this model fails, and its gains can do great harm.
    return min((1 / rows, 1 / columns), uniform, key=squared_error)


@kernel
def _fit_responses(
    overlap: Array, power: Array, measured_total: float, noise: float, rows: Array, columns: Array
) -> None:
    """Alternating least squares for measured ≈ rows[:, None] * targets * columns.

    Fitting the gains themselves would shrink each line by its share of noise.
    """
    sums = np.empty((2, max(len(rows), len(columns))))
    overlaps, powers = sums[0], sums[1]
    for _ in range(_SWEEPS):
        for i in range(len(rows)):
            along = weight = 0.0
            for j in range(len(columns)):
                along += overlap[i, j] * columns[j]
                weight += power[i, j] * columns[j] * columns[j]
            overlaps[i], powers[i] = along, weight
        _shrink_ratios(overlaps, powers, noise, rows)
        for j in range(len(columns)):
            overlaps[j] = powers[j] = 0.0
        for i in range(len(rows)):
            row = rows[i]
            for j in range(len(columns)):
                overlaps[j] += overlap[i, j] * row
                powers[j] += power[i, j] * row * row
        _shrink_ratios(overlaps, powers, noise, columns)
        misfit = measured_total
        for j in range(len(columns)):
            misfit += columns[j] * (columns[j] * powers[j] - 2 * overlaps[j])
        noise = misfit / overlap.size


@inline
def _shrink_ratios(overlaps: Array, powers: Array, noise: float, ratios: Array) -> None:
    """Set `ratios` to overlaps / powers. A line with little signal leans on its neighbours."""
    lines, typical, strongest = len(ratios), 0.0, 0.0
    for line in range(lines):
        typical, strongest = typical + ratios[line] / lines, max(strongest, powers[line])
    noise, reach = max(noise, 1e-14 * strongest * typical * typical), lines // 8 + 1
    for line in range(lines):
        prior = noise / (_TREND_SPREAD * typical) ** 2
        near_overlap, near_power = prior * typical, prior
        for other in range(max(line - reach, 0), min(line + reach, lines)):
            weight = 1 - abs(other - line) * (1 / reach)
            near_overlap += weight * overlaps[other]
            near_power += weight * powers[other]
        trend = max(near_overlap / near_power, typical / 100)
        prior = noise / (_LINE_SPREAD * trend) ** 2
        ratios[line] = max((overlaps[line] + prior * trend) / (powers[line] + prior), trend / 4)
