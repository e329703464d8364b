"""What `Host` and `Hardware` do alike with their constants: check them, and read them back."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from memsolve._units import Quantity

ENERGY = Quantity("J", 1e-20, 1e-12, 1e-5)
RATE = Quantity("op/s", 1e6, 1e12, 1e18)
BANDWIDTH = Quantity("B/s", 1e5, 1e11, 1e17)


def check(owner: object, test: Callable[..., Any], *names: str, **bounds: float) -> None:
    for name in names:
        object.__setattr__(owner, name, test(name, getattr(owner, name), **bounds))


def warn_of_units(owner: object, quantities: Mapping[str, Quantity]) -> None:
    for name, quantity in quantities.items():
        quantity.check(name, getattr(owner, name))


def known_settings(kind: type, data: Any) -> dict[str, Any]:
    """Return a copy of `data`, if all its keys are arguments of the dataclass `kind`."""
    if not isinstance(data, Mapping):
        raise TypeError(f"a {kind.__name__} is read from a dict, not a {type(data).__name__}")
    names = [field.name for field in fields(kind)]
    if unknown := [key for key in data if key not in names]:
        raise ValueError(
            f"a {kind.__name__} has no setting {unknown[0]!r}; it has {', '.join(names)}"
        )
    return dict(data)
