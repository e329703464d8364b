"""What one of our solves and its set-up did, ready to be priced on any hardware at any size."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from memsolve.cost._chip import Chip
from memsolve.cost._chip_prices import chip_prices
from memsolve.cost._hardware import Hardware
from memsolve.cost._loads import Load, price
from memsolve.cost._report import Cost, Estimate, Parts, with_unit


@dataclass(frozen=True, eq=False)
class SolveCounts:
    """The host's work by the name of each part, and each chip by the prefix of its parts."""

    solving: Mapping[str, tuple[Load, ...]]
    setup: Mapping[str, tuple[Load, ...]]
    chips: Mapping[str, Chip]
    age: float | None
    notes: tuple[str, ...]
    includes_programming: bool

    def estimate(self, hardware: Hardware, scale: float = 1) -> Estimate:
        host, arrays = hardware.host, 0
        parts: dict[str, Cost] = {}
        once: dict[str, Cost] = {}
        notes: list[str] = []
        for prefix, chip in self.chips.items():
            prices = chip_prices(chip.projected(scale), hardware)
            on_host = {name: load.cost(host) for name, load in prices.host_setup().items()}
            parts |= {prefix + name: cost for name, cost in prices.solving().items()}
            once |= {prefix + name: cost for name, cost in (prices.programming() | on_host).items()}
            notes += [f"Outer memory: {note}" if prefix else note for note in prices.notes()]
            arrays += prices.arrays
        parts |= {name: price(loads, host, scale) for name, loads in self.solving.items()}
        once |= {name: price(loads, host, scale) for name, loads in self.setup.items()}
        if arrays > hardware.arrays:
            notes.append(f"The matrix fills {arrays:,} arrays, used {hardware.arrays:,} at a time.")
        notes += self._age_notes(once.get("program and verify", Cost()).time)
        unique = tuple(dict.fromkeys([*notes, *self.notes]))
        return Estimate(Parts(parts), Parts(once), hardware, unique, arrays, self.age)

    def _age_notes(self, programming_time: float) -> Iterator[str]:
        if self.age is None:
            return
        read = (
            f"The devices were read at an age of {with_unit(self.age, 's') if self.age else '0 s'}"
        )
        if self.age < programming_time:
            yield (
                f"{read}, less than the {with_unit(programming_time, 's')} that programming "
                "takes. Set age= to see their drift."
            )
        else:
            yield f"{read}."
