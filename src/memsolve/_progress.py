"""Progress bars for terminals and notebooks."""

from typing import Any


def progress_bar(show: bool, description: str, *, total: float | None, unit: str) -> Any:
    """Return a tqdm bar, to be used as a context manager. It is silent unless `show`."""
    if not show:
        return _SilentBar()
    # The plain bar also draws in notebooks, where tqdm.auto warns without ipywidgets.
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, unit_scale=(total or 0) > 9999)


class _SilentBar:
    def __enter__(self) -> "_SilentBar":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def update(self, count: float = 1) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        pass
