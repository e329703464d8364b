"""Turning a matrix into programmed devices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from memsolve._checks import Array
from memsolve._progress import programming_bar
from memsolve._threads import run_tasks
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels.cells import CELL_DTYPES, Cells, store_cells
from memsolve.crossbar._noise import Channel, Draws, NoiseStream

_CHUNK = 1 << 15  # entries programmed at a time, which bounds the temporaries
_PROGRAMMING_WORK = 10  # of one device, in reads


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


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """All that a crossbar knows of its matrix: devices, their wiring, and one scale."""

    column_count: int
    row_starts: Array  # int64, as in CSR
    columns: Array  # uint32
    cells: Cells
    unit: float  # the matrix value of 1 µS, summed over the devices of an entry
    report: ProgrammingReport | None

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
    pulses = np.empty(shape, np.uint8)
    misses: list[int] = []
    operation = stream.advance(layout.planes)
    bar = programming_bar()

    def program_chunk(chunk: int) -> None:
        part = slice(chunk * _CHUNK, (chunk + 1) * _CHUNK)
        levels = layout.levels(csr.data[part], peak, device)
        for plane in range(layout.planes):
            targets = layout.signed_targets(levels, plane)
            draws = Draws(stream.seed, operation + plane, part.start, len(levels))
            written = device._program(np.abs(targets), draws)
            conductance = written.conductance
            exponents = device._drift_exponents(conductance, draws)
            noise_levels = device._noise_levels(conductance)
            slopes = draws.normal(Channel.SLOPE)
            traits = (exponents, noise_levels, slopes)
            store_cells(cells, plane, part.start, conductance, targets, *traits)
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
        columns=csr.indices.astype(np.uint32),
        cells=cells,
        unit=peak / (layout.span(device) * layout.copies),
        report=report if has_pulses else None,
    )
