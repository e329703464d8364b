"""The panels of the paper's figure 4. Blue is positive and red is negative throughout."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from memsolve import _labels
from memsolve._extras import require
from memsolve.networks._network import Network, check_same_genes, check_threshold, pair_values

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

    from memsolve.solvers import Solution

_POSITIVE, _NEGATIVE = "#2166ac", "#b2182b"
_UPSTREAM, _DOWNSTREAM = "#333333", "#e0e0e0"
_MOST_LABELS = 60
_SIGN_STYLES: dict[str, dict[str, Any]] = {
    "positive": {"color": _POSITIVE, "linestyle": "-"},
    "negative": {"color": _NEGATIVE, "linestyle": "-"},
}
# In the order of drawing, so that the changes lie on top.
_CHANGE_STYLES: dict[str, dict[str, Any]] = {
    "kept": {"color": "#d5d5d5", "linestyle": "-"},
    "lost": {"color": "#e66100", "linestyle": "--"},
    "gained": {"color": "#008856", "linestyle": "-"},
    "reversed": {"color": "#5d3a9b", "linestyle": ":"},
}


def plot_convergence(
    solution: Solution | Network,
    *,
    label: str | None = None,
    color: ColorType | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the residual of every linear system against the refinement.

    Parameters
    ----------
    solution : Network or memsolve.solvers.Solution
        A network, or the ``solution`` of an `InferenceError`.
    label : str, optional
        The name of the condition in the legend.
    color : Matplotlib color, optional
        Default: the next colour of the axes, so that conditions can share them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> network = infer_network(synthetic_expression(genes=10, rng=0)[0], rng=0)
    >>> len(plot_convergence(network, label="synthetic").lines)
    10
    """
    residuals = (solution.solution if isinstance(solution, Network) else solution).residuals
    ax = _axes(ax)
    for system, history in enumerate(residuals.reshape(len(residuals), -1).T):
        # A finished system repeats its last residual, which would look like a stall.
        last_change = np.flatnonzero(np.diff(history)).max(initial=-1) + 1
        (line,) = ax.semilogy(
            history[: last_change + 1],
            ".-",
            color=color,
            alpha=0.5,
            linewidth=0.8,
            markersize=3,
        )
        if system == 0 and label is not None:
            _labels.add_to_legend(ax, line, label)
        color = line.get_color()
    ax.set(xlabel="Refinement", ylabel="Residual norm")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_partial_correlations(
    network: Network, threshold: float = 0.0, *, limit: float = 1.0, ax: Axes | None = None
) -> Axes:
    """Plot the partial correlations as a heat map.

    Parameters
    ----------
    network : Network
        Its genes are named on the axes if there are at most 60.
    threshold : float, default 0
        Pairs that do not exceed it in magnitude stay blank, as does the diagonal.
    limit : float, default 1
        The magnitude at both ends of the colour scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> network = infer_network(synthetic_expression(genes=10, rng=0)[0], rng=0)
    >>> ax = plot_partial_correlations(network, 0.13, limit=0.5)
    """
    check_threshold(threshold)
    if not 0 < limit <= 1:
        raise ValueError(f"limit must be above 0 and at most 1, not {limit!r}.")
    genes, values = network.partial_correlations.index, network.partial_correlations.to_numpy()
    blank = (np.abs(values) <= threshold) | np.eye(len(genes), dtype=bool)
    names = list(map(str, genes)) if len(genes) <= _MOST_LABELS else []
    size = min(10, 250 / len(genes))
    margin = _labels.longest(names, size) / _labels.POINTS_PER_INCH
    ax = _axes(ax, size=(6.5 + min(margin, 4), 5.5 + min(margin, 4)))
    image = ax.imshow(np.ma.masked_array(values, blank), cmap="RdBu", vmin=-limit, vmax=limit)
    is_clipped = np.abs(pair_values(network)).max() > limit
    ax.figure.colorbar(
        image,
        ax=ax,
        shrink=0.75,
        label="Partial correlation",
        extend="both" if is_clipped else "neither",
    )
    if names:
        ax.set_xticks(range(len(genes)), names, rotation=90, **_labels.AS_TYPED)
        ax.set_yticks(range(len(genes)), names, **_labels.AS_TYPED)
        room = 0.5 * _labels.shorter_side(ax)
        for label in ax.get_xticklabels() + ax.get_yticklabels():
            label.set_fontsize(_labels.size_to_fit(label.get_text(), size, room))
        _labels.keep_inside(ax)
    else:
        ax.set(xlabel="Gene", ylabel="Gene")
    return ax


def plot_distributions(
    networks: Mapping[str, Network] | Network,
    threshold: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram of the partial correlations of each network.

    Parameters
    ----------
    networks : Network or mapping of str to Network
        One network, or several by the name of their condition.
    threshold : float, optional
        Marked on both sides of zero.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> network = infer_network(synthetic_expression(genes=10, rng=0)[0], rng=0)
    >>> ax = plot_distributions({"synthetic": network}, 0.13)
    """
    named = {"": networks} if isinstance(networks, Network) else networks
    if not isinstance(named, Mapping) or not named:
        raise TypeError("networks must be a Network, or a dict such as {'normal': network}.")
    if threshold is not None:
        check_threshold(threshold)
    values = {name: pair_values(network) for name, network in named.items()}
    reach = max(np.abs(pairs).max() for pairs in values.values()) or 1.0
    bins = np.linspace(-reach, reach, 62).tolist()
    ax = _axes(ax)
    for name, pairs in values.items():
        ax.hist(pairs, bins, histtype="step", log=True, linewidth=1.5)
        if name != "":
            _labels.add_to_legend(ax, ax.patches[-1], name)
    if threshold is not None:
        ax.axvline(-threshold, color="0.4", linestyle=":")
        line = ax.axvline(threshold, color="0.4", linestyle=":")
        _labels.add_to_legend(ax, line, f"±{threshold:.2g}")
    ax.set(xlabel="Partial correlation", ylabel="Pairs of genes")
    return ax


def plot_interactome(
    network: Network,
    threshold: float,
    groups: Mapping | pd.Series | None = None,
    *,
    upstream: Iterable[Hashable] = (),
    reference: Network | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the network: blue edges are positive, red ones negative, and dark nodes upstream.

    The nodes stand on a circle, upstream first and otherwise in order of name, so that two
    conditions can be compared by eye. An edge's width shows its magnitude, on the same scale in
    every plot. Edges within a group are not drawn.

    Parameters
    ----------
    network : Network
        Its nodes are named if there are at most 60.
    threshold, groups, upstream
        As in `Network.to_networkx`.
    reference : Network, optional
        A network of the same genes to compare with. Colours then show the change from it: kept
        edges are grey, and lost, gained and reversed ones stand out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> network = infer_network(synthetic_expression(genes=10, rng=0)[0], rng=0)
    >>> ax = plot_interactome(network, 0.13, upstream=["G01", "G02"])
    """
    collections = require("matplotlib.collections", extra="networks")
    graph = network.to_networkx(threshold, groups, upstream=upstream)
    is_upstream = dict(graph.nodes(data="upstream"))
    nodes = sorted(graph, key=lambda node: (not is_upstream[node], _sort_key(node)))
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    places = dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    signed = "partial_correlation" if groups is None else "strength"
    values = _edge_values(graph, signed)
    if reference is None:
        styles = _SIGN_STYLES
        kinds = {pair: "positive" if value > 0 else "negative" for pair, value in values.items()}
        key = dict(styles)
    else:
        check_same_genes(reference, network)
        before = _edge_values(reference.to_networkx(threshold, groups), signed)
        styles = _CHANGE_STYLES
        kinds = {pair: _change(before.get(pair), values.get(pair)) for pair in before | values}
        values = before | values
        counts = Counter(kinds.values())
        key = {f"{counts[kind]} {kind}": style for kind, style in styles.items()}
    pairs = sorted(kinds, key=lambda pair: list(styles).index(kinds[pair]))

    names = list(map(str, nodes)) if len(nodes) <= _MOST_LABELS else []
    side = 5.5 + min(2 * _labels.longest(names, 8) / _labels.POINTS_PER_INCH, 6)
    ax = _axes(ax, size=(side, side + 0.3))
    ax.add_collection(
        collections.LineCollection(
            [_arc(places[source], places[target]) for source, target in pairs],
            colors=[styles[kinds[pair]]["color"] for pair in pairs],
            linestyles=[styles[kinds[pair]]["linestyle"] for pair in pairs] or "-",
            linewidths=[7 * abs(values[pair]) for pair in pairs],
            alpha=0.75,
            zorder=1,
        )
    )
    ax.scatter(
        np.cos(angles),
        np.sin(angles),
        c=[_UPSTREAM if is_upstream[node] else _DOWNSTREAM for node in nodes],
        s=min(200, 5000 / len(nodes)),
        edgecolors=_UPSTREAM,
        linewidths=0.6,
        zorder=2,
    )
    _name_nodes(ax, names, angles)
    if any(is_upstream.values()):
        for role, color in [("upstream", _UPSTREAM), ("downstream", _DOWNSTREAM)]:
            key[role] = {"marker": "o", "linestyle": "", "color": _UPSTREAM, "mfc": color}
    _add_key(ax, key)
    return ax


def _edge_values(graph: nx.Graph, attribute: str) -> dict[tuple[Hashable, ...], float]:
    """Return the value of each edge but the loops, by its ends in an order that graphs share."""
    return {
        tuple(sorted([source, target], key=repr)): value
        for source, target, value in graph.edges(data=attribute)
        if source != target
    }


def _change(before: float | None, after: float | None) -> str:
    if before is None or after is None:
        return "gained" if before is None else "lost"
    return "reversed" if before * after < 0 else "kept"


def _name_nodes(ax: Axes, names: list[str], angles: np.ndarray) -> None:
    """Write the names outwards from the circle, and widen the limits to hold them."""
    radius = _labels.shorter_side(ax) / 2
    room = min(_labels.longest(names, 8), 0.5 * radius)
    for name, angle in zip(names, angles, strict=False):
        on_left = np.cos(angle) < -1e-9
        ax.annotate(
            name,
            (1.09 * np.cos(angle), 1.09 * np.sin(angle)),
            rotation=np.degrees(angle) + 180 * on_left,
            rotation_mode="anchor",
            horizontalalignment="right" if on_left else "left",
            verticalalignment="center",
            fontsize=_labels.size_to_fit(name, 8, room),
            **_labels.AS_TYPED,
        )
    reach = 1.15 / (1 - room / radius)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


def _arc(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Bow an edge inwards: a straight one would seem to join the nodes that it passes."""
    along = np.linspace(0, 1, 25)[:, np.newaxis]
    control = 0.3 * (start + end)
    return (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end


def _sort_key(node: Hashable) -> str:
    """Pad the numbers in a name, so that ATG5 comes before ATG10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(node))


def _add_key(ax: Axes, styles: dict[str, dict[str, Any]]) -> None:
    line = require("matplotlib.lines", extra="networks").Line2D
    handles = [line([], [], linewidth=2, label=label, **style) for label, style in styles.items()]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.01),
        ncols=4 if len(handles) <= 4 else 3,
        frameon=False,
        fontsize=8,
    )


def _axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", extra="networks")
    return pyplot.subplots(figsize=size, layout="constrained")[1]
