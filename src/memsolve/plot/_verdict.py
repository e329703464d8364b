"""The verdict of a comparison: who is cheapest, for any number of right-hand sides."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Literal

import numpy as np

from memsolve.cost import Comparison, Verdict
from memsolve.cost.internal import ledger_of, scope_of
from memsolve.plot._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNITS = {"energy": "J", "time": "s"}
_WIN, _LOSS = "darkgreen", "firebrick"
_LETTERS_IN_AN_INCH, _LEGEND_LETTERS = 12.5, 23  # in the title, and in a column of the legend


def payoff(
    comparison: Comparison,
    quantity: Literal["energy", "time"] = "energy",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot each method's cost per right-hand side, set-up included, against their number.

    The title is the verdict. The range in which the memory is the cheapest is shaded. Rivals that
    are nowhere the cheapest are grey, and those that did not converge are left out.

    Parameters
    ----------
    comparison : Comparison
        From `memsolve.cost.compare`.
    quantity : {"energy", "time"}
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import memsolve
    >>> solver = memsolve.Solver(memsolve.gallery.boundary_integral(40), rng=0)
    >>> payoff(memsolve.cost.compare(solver, range(40), solves=10)).get_title()[:41]
    'For 10 right-hand sides, the memory loses'
    """
    if not isinstance(comparison, Comparison):
        raise TypeError(f"comparison must come from cost.compare, not {type(comparison).__name__}")
    verdict, ledger = comparison.verdict(quantity), ledger_of(comparison, quantity)
    ax = axes_or_new(ax)
    ends = [end for end in verdict.winning_solves or () if end < math.inf]
    counts = np.geomspace(1, 10 * float(max(100, verdict.solves, *ends)), 200)

    if ledger.converged:
        ours = ledger.ours.total(counts) / counts
        ax.plot(counts, ours, color="black", linewidth=2.5, zorder=3, label="mixed precision")
    leaders = {verdict.rival, *map(ledger.cheapest, counts)}
    others = iter(["other rivals"])  # one entry in the legend for them all
    for name, account in ledger.theirs.items():
        each = account.total(counts) / counts
        if name in leaders:
            ax.plot(counts, each, "--", linewidth=1.5, label=name)
        else:
            ax.plot(counts, each, color="0.8", linewidth=0.8, zorder=1, label=next(others, None))
    if verdict.winning_solves:
        first, last = verdict.winning_solves
        span = first - 0.25, min(last + 0.25, counts[-1])
        ax.axvspan(*span, color=_WIN, alpha=0.12, linewidth=0, label="the memory pays")
    if any(np.any(line.get_ydata()) for line in ax.lines):
        ax.set_yscale("log")
        legend_below(ax)
    ax.axvline(verdict.solves, color="0.5", linestyle=":")
    ax.set(xscale="log", xlim=(0.75, counts[-1]))
    ax.set_xlabel(f"{scope_of(verdict).unit}s for one set-up", fontsize="small")
    ax.set_ylabel(f"{quantity} for each ({UNITS[quantity]}),\nmodel estimate", fontsize="small")
    announce(ax, verdict)
    return ax


def announce(ax: Axes, verdict: Verdict) -> None:
    """Give the verdict as the title: green for a win, and red for a loss."""
    scope = scope_of(verdict)
    opening = f"Projected to n = {scope.projected_size:,}, for" if scope.projected_size else "For"
    title = f"{opening} {scope.work(verdict.solves)}, {verdict.headline}"
    colour = _WIN if verdict.gain > 1 else _LOSS if verdict.gain < 1 else "black"
    text = textwrap.fill(title, int(_LETTERS_IN_AN_INCH * _inches(ax)), break_on_hyphens=False)
    # From the right edge, since long labels can push the axes far from the left one.
    ax.set_title(text, color=colour, fontsize=8, weight="bold", x=1, ha="right")


def legend_below(ax: Axes) -> None:
    """Put the legend under the axis's label, where it takes no width from a narrow plot."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.42, ax.figure.dpi_scale_trans)
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(
        handles,
        [textwrap.fill(label, _LEGEND_LETTERS) for label in labels],
        loc="upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=below,
        ncols=max(1, int(_inches(ax) / 1.6)),
        fontsize="x-small",
        frameon=False,
        labelspacing=0.2,
        borderaxespad=0,
        columnspacing=1,
    )


def _inches(ax: Axes) -> float:
    """The width of the figure that the axes have, with their labels."""
    width = ax.figure.bbox.width / ax.figure.dpi
    if (place := ax.get_subplotspec()) is None:
        return width * ax.get_position().width
    return width * len(place.colspan) / place.get_gridspec().ncols
