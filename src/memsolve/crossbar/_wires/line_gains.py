"""A digital gain for each line, which undoes most of what the wires take."""

import numpy as np

from memsolve._checks import Array

#: How far a line's gain is expected to lie from its neighbours', and theirs from the tile's.
_LINE_SPREAD, _TREND_SPREAD = 0.05, 0.3
_SWEEPS = 8


def fit_line_gains(measured: Array, targets: Array) -> tuple[Array, Array]:
    """Return gains for rows and for columns that bring a measured matrix to its targets."""
    overlap, power = measured * targets, np.square(targets)
    rows, columns = np.ones(len(targets)), np.ones(targets.shape[1])
    total = power.sum()
    response = overlap.sum() / total if total else 0.0
    noise = np.square(measured - response * targets).mean()
    if response <= 0 or response**2 * total < 9 * noise:  # the reads show no sign of the matrix
        return rows, columns
    uniform = rows / response, columns
    # Alternating least squares for measured ≈ rows[:, None] * targets * columns. Fitting the gains
    # themselves would shrink each line by its share of noise.
    rows = rows * response
    for _ in range(_SWEEPS):
        rows = _shrunk_ratios(overlap @ columns, power @ columns**2, noise, rows.mean())
        columns = _shrunk_ratios(rows @ overlap, rows**2 @ power, noise, columns.mean())
        noise = np.square(measured - rows[:, None] * targets * columns).mean()
    # Where sneak paths drown the matrix, this model fails, and its gains can do great harm.
    return min(
        (1 / rows, 1 / columns),
        uniform,
        key=lambda gains: np.square(np.outer(*gains) * measured - targets).sum(),
    )


def _shrunk_ratios(overlaps: Array, powers: Array, noise: float, typical: float) -> Array:
    """Return overlaps / powers, where a line with little signal leans on its neighbours."""
    noise = max(noise, 1e-14 * powers.max() * typical**2)
    reach = len(powers) // 8 + 1
    window = np.bartlett(2 * reach + 1)
    near_overlaps, near_powers = (np.convolve(v, window)[reach:-reach] for v in (overlaps, powers))
    doubt = noise / (_TREND_SPREAD * typical) ** 2
    trend = np.maximum((near_overlaps + doubt * typical) / (near_powers + doubt), typical / 100)
    doubt = noise / (_LINE_SPREAD * trend) ** 2
    return np.maximum((overlaps + doubt * trend) / (powers + doubt), trend / 4)
