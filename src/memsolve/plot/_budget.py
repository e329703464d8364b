"""The plot of an error budget."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from memsolve import _labels
from memsolve.plot._axes import axes_or_new
from memsolve.plot._fitting import fit_labels, room_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def error_budget(budget: Mapping[str, float], *, ax: Axes | None = None) -> Axes:
    """Plot the error of a product from each effect alone, and from all together.

    Parameters
    ----------
    budget : mapping of str to float
        What `memsolve.crossbar.error_budget` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import crossbar
    >>> budget = crossbar.error_budget(crossbar.PCMCrossbar(rng=0), np.tri(20), rng=0)
    >>> error_budget(budget).get_yticklabels()[-1].get_text()
    'all'
    """
    if not isinstance(budget, Mapping):
        raise TypeError(
            f"budget must come from crossbar.error_budget, but is a {type(budget).__name__}"
        )
    ax = axes_or_new(ax)
    percents = [100 * error for error in budget.values()]
    colors = ["0.35" if name == "all" else "C0" for name in budget]
    bars = ax.barh(range(len(budget)), percents, color=colors)
    ax.bar_label(bars, [f"{percent:.3g}%" for percent in percents], padding=3)
    if budget:
        width, height = room_of(ax)
        box = 0.35 * width, 0.7 * height / len(budget)
        names, size = fit_labels([str(name) for name in budget], *box, "ytick.labelsize")
        ax.set_yticks(range(len(budget)), names, size=size, **_labels.AS_TYPED)
    ax.set_ylim(len(budget) - 0.4, -0.6)
    ax.set_xlim(0, 1.18 * max(percents, default=0) or 1)
    ax.set_xlabel("relative error of a product (%)")
    _labels.keep_inside(ax)
    return ax
