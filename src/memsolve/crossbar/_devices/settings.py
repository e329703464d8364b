"""How a device's settings are listed, shown and sealed, whichever way its class was written."""

import inspect
from abc import ABCMeta
from copy import copy
from dataclasses import field, make_dataclass
from functools import partial
from typing import Any


class CheckedOnceMade(ABCMeta):
    """Checks and seals a device after its constructor, whoever wrote that."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        device = super().__call__(*args, **kwargs)
        device._check_settings()
        device._check_units()
        object.__setattr__(device, "_is_sealed", True)
        return device

    @property
    def __signature__(cls) -> inspect.Signature:
        # Without this, help and notebooks would show the arguments of __call__.
        constructor = cls.__init__  # type: ignore[misc]
        if constructor is not take_settings:
            return inspect.Signature(list(inspect.signature(constructor).parameters.values())[1:])
        keyword, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        defaults = {name: getattr(cls, name, empty) for name in settings_of(cls)}
        return inspect.Signature(
            [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
        )


def take_settings(self: Any, **settings: Any) -> None:
    """Take the class attributes as keyword arguments."""
    kind = type(self)
    for name, value in settings.items():
        if name not in settings_of(kind):
            raise TypeError(f"{kind.__name__} has no setting {name!r}")
        setattr(self, name, value)


def list_as_fields(kind: type, names: list[str]) -> None:
    """Let `dataclasses.replace` and `dataclasses.fields` see these settings of a plain class."""
    specs = [(n, Any, field(default_factory=partial(copy, getattr(kind, n, None)))) for n in names]
    listing = make_dataclass("Settings", specs, kw_only=True)
    for name in ("__dataclass_fields__", "__dataclass_params__"):
        setattr(kind, name, getattr(listing, name))


def settings_of(kind: type) -> list[str]:
    """The public names of a class that hold, or are declared to hold, plain values."""
    declared = [name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())]
    names = sorted({"max_conductance", *declared, *dir(kind)})
    return [n for n in names if n[0] != "_" and not hasattr(getattr(kind, n, 0), "__get__")]
