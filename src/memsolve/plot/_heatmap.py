"""The heat map of a sweep."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from memsolve._checks import Array
from memsolve._extras import require
from memsolve.cost.internal import with_unit
from memsolve.plot._axes import axes_or_new

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_UNITS = {"energy": "J", "time": "s", "programming_energy": "J", "programming_time": "s"}
_MARKS = {"failed": ("X", "#d7191c", 0.3), "fell back to digital": ("v", "#fdae61", -0.3)}
_MOST_LABELLED_CELLS = 8  # along either axis


def sweep_heatmap(
    table: pd.DataFrame, x: str, y: str, value: str = "energy", *, ax: Axes | None = None
) -> Axes:
    """Plot a column of a sweep over two of its settings, and mark where solves failed.

    A cell shows the median over the repeats that the memory solved, and is grey if there are
    none. A cross marks a cell with a run that raised or did not converge, and a triangle one
    with a run that converged only by falling back to digital steps.

    Parameters
    ----------
    table : pandas.DataFrame
        A result of `memsolve.sweep`. Select one value of any further setting first.
    x, y : str
        The columns of the two settings.
    value : str
        The column to colour by. The scale is logarithmic if the values span over a decade.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import gallery, sweep
    >>> grid = {"devices_per_element": [1, 4], "adc_bits": [4, 8]}
    >>> table = sweep(gallery.model_covariance(30), np.ones(30), grid, rng=0)
    >>> sweep_heatmap(table, "adc_bits", "devices_per_element").images[0].get_array().shape
    (2, 2)
    """
    _check_table(table, x, y, value)
    (columns, x_labels), (rows, y_labels) = _levels(table[x]), _levels(table[y])
    shape = len(y_labels), len(x_labels)
    cells = np.ravel_multi_index((rows, columns), shape)
    if "repeat" in table and len(set(zip(cells, table["repeat"], strict=True))) < len(table):
        raise ValueError(
            f"settings other than {x!r} and {y!r} vary in this table; select one value of each "
            "first, as in table[table[name] == value]"
        )
    converged, fell_back = (
        table[name].to_numpy(bool, na_value=False) for name in ("converged", "fallback")
    )
    values = table[value].to_numpy(float, na_value=np.nan)
    is_solved = converged & ~fell_back & np.isfinite(values)
    medians = np.full(shape, np.nan)
    for cell in np.unique(cells[is_solved]):
        medians.flat[cell] = np.median(values[is_solved & (cells == cell)])

    ax = axes_or_new(ax)
    _draw_cells(ax, medians, value)
    runs = np.bincount(cells, minlength=medians.size)
    for name, is_marked in zip(_MARKS, (~converged, converged & fell_back), strict=True):
        _draw_marks(ax, name, np.bincount(cells[is_marked], minlength=medians.size), runs, shape)
    if not (converged & ~fell_back).all():
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(x_labels)) > 45 else {}
    ax.set_xticks(range(shape[1]), x_labels, **slant)
    ax.set_yticks(range(shape[0]), y_labels)
    ax.set(xlabel=x, ylabel=y)
    return ax


def _check_table(table: Any, x: str, y: str, value: str) -> None:
    if not hasattr(table, "columns"):
        raise TypeError(f"table must be a DataFrame from sweep, not a {type(table).__name__}")
    for name in (x, y, value, "converged", "fallback"):
        if name not in table.columns:
            raise ValueError(f"the table has no column {name!r}, only {list(table.columns)}")
    if x == y:
        raise ValueError(f"x and y must be two settings, but both are {x!r}")
    if not len(table):
        raise ValueError("the table has no rows")
    if table[value].dtype.kind not in "iuf":
        raise TypeError(f"value must name a column of numbers, but {value!r} is not one")


def _levels(column: pd.Series) -> tuple[Array, list[str]]:
    """Return each row's place on an axis, and the labels: numbers rise, and the rest follow."""
    # A point that does not give a setting has NaN there, whereas None is a setting of its own.
    settings = ["default" if isinstance(s, float) and np.isnan(s) else s for s in column.tolist()]
    labels = [f"{s:.10g}" if isinstance(s, float) else str(s) for s in settings]
    ranks = {
        label: float(setting) if isinstance(setting, Real) else np.inf
        for label, setting in zip(labels, settings, strict=True)
    }
    ordered = sorted(ranks, key=ranks.__getitem__)
    return np.array([ordered.index(label) for label in labels]), ordered


def _draw_cells(ax: Axes, medians: Array, value: str) -> None:
    known, unit = medians[np.isfinite(medians)], _UNITS.get(value)
    is_wide = known.size and 0 < 10 * known.min() < known.max()
    colors = require("matplotlib", extra="plot").colormaps["viridis"].with_extremes(bad="0.85")
    norm = "log" if is_wide else "linear"
    image = ax.imshow(medians, colors, norm, aspect="auto", origin="lower")
    if known.size:
        title = f"{value}, model estimate" if unit else value
        ticks = require("matplotlib.ticker", extra="plot").EngFormatter(unit) if unit else None
        ax.figure.colorbar(image, ax=ax, label=title, format=ticks)
    if max(medians.shape) <= _MOST_LABELLED_CELLS:
        for row, column in np.argwhere(np.isfinite(medians)):
            median = medians[row, column]
            text = with_unit(median, unit) if unit else f"{median:.4g}"
            color = "black" if np.asarray(image.norm(median)) > 0.6 else "white"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="small")


def _draw_marks(ax: Axes, name: str, counts: Array, runs: Array, shape: tuple[int, int]) -> None:
    if not (cells := np.flatnonzero(counts)).size:
        return
    marker, color, offset = _MARKS[name]
    rows, columns = np.unravel_index(cells, shape)
    xs, ys = columns - 0.2, rows + offset
    ax.scatter(xs, ys, s=60, c=color, marker=marker, edgecolors="black", lw=0.5, label=name)
    if max(shape) <= _MOST_LABELLED_CELLS:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        for cell, x, y in zip(cells, xs, ys, strict=True):
            if runs[cell] > 1:
                share = f"{counts[cell]}/{runs[cell]}"
                ax.annotate(
                    share, (x, y), (7, -2.5), textcoords="offset points", size="x-small", bbox=box
                )
