"""The heat map of a sweep."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from memsolve._checks import Array
from memsolve._extras import require
from memsolve._labels import AS_TYPED, keep_inside, size_to_fit
from memsolve.cost.internal import with_unit
from memsolve.plot._axes import axes_or_new
from memsolve.plot._fitting import fit_labels, room_of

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
        raise ValueError(_explain_shared_cells(table, x, y))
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
    _label_axes(ax, x, x_labels, y, y_labels)
    return ax


def _explain_shared_cells(table: pd.DataFrame, x: str, y: str) -> str:
    settings = table.columns[: table.columns.get_loc("repeat")]
    varying = [
        name for name in settings if name not in (x, y) and len(set(map(str, table[name]))) > 1
    ]
    if not varying:
        return (
            f"several points of this table have the same {x!r} and {y!r}, and may differ in "
            "settings other than its columns; to show them as one, pass "
            "table.drop(columns='repeat')"
        )
    # Compared as text, since == does not find None, NaN or a tuple in a column.
    tests = [f"(table[{name!r}].map(str) == {table[name].map(str).iloc[0]!r})" for name in varying]
    return (
        f"settings other than {x!r} and {y!r} vary in this table; select one value of each "
        f"first, as in table[{' & '.join(tests)}]"
    )


def _label_axes(ax: Axes, x: str, x_labels: list[str], y: str, y_labels: list[str]) -> None:
    width, height = room_of(ax)
    column, row = 0.55 * width / len(x_labels), 0.6 * height / len(y_labels)
    x_labels, size, turn = max(
        (*fit_labels(x_labels, 0.95 * column, 0.25 * height, "xtick.labelsize"), 0),
        (*fit_labels(x_labels, 0.3 * height, column, "xtick.labelsize"), 90),
        key=lambda choice: choice[1],
    )
    ax.set_xticks(range(len(x_labels)), x_labels, size=size, rotation=turn, **AS_TYPED)
    y_labels, size = fit_labels(y_labels, 0.25 * width, row, "ytick.labelsize")
    ax.set_yticks(range(len(y_labels)), y_labels, size=size, **AS_TYPED)
    _set_name(ax.xaxis.label, x, 0.55 * width)
    _set_name(ax.yaxis.label, y, 0.6 * height)
    keep_inside(ax)


def _set_name(label: Any, name: str, room: float) -> None:
    label.set(text=name, size=size_to_fit(str(name), label.get_fontsize(), room), **AS_TYPED)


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
        title = f"{value}, model estimate" if unit or value == "gain" else value
        ticks = require("matplotlib.ticker", extra="plot").EngFormatter(unit) if unit else None
        bar = ax.figure.colorbar(image, ax=ax, format=ticks)
        _set_name(bar.ax.yaxis.label, title, 0.6 * room_of(ax)[1])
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
