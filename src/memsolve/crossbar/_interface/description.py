"""What a memory is made of, in the terms in which it is priced."""

from dataclasses import dataclass, field
from typing import Literal

from memsolve import _checks
from memsolve.crossbar._interface.counters import Counters

_READOUTS = ("serial", "parallel", "digital", "host")


@dataclass(frozen=True, kw_only=True)
class Description:
    """The hardware of a memory, as `describe` returns it and `memsolve.cost` prices it.

    A backend of your own returns one from ``_describe``, with the parameters that apply to it.

    Parameters
    ----------
    readout : {"serial", "parallel", "digital", "host"} or None
        A product reads one device at a time, reads all at once, is made of integer multiply-adds
        on a chip, or is made by the host. None is hardware of unknown make, which counts as free.
    devices : int
        The devices that hold the matrix.
    entries : int
        The non-zero entries that are stored. A digital product takes a multiply-add for each.
    crosspoints : int or None
        Of tiles, which have devices wherever two lines cross: the number of such places.
        None means that only the entries have devices, or on the host that the copy is sparse.
    dac_bits, adc_bits : int or None
        The widths of an input and of a converted output. None does not round.
    entry_bits : int or None
        The width of a stored entry, if the readout is "digital" or "host".
    age : float or None
        Seconds since programming at which the next product reads the devices; of several arrays,
        the least. None if it is not known, or if nothing ages.

    Attributes
    ----------
    name : str
        The class of the arrays.
    shape : (int, int)
        That of the programmed matrix.
    ages : bool
        Whether the arrays have a ``wait`` of their own.
    product_bits : int or None
        Of a `BitSlicedMemory` and each of its arrays: the bits to which its products are exact.
    parts : tuple of Description or None
        Of a memory made of others, such as tiles: each of its arrays, however deeply nested.

    Examples
    --------
    >>> from memsolve.crossbar import PCMCrossbar, TiledMemory
    >>> tiles = TiledMemory(PCMCrossbar(rng=0), (2, 2)).program([[1, 2, 3], [0, 4, 0]])
    >>> description = tiles.describe()
    >>> description.readout, description.devices, [part.shape for part in description.parts]
    ('serial', 16, [(2, 2), (2, 1)])
    """

    readout: Literal["serial", "parallel", "digital", "host"] | None = None
    devices: int = 0
    entries: int = 0
    crosspoints: int | None = None
    dac_bits: int | None = None
    adc_bits: int | None = None
    entry_bits: int | None = None
    age: float | None = None
    name: str = ""
    shape: tuple[int, int] = (0, 0)
    ages: bool = False
    product_bits: int | None = None
    parts: "tuple[Description, ...] | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.readout is not None:
            _checks.choice("readout", self.readout, _READOUTS)
        for name in ("devices", "entries"):
            object.__setattr__(self, name, _checks.integer(name, getattr(self, name), 0))
        if self.crosspoints is not None:
            crosspoints = _checks.integer("crosspoints", self.crosspoints, 0)
            object.__setattr__(self, "crosspoints", crosspoints)
        if self.age is not None:
            object.__setattr__(self, "age", _checks.number("age", self.age))
        for name in ("dac_bits", "adc_bits", "entry_bits"):
            if (bits := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.integer(name, bits, 1, 64))
        if self.readout == "digital" and not (self.entry_bits and self.dac_bits):
            raise ValueError("a digital readout is priced by its entry_bits and its dac_bits")
        if self.readout == "host" and not self.entry_bits:
            raise ValueError("a copy on the host is priced by its entry_bits")

    @property
    def arrays(self) -> "tuple[Description, ...]":
        """The parts, or else this one array."""
        return (self,) if self.parts is None else self.parts

    @property
    def is_analog(self) -> bool:
        """Whether products are read from devices, through converters."""
        return self.readout in ("serial", "parallel")


def events_of_products(description: Description, count: int, *, transposed: bool) -> Counters:
    """Return what `count` products take, on arrays that read each device once for each."""
    total = Counters()
    for array in description.arrays if description.is_analog else ():
        reads = array.devices * count
        outputs, inputs = array.shape[::-1] if transposed else array.shape
        is_serial = array.readout == "serial"
        total += Counters(
            device_reads=reads,
            read_cycles=reads if is_serial else count,
            input_conversions=reads if is_serial else inputs * count,
            output_conversions=reads if is_serial else outputs * count,
        )
    return total
