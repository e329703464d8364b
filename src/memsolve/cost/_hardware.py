"""Immutable descriptions of hardware: the price of each counted event. Units are J, s and bytes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from memsolve import _checks


@dataclass(frozen=True, kw_only=True)
class Host:
    """The digital processor. Vary a preset with `dataclasses.replace`.

    Every operand is streamed from DRAM, and the slower of arithmetic and DRAM sets the time.

    Parameters
    ----------
    operation_energy, operation_rate : float
        J for one float64 multiply-add, and multiply-adds per second.
    dram_energy, dram_bandwidth : float
        J per bit moved, and bytes per second.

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

    def __post_init__(self) -> None:
        _check(self, _checks.number, "operation_energy", "dram_energy")
        _check(self, _checks.positive, "operation_rate", "dram_bandwidth")


def _check(description: object, check: Callable[..., Any], *names: str, **bounds: float) -> None:
    for name in names:
        object.__setattr__(description, name, check(name, getattr(description, name), **bounds))


# Multiply-adds take the two ends of a recalled, unverified range of 20–50 pJ. DRAM energies are
# second-hand, from O'Connor et al. (MICRO 2017) and Lee et al. (2018). All rates are assumed.
#: A server processor with DDR4, at the middle of 16–21 pJ/bit.
CPU = Host(operation_energy=50e-12, operation_rate=2e11, dram_energy=18.5e-12, dram_bandwidth=1e11)
#: A graphics processor with HBM2.
GPU = Host(operation_energy=20e-12, operation_rate=2e12, dram_energy=4e-12, dram_bandwidth=7e11)
#: NVIDIA's H100 SXM, second-hand from its data sheet: 34 TFLOPS in float64, 3.35 TB/s and 700 W.
#: DRAM is priced as HBM2, and the multiply-adds take the rest of that power at their full rate.
H100 = Host(
    operation_energy=(700 - 8 * 3.35e12 * 4e-12) / 17e12,
    operation_rate=17e12,
    dram_energy=4e-12,
    dram_bandwidth=3.35e12,
)

# Medians of Murmann's ADC survey from 2015 on, by effective bits.
_SURVEYED_ADCS = ((6, 3.6e-12), (8, 6.1e-12), (10, 19e-12), (12, 74e-12))


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """A computational memory and its host. Vary a preset with `dataclasses.replace`.

    The defaults describe the paper's prototype. What is not marked as from the paper or a survey
    is assumed.

    Parameters
    ----------
    host : Host
        Does the exact products and the vector work.
    readout : {"serial", "parallel"}
        That of the crossbars that this hardware can price.
    arrays, array_devices : int
        The arrays that work at the same time, and the devices in each (paper). A matrix on more
        arrays takes turns, without being programmed again. Arrays that are read in parallel are
        taken to be square.
    crosspoint_devices : int
        The devices that are built at each crosspoint of an array. A read is priced with all of
        them, even if the memory uses fewer.
    cycle_time : float
        Seconds for one read cycle (paper).
    read_energy : float
        J for reading one device: the top of the paper's 1–100 fJ.
    adc_energy : tuple of (int, float)
        Pairs of bits and J per conversion (Murmann's survey). Other widths follow straight lines
        in log energy. A converter that does not round is priced at the last width.
    dac_share : float
        The energy of a DAC, relative to an ADC of the same width.
    sum_energy : float
        J for adding one converted value to its digital sum.
    pulse_energy : float
        J for one programming pulse: the paper's 400 ns, at an assumed 250 µA and 2 V.
    pulse_time : float
        Seconds for one program-and-verify step (paper).
    programming_width : int
        Devices in each array that are programmed at the same time (paper).
    assumed_pulses : float
        Pulses per device, for device models that count none: the paper's limit.
    link_energy, link_bandwidth : float
        J per bit, and bytes per second, between host and memory. An entry travels as 4 bytes.
    fixed_point_energy, fixed_point_rate : float
        For `FixedPointMemory`: J for a 4-bit by 4-bit multiply-add with the fetch of its entry,
        and multiply-adds per second. The energy grows with the product of the two widths.

    Examples
    --------
    >>> from dataclasses import replace
    >>> replace(TEN_ARRAYS, host=GPU, cycle_time=100e-9).arrays
    10
    """

    host: Host = CPU
    readout: Literal["serial", "parallel"] = "serial"
    arrays: int = 1
    array_devices: int = 512 * 2048
    crosspoint_devices: int = 1
    cycle_time: float = 1e-6
    read_energy: float = 100e-15
    adc_energy: tuple[tuple[int, float], ...] = _SURVEYED_ADCS
    dac_share: float = 0.1
    sum_energy: float = 0.1e-12
    pulse_energy: float = 200e-12
    pulse_time: float = 2.5e-6
    programming_width: int = 1
    assumed_pulses: float = 20.0
    link_energy: float = 10e-12
    link_bandwidth: float = 16e9
    fixed_point_energy: float = 5e-12
    fixed_point_rate: float = 1e11

    def __post_init__(self) -> None:
        if not isinstance(self.host, Host):
            raise TypeError(f"host must be a Host, such as cost.CPU, not {self.host!r}")
        _checks.choice("readout", self.readout, ("serial", "parallel"))
        _check(self, _checks.integer, "arrays", "array_devices", "programming_width", low=1)
        _check(self, _checks.integer, "crosspoint_devices", low=1, high=self.array_devices)
        _check(self, _checks.number, "read_energy", "sum_energy", "pulse_energy", "link_energy")
        _check(self, _checks.number, "cycle_time", "pulse_time", "dac_share", "assumed_pulses")
        _check(self, _checks.number, "fixed_point_energy")
        _check(self, _checks.positive, "link_bandwidth", "fixed_point_rate")
        _check(self, _energy_table, "adc_energy")

    def conversion_energy(self, bits: int | None) -> float:
        """Return the J of one use of an ADC of this width.

        >>> round(PROTOTYPE.conversion_energy(9) * 1e12, 1)
        10.8
        """
        widths, energies = zip(*self.adc_energy, strict=True)
        bits = widths[-1] if bits is None else _checks.integer("bits", bits, 1, 64)
        upper = int(np.clip(np.searchsorted(widths, bits), 1, len(widths) - 1))
        position = (bits - widths[upper - 1]) / (widths[upper] - widths[upper - 1])
        return energies[upper - 1] * math.pow(energies[upper] / energies[upper - 1], position)


def _energy_table(name: str, pairs: Any) -> tuple[tuple[int, float], ...]:
    try:
        rows = [(bits, energy) for bits, energy in pairs]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold (bits, joules) pairs, not {pairs!r}") from None
    table = tuple(
        (_checks.integer(f"bits in {name}", bits, 1), _checks.positive(name, energy))
        for bits, energy in rows
    )
    if len(table) < 2 or (np.diff([bits for bits, _ in table]) <= 0).any():
        raise ValueError(f"{name} needs at least two pairs, with rising bits, not {pairs!r}")
    return table


#: The paper's chip, which reads one device at a time, beside a CPU.
PROTOTYPE = Hardware()
#: The paper's target: ten arrays of 1000 × 1000 devices, each read at once, beside a CPU.
TEN_ARRAYS = Hardware(readout="parallel", arrays=10, array_devices=1000 * 1000)


def _hermes() -> Hardware:
    # Le Gallo et al. (Nature Electronics 2023) measured 63.1 TOPS and 9.76 TOPS/W in one-phase
    # reads. Only the total is theirs: the devices get what the surveyed converters leave of it.
    tiles, side, devices = 64, 256, 4
    operations = 2 * side**2
    converters = (1 + PROTOTYPE.dac_share) * PROTOTYPE.conversion_energy(8) + PROTOTYPE.sum_energy
    return Hardware(
        readout="parallel",
        arrays=tiles,
        array_devices=devices * side**2,
        crosspoint_devices=devices,
        cycle_time=tiles * operations / 63.1e12,
        read_energy=(operations / 9.76e12 - side * converters) / (devices * side**2),
    )


#: IBM's HERMES chip beside a CPU: 64 tiles of 256 × 256, each taking 13.4 nJ and 133 ns a product.
HERMES = _hermes()
