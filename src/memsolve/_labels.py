"""Showing users' names and labels as they were typed, and inside the figure."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from memsolve._extras import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: Text properties that keep Matplotlib from reading '$x_$' as a formula.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
POINTS_PER_INCH = 72
# Matplotlib keeps a label such as '_ctrl' out of the legend, so these are listed explicitly.
_NAMED_ARTISTS: weakref.WeakSet[Artist] = weakref.WeakSet()


def longest(names: Iterable[str], size: float) -> float:
    """Return the width of the widest name at a font size, both in points."""
    font = require("matplotlib.font_manager", extra="plot").FontProperties(size=size)
    measure = require("matplotlib.textpath", extra="plot").text_to_path
    lines = [line for name in names for line in name.splitlines()]
    widths = [measure.get_text_width_height_descent(line, font, False)[0] for line in lines]
    # Small text is drawn on whole pixels, which makes it a little wider than its outline.
    return 1.1 * max(widths, default=0)


def size_to_fit(name: str, size: float, room: float) -> float:
    """Return the font size, at most `size`, at which the name is at most `room` points wide."""
    width = longest([name], size)
    return size if width <= room else size * room / width


def shorter_side(ax: Axes) -> float:
    """Return the shorter side of the axes, in points."""
    return min(ax.bbox.size) * POINTS_PER_INCH / ax.figure.dpi


def keep_inside(ax: Axes) -> None:
    """Make room for the tick labels, unless a layout engine is going to."""
    figure: Any = ax.figure
    if figure.get_layout_engine() is None:
        box, drawn = ax.get_position(), ax.get_tightbbox()
        assert drawn is not None
        left, bottom = figure.transFigure.inverted().transform(drawn.p0)
        left, bottom = box.x0 + max(0, 0.01 - left), box.y0 + max(0, 0.01 - bottom)
        ax.set_position((left, bottom, box.x1 - left, box.y1 - bottom))


def add_to_legend(ax: Axes, artist: Artist, name: object) -> None:
    """List `artist` under `name`, beside whatever else the axes have labelled."""
    artist.set_label(str(name))
    _NAMED_ARTISTS.add(artist)
    labelled = ax.get_legend_handles_labels()[0]
    handles = [child for child in ax.get_children() if child in _NAMED_ARTISTS]
    handles += [handle for handle in labelled if handle not in handles]
    legend = ax.legend(handles, ["name"] * len(handles))
    room = 0.7 * ax.bbox.width * POINTS_PER_INCH / ax.figure.dpi
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        text.set_text(handle.get_label())
        if handle in list(_NAMED_ARTISTS):
            size = size_to_fit(text.get_text(), float(text.get_fontsize()), room)
            text.set(fontsize=size, **AS_TYPED)
