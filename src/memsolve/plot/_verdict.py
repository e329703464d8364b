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


def payoff(
    comparison: Comparison,
    quantity: Literal["energy", "time"] = "energy",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot each method's cost per right-hand side, set-up included, against their number.

    The title is the verdict. The range in which the memory is the cheapest is shaded, and methods
    that did not converge are left out.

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
        ours = ledger.ours.once / counts + ledger.ours.each
        ax.plot(counts, ours, color="black", linewidth=2.5, zorder=3, label="mixed precision")
    for name, account in ledger.theirs.items():
        width = 2 if name == verdict.rival else 1
        ax.plot(counts, account.once / counts + account.each, "--", linewidth=width, label=name)
    if verdict.winning_solves:
        first, last = verdict.winning_solves
        span = first - 0.25, min(last + 0.25, counts[-1])
        ax.axvspan(*span, color=_WIN, alpha=0.12, linewidth=0, label="the memory pays")
    if any(np.any(line.get_ydata()) for line in ax.lines):
        ax.set_yscale("log")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    ax.axvline(verdict.solves, color="0.5", linestyle=":")
    ax.set(xscale="log", xlim=(0.75, counts[-1]), xlabel="right-hand sides that share one set-up")
    ax.set_ylabel(f"{quantity} for each ({UNITS[quantity]}), model estimate")
    announce(ax, verdict)
    return ax


def announce(ax: Axes, verdict: Verdict, pad: float | None = None) -> None:
    """Give the verdict as the title: green for a win, and red for a loss."""
    title = f"For {scope_of(verdict).work(verdict.solves)}, {verdict.headline}"
    colour = _WIN if verdict.gain > 1 else _LOSS if verdict.gain < 1 else "black"
    ax.set_title(textwrap.fill(title, 48), color=colour, fontsize="medium", weight="bold", pad=pad)
