"""The price of each event on the chip, and the presets. Units are J, s, bytes and mm²."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from memsolve import _checks
from memsolve._units import Quantity
from memsolve.cost._constants import BANDWIDTH, ENERGY, RATE, check, known_settings, warn_of_units
from memsolve.cost._host import CPU, Host
from memsolve.cost._json import plain

# Medians of Murmann's ADC survey from 2015 on, by effective bits.
_SURVEYED_ADCS = ((6, 3.6e-12), (8, 6.1e-12), (10, 19e-12), (12, 74e-12))
_QUANTITIES = {
    "cycle_time": Quantity("s", 1e-12, 3e-7, 1e-2),
    "pulse_time": Quantity("s", 1e-12, 1e-6, 5e-2),
    "read_energy": ENERGY._replace(typical=30e-15, high=1e-6),
    "sum_energy": ENERGY._replace(typical=1e-13),
    "pulse_energy": ENERGY._replace(typical=1e-10, high=1e-4),
    "link_energy": ENERGY._replace(typical=1e-11),
    "link_bandwidth": BANDWIDTH._replace(typical=1e10),
    "fixed_point_energy": ENERGY,
    "fixed_point_rate": RATE,
    "device_area": Quantity("mm²", 1e-11, 2e-6, 1e-3),
}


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
        The arrays of one chip, which work at the same time, and the devices in each (paper).
        A matrix on more arrays needs more chips, which take turns. Arrays that are read in
        parallel are taken to be square.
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
    device_area : float
        mm² for each device of an array, with its share of the converters (as on HERMES).

    Examples
    --------
    >>> from dataclasses import replace
    >>> replace(TEN_ARRAYS, cycle_time=100e-9).arrays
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
    device_area: float = 0.64 / (4 * 256**2)

    def __post_init__(self) -> None:
        if not isinstance(self.host, Host):
            raise TypeError(f"host must be a Host, such as cost.CPU, not {self.host!r}")
        _checks.choice("readout", self.readout, ("serial", "parallel"))
        check(self, _checks.integer, "arrays", "array_devices", "programming_width", low=1)
        check(self, _checks.integer, "crosspoint_devices", low=1, high=self.array_devices)
        check(self, _checks.number, "read_energy", "sum_energy", "pulse_energy", "link_energy")
        check(self, _checks.number, "cycle_time", "pulse_time", "dac_share", "assumed_pulses")
        check(self, _checks.number, "fixed_point_energy", "device_area")
        check(self, _checks.positive, "link_bandwidth", "fixed_point_rate")
        check(self, _energy_table, "adc_energy")
        warn_of_units(self, _QUANTITIES)
        ENERGY.check("adc_energy", max(energy for _, energy in self.adc_energy))

    def to_dict(self) -> dict[str, Any]:
        """Return every constant, the host's too, as plain JSON data."""
        return plain(asdict(self))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild what `to_dict` gave. A constant that is left out keeps its default.

        >>> Hardware.from_dict(HERMES.to_dict()) == HERMES
        True
        """
        settings = known_settings(cls, data)
        if isinstance(settings.get("host"), Mapping):
            settings["host"] = Host(**known_settings(Host, settings["host"]))
        return cls(**settings)

    def conversion_energy(self, bits: int | None) -> float:
        """Return the J of one use of an ADC of this width.

        >>> round(PROTOTYPE.conversion_energy(9) * 1e12, 1)
        10.8
        """
        widths, energies = zip(*self.adc_energy, strict=True)
        bits = widths[-1] if bits is None else _checks.integer("bits", bits, 1, 64)
        upper = bisect_left(widths, bits, 1, len(widths) - 1)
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


def _hermes(operations_per_second: float, operations_per_joule: float) -> Hardware:
    """From what Le Gallo et al. (Nature Electronics 2023) measured in one mode of reading."""
    tiles, side, devices = 64, 256, 4
    operations = 2 * side**2
    # Only the total is theirs: the devices get what the surveyed converters leave of it.
    converters = (1 + PROTOTYPE.dac_share) * PROTOTYPE.conversion_energy(8) + PROTOTYPE.sum_energy
    return Hardware(
        readout="parallel",
        arrays=tiles,
        array_devices=devices * side**2,
        crosspoint_devices=devices,
        cycle_time=tiles * operations / operations_per_second,
        read_energy=(operations / operations_per_joule - side * converters) / (devices * side**2),
        pulse_time=125e-9 + 768e-9,  # a pulse, and the read that verifies it
        programming_width=32,
        assumed_pulses=30,
    )


#: IBM's HERMES chip beside a CPU: 64 tiles of 256 × 256, each taking 13.4 nJ and 133 ns a product.
HERMES = _hermes(63.1e12, 9.76e12)
#: The same with the more precise read that its experiments used, at 52.8 nJ and 521 ns.
HERMES_FOUR_PHASE = _hermes(16.1e12, 2.48e12)
