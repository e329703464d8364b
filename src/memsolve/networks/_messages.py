"""Wording shared by the error messages."""

from collections.abc import Iterable


def listing(names: Iterable[object], most: int = 10) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
