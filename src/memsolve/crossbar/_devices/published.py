"""Statistical models from the literature, with the constants that IBM's AIHWKit gives them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._devices.base import Device, UniformlyAgeingDevice, Written
from memsolve.crossbar._noise import Channel, Draws


@dataclass(frozen=True, kw_only=True, repr=False)
class JoshiDevice(Device, kind="joshi"):
    """The PCM model of Nandakumar et al. (2019) and Joshi et al. (2020), valid for 0–25 µS.

    Programming error, drift and read noise all depend on the conductance. The published read
    noise is 1/f noise gathered since programming; here all of it is drawn afresh at each read,
    as if it were white. Reads are ohmic.

    Parameters
    ----------
    programming_scale, drift_scale, read_noise_scale : float
        Factors on the published programming s.d., drift exponents and read noise.
    stuck_at_set, stuck_at_reset : float
        Shares of stuck devices, which the published model does not have.

    Examples
    --------
    >>> device = JoshiDevice(read_noise_scale=0)
    >>> float(device.sample(np.full(100_000, 25.0), rng=0).std().round(1))
    1.1
    """

    programming_scale: float = 1.0
    drift_scale: float = 1.0
    read_noise_scale: float = 1.0

    max_conductance: ClassVar[float] = 25.0
    drift_onset: ClassVar[float] = 20.0
    _READ_TIME: ClassVar[float] = 250e-9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", "read_noise_scale", high=100)
        self._check(_checks.number, "drift_scale", high=2)

    def _write(self, targets: Array, draws: Draws) -> Written:
        g = targets / self.max_conductance
        spread = 0.26348 + g * (1.9650 - 1.1731 * g)
        return _gaussian_write(targets, self.programming_scale * spread, draws)

    def _drift_exponents(self, conductance: Array, draws: Draws) -> Array:
        log_g = np.log(self._relative(conductance))
        mean = np.clip(-0.0155 * log_g + 0.0244, 0.049, 0.1)
        spread = np.clip(-0.0125 * log_g - 0.0059, 0.008, 0.045)
        return self.drift_scale * np.abs(mean + spread * draws.normal(Channel.DRIFT))

    def _noise_levels(self, conductance: Array) -> Array:
        return np.minimum(0.0088 / self._relative(conductance) ** 0.65, 0.2)

    def _noise_growth(self, elapsed: Any) -> Any:
        time = self.drift_onset + elapsed + self._READ_TIME
        return self.read_noise_scale * np.sqrt(np.log(time) - np.log(2 * self._READ_TIME))

    def _relative(self, conductance: Array) -> Array:
        return np.maximum(conductance / self.max_conductance, 1e-7)


@dataclass(frozen=True, kw_only=True, repr=False)
class HermesDevice(UniformlyAgeingDevice, kind="hermes"):
    """IBM's HERMES chip (Le Gallo et al., 2023), one device per weight, valid for 0–10.35 µS.

    Only the programming error is the published one. Read noise and drift are off unless you
    set them, and reads are ohmic.

    Parameters
    ----------
    programming_scale : float
        Factor on the published programming s.d.
    read_noise, drift_exponent, drift_spread, drift_onset, stuck_at_set, stuck_at_reset : float
        As in `PCMDevice`.

    Examples
    --------
    >>> float(HermesDevice().sample(np.full(100_000, 10.35), rng=0).std().round(1))
    1.0
    """

    programming_scale: float = 1.0

    max_conductance: ClassVar[float] = 10.35

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", high=100)

    def _write(self, targets: Array, draws: Draws) -> Written:
        g = targets / self.max_conductance
        spread = 0.15782 + g * (2.32444 + g * (-2.16311 + g * 0.68842))
        return _gaussian_write(targets, self.programming_scale * spread, draws)


def _gaussian_write(targets: Array, spread: Array, draws: Draws) -> Written:
    return Written(np.maximum(targets + spread * draws.normal(Channel.WRITE), 0))
