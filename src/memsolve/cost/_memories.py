"""Pricing what a memory did, according to what it is made of."""

import math
from collections.abc import Iterator

from memsolve.cost._hardware import Hardware
from memsolve.cost._report import Cost, total
from memsolve.crossbar import ComputationalMemory, FixedPointMemory, PCMCrossbar
from memsolve.crossbar._counters import Counters

_WORD_BYTES = 4  # of an entry on the link


def building_block(memory: ComputationalMemory) -> ComputationalMemory:
    """Return the memory itself, or the template of which its tiles and slices are made."""
    while isinstance(template := getattr(memory, "_template", None), ComputationalMemory):
        memory = template
    return memory


def readout_of(memory: ComputationalMemory) -> str | None:
    block = building_block(memory)
    return block._settings.readout if isinstance(block, PCMCrossbar) else None


def transfers(entries: int, hardware: Hardware) -> Cost:
    moved = entries * _WORD_BYTES
    return Cost(8 * moved * hardware.link_energy, moved / hardware.link_bandwidth)


class MemoryPrices:
    """A memory of unknown make, which is counted as free."""

    def __init__(self, memory: ComputationalMemory, hardware: Hardware) -> None:
        self._memory, self._hardware = memory, hardware

    def reading(self, counters: Counters) -> dict[str, Cost]:
        return {}

    def writing(self, counters: Counters) -> dict[str, Cost]:
        return {}

    def notes(self, programming: Counters) -> Iterator[str]:
        name = type(building_block(self._memory)).__name__
        yield f"{name} has no hardware model, so its products and programming count as free."


class CrossbarPrices(MemoryPrices):
    def __init__(self, memory: ComputationalMemory, hardware: Hardware, block: PCMCrossbar) -> None:
        super().__init__(memory, hardware)
        self._settings = block._settings
        self._adc_energy = hardware.conversion_energy(self._settings.adc_bits)
        self._dac_energy = hardware.dac_share * hardware.conversion_energy(self._settings.dac_bits)
        sizes = [getattr(leaf, "device_count", 0) for leaf in _leaves(memory)]
        self._crossbars = max(1, len(sizes))
        self._arrays = max(1, sum(math.ceil(size / hardware.array_devices) for size in sizes))
        self._largest = max(sizes, default=0)

    def reading(self, counters: Counters) -> dict[str, Cost]:
        hardware, cycles = self._hardware, float(counters.read_cycles)
        if hardware.readout == "serial":
            cycles /= min(self._arrays, hardware.arrays)
        else:
            cycles *= math.ceil(self._arrays / hardware.arrays) / self._crossbars
        return {
            "device reads": Cost(
                counters.device_reads * hardware.read_energy, cycles * hardware.cycle_time
            ),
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
            if getattr(self._settings, name) is None:
                yield f"{name}=None is priced as {hardware.adc_energy[-1][0]} bits."
        if programming.devices_programmed and not programming.pulses:
            yield f"The devices count no pulses; {hardware.assumed_pulses:g} each are assumed."
        if self._arrays > hardware.arrays:
            yield f"The matrix fills {self._arrays:,} arrays, used {hardware.arrays:,} at a time."
        if hardware.readout == "parallel" and self._largest > hardware.array_devices:
            yield "Some crossbars span several arrays, which are taken to share their converters."


class FixedPointPrices(MemoryPrices):
    def __init__(
        self, memory: ComputationalMemory, hardware: Hardware, block: FixedPointMemory
    ) -> None:
        super().__init__(memory, hardware)
        self._energy = hardware.fixed_point_energy * block.bits * block.input_bits / 16
        self._entries = sum(getattr(leaf, "_entries", 0) for leaf in _leaves(memory))

    def reading(self, counters: Counters) -> dict[str, Cost]:
        count = counters.matvecs * self._entries
        cost = Cost(count * self._energy, count / self._hardware.fixed_point_rate)
        return {"fixed-point products": cost}

    def notes(self, programming: Counters) -> Iterator[str]:
        yield "The fixed-point matrix is taken to fit on its chip."


def memory_prices(memory: ComputationalMemory, hardware: Hardware) -> MemoryPrices:
    block = building_block(memory)
    if isinstance(block, PCMCrossbar):
        return CrossbarPrices(memory, hardware, block)
    if isinstance(block, FixedPointMemory):
        return FixedPointPrices(memory, hardware, block)
    return MemoryPrices(memory, hardware)


def _leaves(memory: ComputationalMemory) -> Iterator[ComputationalMemory]:
    if hasattr(memory, "_template") and hasattr(memory, "parts"):
        for part in memory.parts:
            yield from _leaves(part)
    else:
        yield memory
