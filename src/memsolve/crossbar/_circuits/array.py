"""Turning a matrix into programmed devices."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve._progress import programming_bar
from memsolve._threads import run_tasks
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels.cells import CELL_DTYPES, TRAIT_UNIT, Cells, store_cells
from memsolve.crossbar._noise import Channel, Draws, NoiseStream

_CHUNK = 1 << 15  # entries programmed at a time, which bounds the temporaries
_PROGRAMMING_WORK = 10  # of one device, in reads
_OWN_LAW_ONSET = 0.01  # s


@dataclass(frozen=True, eq=False)
class ProgrammingReport:
    """How program-and-verify went.

    Attributes
    ----------
    pulses : numpy.ndarray
        The pulses that each device took.
    missed_share : float
        The share of devices that were still outside the margin at the last step.
    """

    pulses: Array
    missed_share: float

    @property
    def _effort(self) -> str:
        mean = self.pulses.mean() if self.pulses.size else 0
        return f"{mean:.2f} pulses a device, {self.missed_share:.2%} missed"

    def __repr__(self) -> str:
        return f"<{self.pulses.size:,} devices, {self._effort}>"


class Origins(NamedTuple):
    """What sets the path of each device that ages by a law of its own. No product reads it."""

    targets: Array  # float32 µS, shaped like the cells
    seed: int
    operation: int  # that which programmed the first plane


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """All that a crossbar knows of its matrix: devices, their wiring, and one scale."""

    column_count: int
    row_starts: Array  # int64, as in CSR
    columns: Array  # uint32
    cells: Cells
    unit: float  # the matrix value of 1 µS, summed over the devices of an entry
    report: ProgrammingReport | None
    origins: Origins | None = None

    @property
    def row_count(self) -> int:
        return len(self.row_starts) - 1

    @property
    def device_count(self) -> int:
        return int(self.cells.conductance.size)


@dataclass(frozen=True)
class Layout:
    """How an entry maps to devices. Plane p holds the p-th device of every entry."""

    copies: int
    differential: bool
    #: In µS. Both devices of a pair sit on it, and one carries the entry above it.
    floor: float = 0.0

    @property
    def planes(self) -> int:
        return self.copies * (2 if self.differential else 1)

    def signed_targets(self, levels: Array, plane: Any) -> Array:
        """Return the targets, in µS, of entries at `levels`. The sign is applied on reading."""
        if not self.differential:
            return levels
        polarity = np.where(plane < self.copies, 1, -1).astype(levels.dtype)
        return np.copysign(np.maximum(levels * polarity, 0) + self.floor, polarity)

    @classmethod
    def of(cls, device: Device, copies: int, *, differential: bool) -> "Layout":
        return cls(copies, differential, device._floor() if differential else 0.0)

    def span(self, device: Device) -> float:
        """The µS by which one device, or one pair, stands for the largest entry."""
        return device.max_conductance - self.floor

    def levels(self, values: Array, peak: float, device: Device) -> Array:
        """Map matrix values to signed conductances, the largest to the top of the range."""
        return (values / peak * self.span(device)).astype(np.float32)


def program_array(
    csr: Any, peak: float, device: Device, layout: Layout, stream: NoiseStream
) -> DeviceArray:
    shape = (layout.planes, csr.nnz)
    cells = Cells(*(np.empty(shape, dtype) for dtype in CELL_DTYPES))
    pulses, columns = np.empty(shape, np.uint8), np.empty(csr.nnz, np.uint32)
    misses: list[int] = []
    operation = stream.advance(layout.planes)
    origins = (
        Origins(np.empty(shape, "f4"), stream.seed, operation) if device._has_own_law else None
    )
    has_slopes, bar = bool(device._read_curve().slope_spread), programming_bar()

    def program_chunk(chunk: int) -> None:
        part = slice(chunk * _CHUNK, (chunk + 1) * _CHUNK)
        levels, columns[part] = layout.levels(csr.data[part], peak, device), csr.indices[part]
        for plane in range(layout.planes):
            signed = layout.signed_targets(levels, plane)
            targets = np.abs(signed)
            draws = Draws(stream.seed, operation + plane, part.start, len(levels))
            written = device._program(targets, draws)
            conductance = written.conductance
            exponents = device._drift_exponents(conductance, targets, draws)
            noise_levels = device._noise_levels(conductance)
            slopes = draws.normal(Channel.SLOPE) if has_slopes else np.zeros_like(targets)
            traits = (exponents, noise_levels, slopes)
            store_cells(cells, plane, part.start, conductance, signed, *traits)
            if origins:
                origins.targets[plane, part] = targets
            if written.pulses is not None and written.missed is not None:
                pulses[plane, part] = written.pulses
                misses.append(int(np.count_nonzero(written.missed)))
        bar.update(len(levels) * layout.planes)

    run_tasks(program_chunk, -(-csr.nnz // _CHUNK), _PROGRAMMING_WORK * pulses.size)
    pulses.flags.writeable = False
    has_pulses = bool(misses) or not csr.nnz
    report = ProgrammingReport(pulses.ravel(), sum(misses) / max(pulses.size, 1))
    return DeviceArray(
        column_count=csr.shape[1],
        row_starts=csr.indptr.astype(np.int64),
        columns=columns,
        cells=cells,
        unit=peak / (layout.span(device) * layout.copies),
        report=report if has_pulses else None,
        origins=origins,
    )


def devices_at(array: DeviceArray, device: Device, age: float) -> tuple[Array, Array]:
    """Return the state of programmed devices of any kind, `age` seconds after programming.

    The result depends on the arguments alone, and `array` is left as it is. A call costs about
    as much as programming, so keep the result while the age has hardly moved: see `age_on_grid`.

    Returns
    -------
    conductances, noise_levels : numpy.ndarray
        New float32 arrays of shape (devices per entry, entries). Conductances are in µS and
        carry the sign to apply. A noise level is the s.d. of one read over the conductance,
        with its growth in time included.
    """
    cells = relaxed(array, device, age).cells
    rate = np.float32(-TRAIT_UNIT * device._log_age(age))
    noise_unit = np.float32(TRAIT_UNIT * device._noise_growth(age))
    return cells.conductance * np.exp(rate * cells.drift), noise_unit * cells.noise


def age_on_grid(device: Device, age: float, step: float) -> tuple[float, float]:
    """Round an age to a grid whose points lie `step` apart in log time, and say until when.

    The grid suits the device: it starts at the onset of a power law, and at 10 ms otherwise.
    """
    onset = _OWN_LAW_ONSET if device._has_own_law else float(device.drift_onset)
    point = round(math.log1p(age / onset) / step)
    return onset * math.expm1(point * step), onset * math.expm1((point + 0.5) * step)


def relaxed(array: DeviceArray, device: Device, age: float) -> DeviceArray:
    """Return a programmed array with the device's own law applied, but not yet any power law.

    Kernels apply the power law as they read. Without a law of its own, this is `array` itself.
    """
    origins, cells = array.origins, array.cells
    if origins is None or not age:
        return array
    device._check_age(age)
    aged = cells._replace(
        conductance=np.empty_like(cells.conductance), noise=np.empty_like(cells.noise)
    )

    def relax_chunk(chunk: int) -> None:
        # The chunks are those of programming, so each device meets its own draws again.
        part = slice(chunk * _CHUNK, (chunk + 1) * _CHUNK)
        for plane, signed in enumerate(cells.conductance[:, part]):
            draws = Draws(origins.seed, origins.operation + plane, part.start, len(signed))
            now = device._age(np.abs(signed), origins.targets[plane, part], age, draws)
            np.multiply(now, np.copysign(np.float32(1), signed), out=aged.conductance[plane, part])
            aged.noise[plane, part] = np.rint(
                device._noise_levels(now) * np.float32(1 / TRAIT_UNIT)
            )

    run_tasks(relax_chunk, -(-len(array.columns) // _CHUNK), _PROGRAMMING_WORK * array.device_count)
    return replace(array, cells=aged, origins=None)
