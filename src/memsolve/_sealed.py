"""Objects that refuse an assignment which would change nothing."""

from typing import Any


def is_ours(kind: type) -> bool:
    """Whether a class is the library's own, and not a user's."""
    return kind.__module__.partition(".")[0] == "memsolve"


class Sealed:
    """Raises on setting a public attribute, since all settings are read at construction.

    A user's subclass owns its attributes, and replacing a method does take effect.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        if name[0] != "_" and is_ours(kind) and not callable(getattr(kind, name, None)):
            raise AttributeError(
                f"cannot set {name!r}: the settings of a {kind.__name__} are fixed when it is "
                "made, so make a new one"
            )
        super().__setattr__(name, value)
