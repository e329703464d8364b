"""Progress bars for terminals and notebooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_programming_bar: ContextVar[Any] = ContextVar("programming_bar")


def progress_bar(show: bool, description: str, *, total: float | None, unit: str) -> Any:
    """Return a tqdm bar, to be used as a context manager. It is silent unless `show`."""
    if not show:
        return _SilentBar()
    # The plain bar also draws in notebooks, where tqdm.auto warns without ipywidgets.
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, unit_scale=(total or 0) > 9999)


@contextmanager
def watch_programming(show: bool, devices: int | None) -> Iterator[None]:
    """Give one bar to all the arrays that are programmed inside the block."""
    with progress_bar(show, "programming", total=devices, unit=" devices") as bar:
        token = _programming_bar.set(bar)
        try:
            yield
        finally:
            _programming_bar.reset(token)


def programming_bar() -> Any:
    return _programming_bar.get(_SilentBar())


class _SilentBar:
    def __enter__(self) -> "_SilentBar":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def update(self, count: float = 1) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        pass
