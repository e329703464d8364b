"""Statistical models from the literature, with the constants that IBM's AIHWKit gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._devices.base import LARGEST_TRAIT, Written
from memsolve.crossbar._devices.built_in import (
    BuiltInDevice,
    UniformlyAgeingDevice,
    between_times,
    gaussian_write,
    warn_beyond,
)
from memsolve.crossbar._kernels import joshi
from memsolve.crossbar._noise import Channel, Draws


@dataclass(frozen=True, kw_only=True, repr=False)
class JoshiDevice(BuiltInDevice, kind="joshi"):
    """The PCM model of Nandakumar et al. (2019) and Joshi et al. (2020), valid for 0–25 µS.

    Programming error and drift depend on the target, and read noise on the programmed
    conductance. The published read noise is 1/f noise gathered since programming; here all of
    it is drawn afresh at each read, as if it were white. Reads are ohmic.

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

    max_conductance: ClassVar[float] = joshi.MAX_CONDUCTANCE  # type: ignore[misc]
    _READ_TIME: ClassVar[float] = 250e-9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", "read_noise_scale", high=100)
        self._check(_checks.number, "drift_scale", high=2)

    def _write(self, targets: Array, draws: Draws) -> Written:
        joshi.program(targets, self.programming_scale, values := draws.normal(Channel.WRITE))
        return Written(values)

    def _drift_exponents(self, conductance: Array, targets: Array, draws: Draws) -> Array:
        joshi.drift_exponents(targets, self.drift_scale, values := draws.normal(Channel.DRIFT))
        return values

    def _noise_levels(self, conductance: Array) -> Array:
        joshi.noise_levels(conductance, levels := np.empty_like(conductance))
        return levels

    def _noise_growth(self, elapsed: Any) -> Any:
        return self.read_noise_scale * _gathered_noise(self.drift_onset + elapsed, self._READ_TIME)


@dataclass(frozen=True, kw_only=True, repr=False)
class HermesDevice(UniformlyAgeingDevice, kind="hermes"):
    """IBM's HERMES chip (Le Gallo et al., 2023), one device per weight, valid for 0–10.35 µS.

    By default it has the published programming error alone. `published` adds the published
    drift and read noise, which take the form of `JoshiDevice`'s with t₀ = 200 s. Reads are ohmic.

    Parameters
    ----------
    programming_scale : float
        Factor on the published programming s.d.
    drift_scale, read_noise_scale : float
        Factors on the published drift exponents and read noise, by default 0.
    read_noise, drift_exponent, drift_spread, drift_onset : float
        Read noise and drift of your own, as in `PCMDevice`, in place of the published ones.
    stuck_at_set, stuck_at_reset : float
        Shares of stuck devices.

    Examples
    --------
    >>> float(HermesDevice().sample(np.full(100_000, 10.35), rng=0).std().round(1))
    1.0
    """

    programming_scale: float = 1.0
    drift_scale: float = 0.0
    read_noise_scale: float = 0.0

    max_conductance: ClassVar[float] = 10.35  # type: ignore[misc]
    _ONSET: ClassVar[float] = 200.0
    _READ_TIME: ClassVar[float] = 512e-9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", "read_noise_scale", high=100)
        self._check(_checks.number, "drift_scale", high=2)
        has_onset = self.drift_onset not in (UniformlyAgeingDevice.drift_onset, self._ONSET)
        if self.drift_scale and (self.drift_exponent or self.drift_spread or has_onset):
            raise ValueError(
                "drift_scale turns the published drift on, so drift_exponent, drift_spread and "
                "drift_onset cannot be set as well"
            )
        if self.read_noise_scale and self.read_noise:
            raise ValueError(
                "read_noise_scale turns the published read noise on, so read_noise cannot be set "
                "as well"
            )

    @classmethod
    def published(cls, **settings: Any) -> Self:
        """Return the whole published model: programming error, drift and read noise.

        >>> HermesDevice.published()
        HermesDevice(drift_onset=200.0, drift_scale=1.0, read_noise_scale=1.0)
        """
        on: dict[str, Any] = {"drift_scale": 1, "read_noise_scale": 1, "drift_onset": cls._ONSET}
        return cls(**on | settings)

    def _write(self, targets: Array, draws: Draws) -> Written:
        spread = _polynomial((0.15782, 2.32444, -2.16311, 0.68842), targets / self.max_conductance)
        return gaussian_write(targets, self.programming_scale * spread, draws)

    def _drift_exponents(self, conductance: Array, targets: Array, draws: Draws) -> Array:
        if not self.drift_scale:
            return super()._drift_exponents(conductance, targets, draws)
        g = _relative(targets, self.max_conductance)
        low_mean = np.clip(-0.0387 * np.log(g) - 0.0182, 0.072, 0.13)
        low_spread = np.clip(-0.0120 * np.log(g) - 0.0023, 0.0124, 0.04)
        mean = np.where(g < 0.0945, low_mean, _polynomial((0.0736, -0.0126, -0.0436), g))
        spread = np.where(g < 0.3039, low_spread, _polynomial((0.0104, 0.0116, -0.0165), g))
        return self.drift_scale * np.abs(mean + spread * draws.normal(Channel.DRIFT))

    def _noise_levels(self, conductance: Array) -> Array:
        if not self.read_noise_scale:
            return super()._noise_levels(conductance)
        g = _relative(conductance, self.max_conductance)
        low = np.clip(-0.0078 * np.log(g) + 0.0038, 0.0179, 0.04)
        return np.where(g < 0.1591, low, _polynomial((0.0088, 0.0768, -0.1352, 0.0664), g))

    def _noise_growth(self, elapsed: Any) -> Any:
        if not self.read_noise_scale:
            return 1.0
        return self.read_noise_scale * _gathered_noise(self._ONSET + elapsed, self._READ_TIME)

    def _log_age(self, elapsed: Any) -> Any:
        return np.log1p(elapsed / (self._ONSET if self.drift_scale else self.drift_onset))


@dataclass(frozen=True, kw_only=True, repr=False)
class WanDevice(BuiltInDevice, kind="wan"):
    """The RRAM of Wan et al. (2022), valid for 0–40 µS and for two days.

    The error about the target is Gaussian, and its s.d. is published for 1 s, one day and two
    days. Between those it is interpolated in log time, and each device keeps its own number of
    standard deviations. Before 1 s and after two days it stays as it is then. Reads are ohmic.

    Parameters
    ----------
    programming_scale, drift_scale : float
        Factors on the s.d. at 1 s, and on its growth since then.
    read_noise : float
        Relative s.d. of every read. The published model has none.
    stuck_at_set, stuck_at_reset : float
        Shares of stuck devices, which the published model does not have.

    Examples
    --------
    >>> targets = np.full(100_000, 20.0)
    >>> [float(WanDevice().sample(targets, age=t, rng=0).std().round(1)) for t in (1, 86_400)]
    [2.0, 3.9]
    """

    programming_scale: float = 1.0
    drift_scale: float = 1.0
    read_noise: float = 0.0

    max_conductance: ClassVar[float] = 40.0  # type: ignore[misc]
    _TIMES: ClassVar[Array] = np.array([1.0, 86_400.0, 172_800.0])
    _SPREADS: ClassVar[Array] = np.array(
        [
            [0.348, 16.030, -43.853, 45.393, -16.815],
            [0.701, 22.086, -50.773, 47.095, -16.458],
            [0.782, 20.274, -43.507, 37.062, -11.934],
        ]
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", "drift_scale", high=100)
        self._check(_checks.number, "read_noise", high=LARGEST_TRAIT)

    def _write(self, targets: Array, draws: Draws) -> Written:
        return Written(self._relax(targets, targets, 0.0, draws))

    @property
    def _has_own_law(self) -> bool:
        return bool(self.drift_scale)

    def _relax(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        before, weight = between_times(self._TIMES, age)
        first, earlier, later = self._SPREADS[[0, before, before + (weight > 0)]]
        growth = earlier + weight * (later - earlier) - first
        coefficients = self.programming_scale * first + self.drift_scale * growth
        spread = _polynomial(coefficients.tolist(), targets / self.max_conductance)
        return gaussian_write(targets, spread, draws).conductance

    def _check_age(self, age: float) -> None:
        warn_beyond(self._TIMES[-1], age, "the model of Wan et al. ends")

    def _noise_levels(self, conductance: Array) -> Array:
        return np.full_like(conductance, self.read_noise)


def _polynomial(coefficients: Sequence[float], g: Array) -> Array:
    """Σ cₖ·gᵏ, which unlike NumPy's polyval stays in float32."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = coefficient + g * total
    return total


def _relative(conductance: Array, top: float) -> Array:
    return np.maximum(conductance / top, 1e-7)


def _gathered_noise(time: Any, read_time: float) -> Any:
    """The growth of 1/f noise between the length of a read and `time`."""
    return np.sqrt(np.log(time + read_time) - np.log(2 * read_time))
