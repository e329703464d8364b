"""Pricing what a memory outside the host did, according to what it is made of."""

import math
from collections.abc import Iterator

from memsolve.cost._chip import Chip, Crossbars
from memsolve.cost._hardware import Hardware
from memsolve.cost._loads import Load
from memsolve.cost._report import Cost, counted, total
from memsolve.crossbar import Counters

_WORD_BYTES, _DIGIT_BYTES = 4, 1  # on the link
#: The host's float32 operations for each crosspoint of a tile, to fit its gains and its ranges.
_FIT_OPERATIONS = 70


class ChipPrices:
    """A memory of unknown make, which is free apart from its transfers."""

    arrays = 0

    def __init__(self, chip: Chip, hardware: Hardware) -> None:
        self._chip, self._memory, self._hardware = chip, chip.memory, hardware

    def solving(self) -> dict[str, Cost]:
        solving = self._chip.solving
        moved = solving.matvecs * sum(self._memory.shape) * self._vector_bytes()
        return self._reading(solving) | {"transfers": self._transfer(moved)}

    def programming(self) -> dict[str, Cost]:
        moved = self._programming_bytes() if self._chip.programming.programs else 0
        return {"transfers": self._transfer(moved)}

    def host_setup(self) -> dict[str, Load]:
        """What the host does to program this memory, beyond scaling the matrix."""
        further = max(0, self._memory.entries - self._chip.entries)
        if not (self._chip.programming.programs and further >= 1):
            return {}
        # Each entry of a further slice is made as the matrix streams past.
        return {"slicing": Load(further, bits=8 if self._memory.product_bits else 64)}

    def notes(self) -> Iterator[str]:
        name = self._memory.name
        yield f"{name} has no hardware model, so its products and programming count as free."

    def _reading(self, counters: Counters) -> dict[str, Cost]:
        return {}

    def _vector_bytes(self) -> int:
        return 8 if (self._memory.product_bits or 0) > 8 * _WORD_BYTES else _WORD_BYTES

    def _programming_bytes(self) -> float:
        each = _DIGIT_BYTES if self._memory.product_bits else _WORD_BYTES
        return max(self._chip.entries * _WORD_BYTES, self._memory.entries * each)

    def _transfer(self, moved: float) -> Cost:
        return Cost(8 * moved * self._hardware.link_energy, moved / self._hardware.link_bandwidth)


class FixedPointPrices(ChipPrices):
    def _reading(self, counters: Counters) -> dict[str, Cost]:
        memory, hardware = self._memory, self._hardware
        assert memory.entry_bits
        assert memory.dac_bits
        count = counters.matvecs * memory.entries
        energy = hardware.fixed_point_energy * memory.entry_bits * memory.dac_bits / 16
        return {"fixed-point products": Cost(count * energy, count / hardware.fixed_point_rate)}

    def notes(self) -> Iterator[str]:
        yield "The fixed-point matrix is taken to fit on its chip."


class CrossbarPrices(ChipPrices):
    def __init__(self, chip: Chip, hardware: Hardware) -> None:
        super().__init__(chip, hardware)
        memory = chip.memory
        self._adc_energy = hardware.conversion_energy(memory.adc_bits)
        self._dac_energy = hardware.dac_share * hardware.conversion_energy(memory.dac_bits)
        self._side = math.isqrt(hardware.array_devices // hardware.crosspoint_devices)
        # The crosspoints of the hardware that one entry takes, and the devices built at them.
        depth = memory.devices / (memory.crosspoints or memory.entries or memory.devices or 1)
        self._layers = max(1, math.ceil(round(depth / hardware.crosspoint_devices, 3)))
        self._built_per_used = 1.0
        if depth and hardware.crosspoint_devices > 1:
            self._built_per_used = self._layers * hardware.crosspoint_devices / depth
        self.arrays = sum(each.number * self._arrays_taken(each) for each in chip.crossbars)
        self._at_once = min(max(1, self.arrays), hardware.arrays)

    def _arrays_taken(self, crossbar: Crossbars) -> int:
        """Devices that serve only the non-zero entries are taken to pack without gaps."""
        return math.ceil(crossbar.devices * self._built_per_used / self._hardware.array_devices)

    def _arrays_spanned(self, crossbar: Crossbars) -> int:
        """The arrays that its rows and columns cover, when each has a line of its own."""
        return math.prod(math.ceil(lines / self._side) for lines in crossbar.shape)

    def _reading(self, counters: Counters) -> dict[str, Cost]:
        hardware, cycles = self._hardware, float(counters.read_cycles)
        if self._memory.readout == "serial":
            cycles /= self._at_once
        else:
            turns = math.ceil(self.arrays / hardware.arrays)
            cycles *= turns / max(1, self._chip.crossbar_count)
        reads = counters.device_reads * self._built_per_used
        # An addition that joins the digits of bit slices is as wide as two sums of outputs.
        sums = counters.output_conversions + 2 * counters.shift_additions
        return {
            "device reads": Cost(reads * hardware.read_energy, cycles * hardware.cycle_time),
            # These three work within the read cycle.
            "input converters": Cost(counters.input_conversions * self._dac_energy),
            "output converters": Cost(counters.output_conversions * self._adc_energy),
            "digital sums": Cost(sums * hardware.sum_energy),
        }

    def programming(self) -> dict[str, Cost]:
        hardware, counters = self._hardware, self._chip.programming
        pulses = counters.pulses or counters.devices_programmed * hardware.assumed_pulses
        step_energy = hardware.pulse_energy + hardware.read_energy + self._adc_energy
        width = self._at_once * hardware.programming_width
        at_once = max(1, min(width, counters.devices_programmed))
        return {
            "program and verify": Cost(
                pulses * step_energy, pulses / at_once * hardware.pulse_time
            ),
            "reading back": total(self._reading(counters).values()),
        } | super().programming()

    def _programming_bytes(self) -> float:
        return super()._programming_bytes() + self._readings_sent() * _WORD_BYTES

    def _readings_sent(self) -> float:
        """Each residual slice but the last is read back, for the host to make the next."""
        further = max(0, self._memory.entries - self._chip.entries)
        return min(further, self._chip.programming.output_conversions)

    def notes(self) -> Iterator[str]:
        hardware, programming = self._hardware, self._chip.programming
        for name in ("dac_bits", "adc_bits"):
            if getattr(self._memory, name) is None:
                yield f"{name}=None is priced as {hardware.adc_energy[-1][0]} bits."
        if programming.devices_programmed and not programming.pulses:
            yield f"The devices count no pulses; {hardware.assumed_pulses:g} each are assumed."
        if self._memory.readout == "parallel":
            yield from self._layout_notes()

    def _layout_notes(self) -> Iterator[str]:
        crossbars, side = self._chip.crossbars, self._side
        if any(self._arrays_taken(crossbar) > 1 for crossbar in crossbars):
            yield "Some crossbars span several arrays, which are taken to share their converters."
        for crossbar in crossbars:
            if 0 < (taken := self._arrays_taken(crossbar)) < self._arrays_spanned(crossbar):
                yield (
                    f"A {crossbar.shape[0]:,} × {crossbar.shape[1]:,} crossbar is priced as "
                    f"{counted(taken, 'array')} of {side:,} × {side:,}, on which its rows and "
                    "columns could not lie. TiledMemory(Tile(), ...) prices what could be built."
                )
                return


class TilePrices(CrossbarPrices):
    """Tiles have devices at every crosspoint, and no two of them share an array."""

    def _arrays_taken(self, crossbar: Crossbars) -> int:
        return self._layers * self._arrays_spanned(crossbar)

    def _readings_sent(self) -> float:
        """A tile measures all of its matrix, and the host decodes that."""
        return self._chip.programming.output_conversions

    def host_setup(self) -> dict[str, Load]:
        loads, programming = super().host_setup(), self._chip.programming
        if not (self._chip.crossbars and programming.programs):
            return loads
        # A fast Hadamard transform, and then the fit, on one tile at a time.
        rows, columns = self._chip.largest_shape
        readings, crosspoints = self._readings_sent(), self._memory.crosspoints or 0
        operations = readings * math.log2(max(2, columns)) + crosspoints * _FIT_OPERATIONS
        traffic, tile = (readings + crosspoints) * _WORD_BYTES, 2 * rows * columns * _WORD_BYTES
        loads["gain fit"] = Load(operations, traffic, tile, bits=32)
        if programming.compensation_operations:
            loads["wire compensation"] = Load(programming.compensation_operations)
        return loads

    def _layout_notes(self) -> Iterator[str]:
        memory, side, tiles = self._memory, self._side, self._chip.crossbars
        if memory.crosspoints and tiles:
            rows, columns = self._chip.largest_shape
            size = f"{'up to ' * (len({tile.shape for tile in tiles}) > 1)}{rows:,} × {columns:,}"
            yield (
                f"The matrix takes {counted(self._chip.crossbar_count, 'tile')} of {size}, "
                f"{100 * memory.entries / memory.crosspoints:.3g}% full, and priced whole."
            )
            if max(rows, columns) > side:
                yield (
                    f"Some tiles are larger than this hardware's arrays of {side:,} × {side:,}, "
                    "and are taken to span several that share their converters."
                )
            elif 2 * max(rows, columns) <= side and self.arrays > self._hardware.arrays:
                yield (
                    f"Each tile takes a whole array of {side:,} × {side:,}. For the area of "
                    "smaller arrays, set the hardware's array_devices."
                )


def chip_prices(chip: Chip, hardware: Hardware) -> ChipPrices:
    memory = chip.memory
    if memory.is_analog:
        return (CrossbarPrices if memory.crosspoints is None else TilePrices)(chip, hardware)
    return (FixedPointPrices if memory.readout else ChipPrices)(chip, hardware)
