"""Pricing what a memory did, according to what it is made of."""

import math
from collections.abc import Iterator

from memsolve.cost._hardware import Hardware
from memsolve.cost._report import Cost, total
from memsolve.crossbar import Description
from memsolve.crossbar.internal import Counters

_WORD_BYTES = 4  # of an entry on the link


def transfers(entries: int, hardware: Hardware) -> Cost:
    moved = entries * _WORD_BYTES
    return Cost(8 * moved * hardware.link_energy, moved / hardware.link_bandwidth)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class MemoryPrices:
    """A memory of unknown make, which is counted as free."""

    def __init__(self, memory: Description, hardware: Hardware) -> None:
        self._memory, self._hardware = memory, hardware

    def reading(self, counters: Counters) -> dict[str, Cost]:
        return {}

    def writing(self, counters: Counters) -> dict[str, Cost]:
        return {}

    def notes(self, programming: Counters) -> Iterator[str]:
        name = self._memory.name
        yield f"{name} has no hardware model, so its products and programming count as free."


class CrossbarPrices(MemoryPrices):
    def __init__(self, memory: Description, hardware: Hardware) -> None:
        super().__init__(memory, hardware)
        self._adc_energy = hardware.conversion_energy(memory.adc_bits)
        self._dac_energy = hardware.dac_share * hardware.conversion_energy(memory.dac_bits)
        self._side = math.isqrt(hardware.array_devices // hardware.crosspoint_devices)
        # The crosspoints of the hardware that one entry takes, and the devices built at them.
        depth = memory.devices / (memory.crosspoints or memory.entries or memory.devices or 1)
        self._layers = max(1, math.ceil(depth / hardware.crosspoint_devices))
        self._built_per_used = 1.0
        if depth and hardware.crosspoint_devices > 1:
            self._built_per_used = self._layers * hardware.crosspoint_devices / depth
        self._crossbars = max(1, len(memory.arrays))
        self._arrays = max(1, sum(map(self._arrays_taken, memory.arrays)))

    def _arrays_taken(self, crossbar: Description) -> int:
        """Devices that serve only the non-zero entries are taken to pack without gaps."""
        return math.ceil(crossbar.devices * self._built_per_used / self._hardware.array_devices)

    def _arrays_spanned(self, crossbar: Description) -> int:
        """The arrays that its rows and columns cover, when each has a line of its own."""
        return math.prod(math.ceil(lines / self._side) for lines in crossbar.shape)

    def reading(self, counters: Counters) -> dict[str, Cost]:
        hardware, cycles = self._hardware, float(counters.read_cycles)
        if hardware.readout == "serial":
            cycles /= min(self._arrays, hardware.arrays)
        else:
            cycles *= math.ceil(self._arrays / hardware.arrays) / self._crossbars
        reads = counters.device_reads * self._built_per_used
        return {
            "device reads": Cost(reads * hardware.read_energy, cycles * hardware.cycle_time),
            # These three work within the read cycle.
            "input converters": Cost(counters.input_conversions * self._dac_energy),
            "output converters": Cost(counters.output_conversions * self._adc_energy),
            "digital sums": Cost(counters.output_conversions * hardware.sum_energy),
        }

    def writing(self, counters: Counters) -> dict[str, Cost]:
        hardware = self._hardware
        pulses = counters.pulses or counters.devices_programmed * hardware.assumed_pulses
        step_energy = hardware.pulse_energy + hardware.read_energy + self._adc_energy
        width = min(self._arrays, hardware.arrays) * hardware.programming_width
        at_once = max(1, min(width, counters.devices_programmed))
        steps = Cost(pulses * step_energy, pulses / at_once * hardware.pulse_time)
        return {"program and verify": steps, "reading back": total(self.reading(counters).values())}

    def notes(self, programming: Counters) -> Iterator[str]:
        hardware = self._hardware
        for name in ("dac_bits", "adc_bits"):
            if getattr(self._memory, name) is None:
                yield f"{name}=None is priced as {hardware.adc_energy[-1][0]} bits."
        if programming.devices_programmed and not programming.pulses:
            yield f"The devices count no pulses; {hardware.assumed_pulses:g} each are assumed."
        if self._arrays > hardware.arrays:
            yield f"The matrix fills {self._arrays:,} arrays, used {hardware.arrays:,} at a time."
        if hardware.readout == "parallel":
            yield from self._layout_notes()

    def _layout_notes(self) -> Iterator[str]:
        crossbars, side = self._memory.arrays, self._side
        if any(self._arrays_taken(crossbar) > 1 for crossbar in crossbars):
            yield "Some crossbars span several arrays, which are taken to share their converters."
        for crossbar in crossbars:
            if 0 < (taken := self._arrays_taken(crossbar)) < self._arrays_spanned(crossbar):
                yield (
                    f"A {crossbar.shape[0]:,} × {crossbar.shape[1]:,} crossbar is priced as "
                    f"{_counted(taken, 'array')} of {side:,} × {side:,}, on which its rows and "
                    "columns could not lie. TiledMemory(Tile(), ...) prices what could be built."
                )
                return


class TilePrices(CrossbarPrices):
    """Tiles have devices at every crosspoint, and no two of them share an array."""

    def _arrays_taken(self, crossbar: Description) -> int:
        return self._layers * self._arrays_spanned(crossbar)

    def _layout_notes(self) -> Iterator[str]:
        memory, side = self._memory, self._side
        if memory.crosspoints:
            tiles = memory.arrays
            rows, columns = (max(tile.shape[axis] for tile in tiles) for axis in (0, 1))
            size = f"{'up to ' * (len({tile.shape for tile in tiles}) > 1)}{rows:,} × {columns:,}"
            yield (
                f"The matrix takes {_counted(len(tiles), 'tile')} of {size}, "
                f"{100 * memory.entries / memory.crosspoints:.3g}% full. "
                f"All {memory.crosspoints:,} crosspoints are priced."
            )
            if max(rows, columns) > side:
                yield (
                    f"Some tiles are larger than this hardware's arrays of {side:,} × {side:,}, "
                    "and are taken to span several that share their converters."
                )


class FixedPointPrices(MemoryPrices):
    def reading(self, counters: Counters) -> dict[str, Cost]:
        memory, hardware = self._memory, self._hardware
        assert memory.entry_bits
        assert memory.dac_bits
        count = counters.matvecs * memory.entries
        energy = hardware.fixed_point_energy * memory.entry_bits * memory.dac_bits / 16
        return {"fixed-point products": Cost(count * energy, count / hardware.fixed_point_rate)}

    def notes(self, programming: Counters) -> Iterator[str]:
        yield "The fixed-point matrix is taken to fit on its chip."


def memory_prices(memory: Description, hardware: Hardware) -> MemoryPrices:
    if memory.is_analog:
        return (CrossbarPrices if memory.crosspoints is None else TilePrices)(memory, hardware)
    return (FixedPointPrices if memory.readout else MemoryPrices)(memory, hardware)
