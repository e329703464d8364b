"""The device of Le Gallo et al., programmed pulse by pulse."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy import float32
from numpy.polynomial import Polynomial

from memsolve import _checks
from memsolve._checks import Array
from memsolve._units import Quantity
from memsolve.crossbar._devices.base import VERIFY_VOLTAGE, ReadCurve, Written
from memsolve.crossbar._devices.built_in import UniformlyAgeingDevice
from memsolve.crossbar._kernels.pulses import PulseModel, program_and_verify
from memsolve.crossbar._noise import Draws

_MAX_CURRENT = 500.0  # µA
_CURRENT = Quantity("µA", 0.05, 20, _MAX_CURRENT)
_READ_VOLTAGE = Quantity("V", 1e-3, 0.2, 10)


@dataclass(frozen=True, kw_only=True, repr=False)
class PCMDevice(UniformlyAgeingDevice, kind="pcm"):
    """The paper's phase-change device. The manual gives the source of each default.

    `reset_conductance` and `current_spread` are calibrated to the paper's iteration counts.

    Parameters
    ----------
    max_conductance : float
        µS to which the largest matrix entry maps. The SET state lies 20% higher.
    reset_conductance : float
        µS of the RESET state, below which no target can be reached.
    current_spread : float
        S.d. between devices, in µA, of the pulse current that gives a conductance.
    pulse_spread : float
        Log-normal s.d. of the conductance that one pulse leaves.
    current_step : float
        µA by which the first correction changes the pulse current.
    verify_margin : float
        Programming stops when the verify read is within this many µS of the target...
    max_steps : int
        ...or after this many pulses.
    iv_polynomial : tuple of float
        Coefficients of V, V², V³, ... in f(V), where the read current is α·G·f(V).
    iv_spread : float
        Relative s.d. between devices of the slope of their I–V curves.
    read_window : (float, float)
        The voltages for the smallest and the largest input. Above 0 V, the lower end adds an
        offset, which a second read measures.
    read_noise : float
        Relative s.d. of every read, the verify read included.
    drift_exponent, drift_spread : float
        Mean and s.d. between devices of ν in G(t) = G·(t/t₀)^−ν.
    drift_onset : float
        t₀ in seconds: the age of the devices when programming ends.
    stuck_at_set, stuck_at_reset : float
        Shares of devices that stay in that state, whatever is programmed.

    Examples
    --------
    >>> readings = PCMDevice().sample(np.full(10_000, 25.0), rng=0)
    >>> bool(abs(readings.mean() - 25) < 0.2 and 0.8 < readings.std() < 1.74)
    True
    """

    max_conductance: float = 50.0
    reset_conductance: float = 0.125
    current_spread: float = 19.0
    pulse_spread: float = 0.08
    current_step: float = 25.0
    verify_margin: float = 1.74
    max_steps: int = 20
    iv_polynomial: tuple[float, ...] = (1.0, 0.0, 5.0)
    iv_spread: float = 0.02
    read_window: tuple[float, float] = (0.1, 0.3)
    read_noise: float = 0.01
    drift_exponent: float = 0.05
    drift_spread: float = 0.008

    _conductance_settings = ("reset_conductance", "verify_margin")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.positive, "max_conductance", "verify_margin")
        self._check(_checks.number, "max_conductance", low=1e-6, high=1e6)
        self._check(_checks.number, "reset_conductance")
        self._check(_checks.number, "current_spread", "current_step", high=_MAX_CURRENT)
        self._check(_checks.number, "pulse_spread", "iv_spread", high=1)
        self._check(_checks.integer, "max_steps", low=1, high=255)
        self._check(_numbers, "iv_polynomial", "read_window")
        if self.reset_conductance >= self.max_conductance:
            raise ValueError(
                f"reset_conductance ({self.reset_conductance} µS) must be below "
                f"max_conductance ({self.max_conductance} µS)"
            )
        if len(self.read_window) != 2 or not 0 <= self.read_window[0] < self.read_window[1]:
            raise ValueError(
                f"read_window must be (low, high) with 0 ≤ low < high, not {self.read_window}"
            )
        voltages = np.linspace(0, max(self.read_window[1], VERIFY_VOLTAGE), 100)
        if not (np.diff(Polynomial((0, *self.iv_polynomial))(voltages)) > 0).all():
            raise ValueError(f"iv_polynomial {self.iv_polynomial} must rise over the read window")

    @property
    def min_conductance(self) -> float:  # type: ignore[override]
        """The floor, which is `reset_conductance`."""
        return self.reset_conductance

    @classmethod
    def ideal(cls, **effects: Any) -> Self:
        """Return a device with every effect off, except those given.

        >>> PCMDevice.ideal().sample([1.0, 40.0]).round(4)
        array([ 1., 40.])
        >>> PCMDevice.ideal(read_noise=0.02).drift_exponent
        0.0
        """
        off: dict[str, Any] = {
            "reset_conductance": 0,
            "current_spread": 0,
            "pulse_spread": 0,
            "iv_polynomial": (1,),
            "iv_spread": 0,
            "read_window": (0, 0.3),
            "read_noise": 0,
            "drift_exponent": 0,
            "drift_spread": 0,
        }
        return cls(**off | effects)

    def _check_units(self) -> None:
        super()._check_units()
        _CURRENT.check("current_spread", self.current_spread)
        _CURRENT.check("current_step", self.current_step)
        _READ_VOLTAGE.check("the top of read_window", self.read_window[1])

    def _write(self, targets: Array, draws: Draws) -> Written:
        reset, full = self._extreme_states()
        model = PulseModel(
            reset=float32(reset),
            span=float32(full - reset),
            current_spread=float32(self.current_spread / _MAX_CURRENT),
            first_step=float32(self.current_step / _MAX_CURRENT),
            pulse_spread_octaves=float32(self.pulse_spread / math.log(2)),
            verify_noise=float32(self.read_noise),
            margin=float32(self.verify_margin),
            max_steps=self.max_steps,
        )
        count = len(targets)
        written = Written(np.empty_like(targets), np.empty(count, np.uint8), np.empty(count, bool))
        program_and_verify(model, draws.seed, draws.operation, draws.start, targets, *written)
        return written

    def _verify_stuck(self, written: Written, stuck: Array, targets: Array) -> None:
        assert written.pulses is not None
        assert written.missed is not None
        missed = np.abs(written.conductance[stuck] - targets[stuck]) >= self.verify_margin
        written.missed[stuck] = missed
        written.pulses[stuck] = np.where(missed, self.max_steps, 1)

    def _read_curve(self) -> ReadCurve:
        f = Polynomial((0, *self.iv_polynomial))
        alpha = VERIFY_VOLTAGE / f(VERIFY_VOLTAGE)  # so that G is I/V at the verify voltage
        bottom, top = (float(alpha * f(voltage)) for voltage in self.read_window)
        # All curves meet where they were verified, or at the origin if the window starts there.
        return ReadCurve(bottom, top, VERIFY_VOLTAGE if bottom else 0.0, self.iv_spread)


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    array = _checks.real_array(name, values)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a sequence of numbers, not {values!r}")
    return tuple(array.tolist())
