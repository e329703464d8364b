"""Breaking and shrinking long labels until they fit."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING

from memsolve._extras import require
from memsolve._labels import POINTS_PER_INCH, longest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_READABLE, _LINE_HEIGHT = 7.0, 1.25  # a font size in points, and a multiple of one


class _Wrapper(textwrap.TextWrapper):
    """Also breaks after ( and =, so that a long repr need not be broken within a number."""

    wordsep_re = re.compile(r"(\s+|(?<=[(=]))")


def room_of(ax: Axes) -> tuple[float, float]:
    """Return the width and the height, in points, of the axes with their labels and colour bar."""
    spec = ax.get_subplotspec()
    rows, columns = spec.get_topmost_subplotspec().get_geometry()[:2] if spec else (1, 1)
    box, scale = ax.figure.bbox, POINTS_PER_INCH / ax.figure.dpi
    return scale * box.width / columns, scale * box.height / rows


def fit_labels(
    labels: list[str], width: float, height: float, style: str
) -> tuple[list[str], float]:
    """Return the labels and a font size at which each fits a box, broken only if they must be."""
    font = require("matplotlib.font_manager", extra="plot").FontProperties
    usual = font(size=require("matplotlib", extra="plot").rcParams[style]).get_size_in_points()

    def sized(texts: list[str]) -> tuple[list[str], float]:
        lines = 1 + max(text.count("\n") for text in texts)
        widest = max(longest(texts, usual), 1.0)
        return texts, min(usual, usual * width / widest, height / (_LINE_HEIGHT * lines))

    choices, characters = [sized(labels)], max(map(len, labels))
    while choices[-1][1] < _READABLE and (characters := characters * 3 // 4) > 5:
        choices.append(sized([_Wrapper(characters).fill(label) for label in labels]))
    return max(choices, key=lambda choice: choice[1])
