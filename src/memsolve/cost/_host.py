"""The digital processor, and its presets. Units are J, s and bytes."""

from dataclasses import dataclass
from typing import Any

from memsolve import _checks
from memsolve._units import Quantity
from memsolve.cost._constants import BANDWIDTH, ENERGY, RATE, check, warn_of_units

_QUANTITIES = {
    "operation_energy": ENERGY._replace(typical=30e-12),
    "operation_rate": RATE,
    "dram_energy": ENERGY._replace(typical=10e-12),
    "dram_bandwidth": BANDWIDTH,
    "cache_size": Quantity("B", 2e3, 3e7, 1e15),
}


@dataclass(frozen=True, kw_only=True)
class Host:
    """The digital processor. Vary a preset with `dataclasses.replace`.

    Energy is that of arithmetic plus that of traffic, and the slower of the two sets the time.
    With only the first four arguments there is no cache, and all arithmetic costs in proportion
    to its width.

    Parameters
    ----------
    operation_energy, operation_rate : float
        J for one float64 multiply-add in matrix–vector work, and such multiply-adds per second.
    dram_energy, dram_bandwidth : float
        J per bit moved, and bytes per second.
    cache_size : float
        Bytes of last-level cache. A working set that fits is served from there.
    cache_share, cache_speedup : float
        The cache's energy per bit over `dram_energy`, and its bandwidth over `dram_bandwidth`.
    matrix_shares, matrix_speedups : (float, float, float)
        For matrix–matrix work in float64, float32 and float16: the energy of a multiply-add over
        `operation_energy`, and its rate over `operation_rate`.

    Examples
    --------
    >>> from dataclasses import replace
    >>> replace(CPU, dram_bandwidth=50e9).dram_bandwidth
    50000000000.0
    """

    operation_energy: float
    operation_rate: float
    dram_energy: float
    dram_bandwidth: float
    cache_size: float = 0.0
    cache_share: float = 0.35  # as measured on a GH200
    cache_speedup: float = 2.0
    matrix_shares: tuple[float, float, float] = (1.0, 0.5, 0.25)
    matrix_speedups: tuple[float, float, float] = (1.0, 2.0, 4.0)

    def __post_init__(self) -> None:
        check(self, _checks.number, "operation_energy", "dram_energy", "cache_size", "cache_share")
        check(self, _checks.positive, "operation_rate", "dram_bandwidth", "cache_speedup")
        check(self, _by_precision, "matrix_shares", "matrix_speedups")
        warn_of_units(self, _QUANTITIES)


def _by_precision(name: str, values: Any) -> tuple[float, ...]:
    try:
        double, single, half = values
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be three numbers, for float64, float32 and float16, not {values!r}"
        ) from None
    return tuple(_checks.positive(name, value) for value in (double, single, half))


# docs/cost-model.md gives the source of each constant.
#: A server processor with DDR4 and 32 MB of cache.
CPU = Host(
    operation_energy=50e-12,
    operation_rate=2e11,
    dram_energy=18.5e-12,
    dram_bandwidth=1e11,
    cache_size=32e6,
)
#: A graphics processor with HBM2, and without tensor cores.
GPU = Host(
    operation_energy=20e-12,
    operation_rate=2e12,
    dram_energy=4e-12,
    dram_bandwidth=7e11,
    cache_size=4e6,
)

# Its tensor cores take float64 at twice the vector rate, and float16 at 989 TFLOPS. They have no
# true float32, which runs on the vector units.
_HOPPER_SPEEDUPS = (2.0, 2.0, 989 / 34)

#: NVIDIA's H100 SXM, from its data sheet. Any arithmetic at its full rate takes what the DRAM
#: leaves of 700 W.
H100 = Host(
    operation_energy=(700 - 8 * 3.35e12 * 4e-12) / 17e12,
    operation_rate=17e12,
    dram_energy=4e-12,
    dram_bandwidth=3.35e12,
    cache_size=50e6,
    matrix_shares=(0.5, 0.5, 34 / 989),
    matrix_speedups=_HOPPER_SPEEDUPS,
)
#: NVIDIA's GH200, with the energies that Antepara et al. (SC 2025) measured.
GH200 = Host(
    operation_energy=47e-12,
    operation_rate=17e12,
    dram_energy=18e-12,
    dram_bandwidth=4e12,
    cache_size=50e6,
    matrix_shares=(0.5, 0.5, 1.04 / 47),
    matrix_speedups=_HOPPER_SPEEDUPS,
)
