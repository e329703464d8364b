"""Where a plot is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

from memsolve._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        return require("matplotlib.pyplot", extra="plot").subplots(layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes", extra="plot").Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}")
    return ax
