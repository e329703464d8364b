"""A device described by a few figures."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._devices.base import Written
from memsolve.crossbar._devices.built_in import UniformAgeing, gaussian_write
from memsolve.crossbar._noise import Draws


@dataclass(frozen=True, repr=False)
class DatasheetDevice(UniformAgeing, kind="datasheet"):
    """A device with Gaussian errors that are the same at every level. All are off by default.

    Parameters
    ----------
    min_conductance, max_conductance : float
        The range, in µS. Smaller targets are raised to its bottom, the floor.
    levels : int or None
        Targets are rounded to this many evenly spaced conductances, both ends of the range
        among them. None does not round.
    programming_error : float
        S.d. in µS of the conductance about its level. Conductances stop at zero.
    read_noise : float
        S.d. of every read, as a share of the conductance.
    drift_exponent, drift_spread : float
        Mean and s.d. between devices of ν in G(t) = G·(1 + t/t₀)^−ν. A negative draw of ν counts
        by its magnitude.
    drift_onset : float
        t₀ in seconds.
    stuck_at_set, stuck_at_reset : float
        Shares of devices that are at the top or at the bottom of the range, whatever their target.

    Examples
    --------
    >>> DatasheetDevice(min_conductance=10, max_conductance=40, levels=4).sample([0, 18, 37])
    array([10., 20., 40.])
    """

    min_conductance: float = 5.0
    max_conductance: float = 100.0
    levels: int | None = None
    programming_error: float = 0.0
    read_noise: float = 0.0
    _: KW_ONLY
    drift_exponent: float = 0.0
    drift_spread: float = 0.0
    drift_onset: float = 20.0

    _conductance_settings = ("min_conductance", "programming_error")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "max_conductance", low=1e-6, high=1e6)
        self._check(_checks.number, "min_conductance", "programming_error", high=1e6)
        if self.levels is not None:
            self._check(_checks.integer, "levels", low=2, high=2**24)

    def _write(self, targets: Array, draws: Draws) -> Written:
        bottom = self.min_conductance
        targets = np.maximum(targets, bottom)
        if self.levels:
            step = (self.max_conductance - bottom) / (self.levels - 1)
            targets = bottom + step * np.rint((targets - bottom) / step)
        return gaussian_write(targets, self.programming_error, draws)

    def _stuck_states(self) -> tuple[float, float]:
        return self.min_conductance, self.max_conductance
