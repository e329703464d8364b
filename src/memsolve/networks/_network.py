"""An inferred network, and its edges between genes and between groups of genes."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from memsolve._extras import require
from memsolve.networks._messages import listing

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from memsolve.solvers import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """The partial correlations between genes, as `infer_network` returns them.

    Attributes
    ----------
    partial_correlations : pandas.DataFrame
        Genes × genes, symmetric, with ones on the diagonal.
    precision : pandas.DataFrame
        The inverse of the covariance, after any shrinkage, in the units of the data.
    solution : memsolve.solvers.Solution
        The solve, with a column for each gene. Unless ``standardize=False`` was passed, its ``x``
        is the inverse of the correlation matrix.
    sample_count : int
        The number of samples behind the estimate.
    shrinkage : float
        The shrinkage that was applied.

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> network = infer_network(synthetic_expression(genes=10, rng=0)[0], rng=0)
    >>> list(network.edges(0.13).columns)
    ['source', 'target', 'partial_correlation']
    >>> len(network.edges(network.percentile(80)))  # A fifth of the 45 pairs.
    9
    """

    partial_correlations: pd.DataFrame
    precision: pd.DataFrame
    solution: Solution
    sample_count: int
    shrinkage: float

    def __repr__(self) -> str:
        return (
            f"<Network of {len(self.precision)} genes from {self.sample_count} samples, "
            f"shrinkage {self.shrinkage:.3g}>"
        )

    def percentile(self, percent: float) -> float:
        """Return the threshold that `percent` % of the pairs of genes fall below in magnitude.

        Take it from a reference network and apply it to every condition, as in
        ``tumour.edges(normal.percentile(90))``.

        Parameters
        ----------
        percent : float
            From 0 to 100.
        """
        if not 0 <= percent <= 100:
            raise ValueError(f"percent must be from 0 to 100, not {percent!r}.")
        return float(np.percentile(np.abs(pair_values(self)), percent))

    def edges(self, threshold: float) -> pd.DataFrame:
        """Return the pairs of genes whose partial correlation exceeds `threshold` in magnitude.

        Parameters
        ----------
        threshold : float
            From 0 to 1. `percentile` gives one from a reference network.

        Returns
        -------
        pandas.DataFrame
            ``source``, ``target`` and ``partial_correlation``, strongest first. Edges have no
            direction: each is listed once, with its genes in the order of the samples' columns.
        """
        check_threshold(threshold)
        table = pair_table(self.partial_correlations.index, partial_correlation=pair_values(self))
        table = table[table["partial_correlation"].abs() > threshold]
        return strongest_first(table, "partial_correlation")

    def group_strengths(self, threshold: float, groups: Mapping | pd.Series) -> pd.DataFrame:
        """Return the mean partial correlation of the edges that join each two groups of genes.

        Parameters
        ----------
        threshold : float
            As in `edges`. Pairs of genes that are not edges do not count towards a mean.
        groups : mapping or pandas.Series
            The group of each gene. A gene without one is a group of its own.

        Returns
        -------
        pandas.DataFrame
            ``source``, ``target``, ``strength`` and ``edge_count``, strongest first. The edges
            within a group have a row whose source is its target.
        """
        edges = self.edges(threshold)
        group_of = self._group_of(groups)
        codes, names = group_of.factorize()
        ends = [codes[group_of.index.get_indexer(edges[end])] for end in ("source", "target")]
        table = (
            edges.assign(source=np.minimum(*ends), target=np.maximum(*ends))
            .groupby(["source", "target"], as_index=False)["partial_correlation"]
            .agg(strength="mean", edge_count="size")
        )
        table = table.assign(source=names[table["source"]], target=names[table["target"]])
        return strongest_first(table, "strength")

    def to_networkx(
        self,
        threshold: float,
        groups: Mapping | pd.Series | None = None,
        *,
        upstream: Iterable[Hashable] = (),
    ) -> nx.Graph:
        """Return the graph of the genes or, if `groups` is given, of their groups.

        Parameters
        ----------
        threshold, groups
            As in `group_strengths`.
        upstream : iterable, optional
            The genes or groups to mark as upstream. A gene marks its group.

        Returns
        -------
        networkx.Graph
            Every node has a boolean ``upstream``, and nodes without edges are included. Edges have
            the columns of `edges` or `group_strengths`, and their magnitude as ``weight``. The
            edges within a group make a loop.
        """
        networkx = require("networkx", extra="networks")
        if isinstance(upstream, str):
            raise TypeError(f"upstream must be a list of names, such as [{upstream!r}].")
        group_of = self._group_of(groups)
        node_of = {node: node for node in group_of} | group_of.to_dict()
        marked = list(upstream)
        if unknown := [name for name in marked if name not in node_of]:
            raise ValueError(
                f"upstream lists {listing(unknown)}, but the network has no such genes or groups. "
                "Correct the names, or leave them out."
            )
        marked_nodes = {node_of[name] for name in marked}

        if groups is None:
            table, signed = self.edges(threshold), "partial_correlation"
        else:
            table, signed = self.group_strengths(threshold, groups), "strength"
        graph = networkx.Graph(threshold=float(threshold))
        graph.add_nodes_from((node, {"upstream": node in marked_nodes}) for node in group_of)
        for edge in table.assign(weight=table[signed].abs()).to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph

    def _group_of(self, groups: Mapping | pd.Series | None) -> pd.Series:
        """Return the group of every gene of the network."""
        pandas = require("pandas", extra="networks")
        genes = self.partial_correlations.index
        if groups is None:
            return genes.to_series()
        if not isinstance(groups, Mapping | pandas.Series):
            raise TypeError(
                "groups must map each gene to its group: a dict, or a Series such as "
                "table.set_index('gene')['group']."
            )
        given: dict[Hashable, Any] = {}
        for gene, group in groups.items():
            if pandas.api.types.is_list_like(group):
                raise TypeError(f"groups must map each gene to one group, but {gene!r} has a list.")
            if not pandas.isna(group) and given.setdefault(gene, group) != group:
                raise ValueError(f"groups puts {gene!r} in two groups. Keep one.")
        if not genes.isin(given).any():
            raise ValueError(
                f"groups has none of the network's genes, such as {listing(genes, 3)}. "
                f"Its keys must be genes, but they are {listing(given, 3) or 'missing'}."
            )
        return pandas.Series([given.get(gene, gene) for gene in genes], index=genes)


def check_threshold(threshold: float) -> None:
    if not isinstance(threshold, numbers.Real):
        raise TypeError(f"threshold must be a number, not {type(threshold).__name__}.")
    if not 0 <= threshold <= 1:
        raise ValueError(
            f"threshold is a magnitude from 0 to 1, not {threshold!r}. For a percentile, pass "
            "for example reference.percentile(90)."
        )


def check_same_genes(reference: Network, other: Network) -> None:
    genes, other_genes = reference.partial_correlations.index, other.partial_correlations.index
    if unshared := genes.symmetric_difference(other_genes, sort=False).tolist():
        raise ValueError(
            f"Only one of the networks has the genes {listing(unshared)}. A partial correlation "
            "depends on all the other genes, so infer both networks from the genes they share."
        )


def pair_values(network: Network, genes: pd.Index | None = None) -> np.ndarray:
    """Return the partial correlation of each pair of genes, in the order of `pair_table`."""
    table = network.partial_correlations
    matrix = (table if genes is None else table.loc[genes, genes]).to_numpy()
    return matrix[np.triu_indices(len(matrix), 1)]


def pair_table(genes: pd.Index, **columns: np.ndarray) -> pd.DataFrame:
    pandas = require("pandas", extra="networks")
    sources, targets = np.triu_indices(len(genes), 1)
    return pandas.DataFrame({"source": genes[sources], "target": genes[targets], **columns})


def strongest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=np.abs, ascending=False, kind="stable", ignore_index=True)
