"""Plots of one solve: how it converged, and what it cost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from memsolve import _checks
from memsolve._labels import add_to_legend
from memsolve.cost import Comparison, Estimate
from memsolve.cost.internal import ledger_of, with_unit
from memsolve.plot._axes import axes_or_new
from memsolve.plot._verdict import UNITS, announce, legend_below
from memsolve.solvers import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


def convergence(
    result: Comparison | Solution, *, label: str = "mixed precision", ax: Axes | None = None
) -> Axes:
    """Plot the residual norm against iterations, each of which takes one exact or outer product.

    Parameters
    ----------
    result : Comparison or Solution
        A result of `memsolve.cost.compare` brings its digital baselines and its tolerance. Of a
        block, the largest residual is drawn.
    label : str
        The name of the mixed-precision solve in the legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import Solver, cost, gallery
    >>> comparison = cost.compare(Solver(gallery.model_covariance(50), rng=0), np.ones(50))
    >>> convergence(comparison).get_legend_handles_labels()[1]
    ['mixed precision', 'CG', 'Jacobi CG', 'tolerance']
    """
    if not isinstance(result, Comparison | Solution):
        raise TypeError(
            f"result must be a Solution or come from cost.compare, not {type(result).__name__}"
        )
    solution = result.solution if isinstance(result, Comparison) else result
    label = str(label)
    if solution.fallback:
        label += " (fell back to digital)"
    ax = axes_or_new(ax)
    worst = solution.residuals.reshape(len(solution.residuals), -1).max(axis=1, initial=0)
    curves = [(label, solution.converged, worst, "o-")]
    if isinstance(result, Comparison):
        curves += [(run.name, run.converged, run.residuals, "--") for run in result.baselines]
    for name, converged, residuals, style in curves:
        name += "" if converged else " (did not converge)"
        (line,) = ax.plot(residuals, style, markersize=4, markevery=1 + len(residuals) // 50)
        add_to_legend(ax, line, name)
    if isinstance(result, Comparison) and result.tolerance > 0:
        add_to_legend(ax, ax.axhline(result.tolerance, color="0.5", linestyle=":"), "tolerance")
    if worst.any():
        ax.set_yscale("log")
    work, norm = "one exact product each", "residual norm ‖b − Ax‖₂"
    if solution.is_least_squares:
        work, norm = "two exact products each", "norm of the normal residual"
    if solution.outer_matvecs:
        work = work.replace("exact", "exact or outer")
    ax.set(xlabel=f"iteration ({work})", ylabel=norm)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax


def cost_breakdown(
    result: Estimate | Comparison,
    quantity: Literal["energy", "time"] = "energy",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot each part of a model estimate as a bar, on a logarithmic axis.

    Parameters
    ----------
    result : Estimate or Comparison
        From `memsolve.cost`. A comparison adds its `baselines`, its verdict as the title, and two
        lines: our whole cost and that of the cheapest rival, each with its set-up.
    quantity : {"energy", "time"}
        Parts that take none of it are left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import Solver, cost, gallery
    >>> comparison = cost.compare(Solver(gallery.model_covariance(50), rng=0), np.ones(50))
    >>> cost_breakdown(comparison, "time").get_xlabel()
    'time (s), model estimate'
    """
    if not isinstance(result, Estimate | Comparison):
        raise TypeError(
            f"result must come from cost.estimate or cost.compare, not {type(result).__name__}"
        )
    unit = UNITS[_checks.choice("quantity", quantity, UNITS)]
    estimate = result.estimate if isinstance(result, Comparison) else result
    groups: dict[str, Mapping[str, object]] = {
        "mixed-precision solve": {"whole solve": estimate, **estimate.parts},
        "digital solve": {
            run.name + ("" if run.converged else " (did not converge)"): run
            for run in (result.baselines if isinstance(result, Comparison) else ())
        },
        "programming, once": estimate.programming_parts,
    }
    ax = axes_or_new(ax)
    ticks: dict[float, str] = {}
    lengths: list[float] = []
    for index, (group, costs) in enumerate(groups.items()):
        bars = {name: value for name, cost in costs.items() if (value := getattr(cost, quantity))}
        if bars:
            places = max(ticks, default=0) + 1.5 + np.arange(len(bars))
            drawn = ax.barh(places, list(bars.values()), color=f"C{index}", label=group, log=True)
            labels = [with_unit(value, unit) for value in bars.values()]
            ax.bar_label(drawn, labels, padding=3, fontsize="x-small", bbox=_BACKING)
            ticks.update(zip(places, bars, strict=True))
            lengths += bars.values()
    if isinstance(result, Comparison):
        lengths += _mark_totals(ax, result, quantity)
    if lengths:
        low, high = min(lengths) / 3, max(lengths)
        ax.set_xlim(low, high * (high / low) ** 0.35)  # room for the labels
        legend_below(ax)
    ax.set_yticks(list(ticks), list(ticks.values()), fontsize="x-small")
    ax.yaxis.set_inverted(True)
    ax.set_xlabel(f"{quantity} ({unit}), model estimate", fontsize="small")
    return ax


def _mark_totals(ax: Axes, result: Comparison, quantity: Literal["energy", "time"]) -> list[float]:
    """Draw the two costs whose ratio is the gain, and return them."""
    verdict, ledger = result.verdict(quantity), ledger_of(result, quantity)
    announce(ax, verdict)
    accounts = [("mixed precision", ledger.ours, "-")]
    if verdict.rival:
        accounts.append((verdict.rival, ledger.theirs[verdict.rival], "--"))
    totals = []
    for name, account, style in accounts:
        if whole := account.total(verdict.solves):
            label = f"{name}, in all: {with_unit(whole, UNITS[quantity])}"
            ax.axvline(whole, color="0.3", linestyle=style, linewidth=1, zorder=0, label=label)
            totals.append(whole)
    return totals
