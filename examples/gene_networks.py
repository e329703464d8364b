"""Infer and compare the gene networks of two conditions, and draw them as in the paper's figure 4.

Without arguments the data are synthetic: a network with known edges, and the same network after it
has lost a third of them. For real data, give a table for each condition:

    python examples/gene_networks.py normal.tsv tumour.tsv --groups groups.tsv
"""

import argparse
from pathlib import Path
from textwrap import fill

import matplotlib.pyplot as plt
import pandas as pd

from memsolve import networks


def expanded(path: str) -> Path:
    return Path(path).expanduser()


def parse_arguments(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", type=expanded, help="up to two; reference first")
    parser.add_argument("--genes", nargs="+", help="the genes to keep (default: all)")
    parser.add_argument("--genes-in", choices=["rows", "columns"], help="if the table is unclear")
    parser.add_argument("--groups", type=expanded, help="a table of gene, group and role")
    parser.add_argument("--shrink", action="store_true", help="for few samples or collinear genes")
    parser.add_argument("--threshold", type=float, help="default: the reference's 90th percentile")
    parser.add_argument("--output", type=expanded, default="gene_networks.png", help="the figure")
    options = parser.parse_args(arguments)
    if len(options.tables) > 2:
        parser.error("give at most two tables")
    return options


def read_conditions(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """Read the tables, and bring them to the same number of samples."""
    names = [path.name.partition(".")[0] for path in options.tables]
    if len(set(names)) < len(names):
        names = ["reference", "other"]
    tables = [
        networks.read_expression(path, genes=options.genes, genes_in=options.genes_in)
        for path in options.tables
    ]
    draws = [networks.subsample(table, min(map(len, tables)), rng=0) for table in tables]
    for name, draw in zip(names, draws, strict=True):
        print(f"{name}: {draw}")
    constant = sorted({gene for draw in draws for gene in draw.constant_genes})
    if constant:
        print("Left out, being constant in a condition:", *constant)
    return {
        name: draw.samples.drop(columns=constant, errors="ignore")
        for name, draw in zip(names, draws, strict=True)
    }


def read_groups(path: Path | None, genes: pd.Index) -> tuple[pd.Series | None, list[str]]:
    """Return the group of each gene, and the genes whose role is 'upstream'."""
    if path is None:
        return None, []
    table = pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig", dtype=str)
    if not {"gene", "group", "role"} <= set(table.columns):
        raise ValueError(f"{path} needs the columns gene, group and role.")
    upstream = table["gene"][table["gene"].isin(genes) & (table["role"] == "upstream")]
    return table.set_index("gene")["group"], upstream.tolist()


def draw(
    inferred: dict[str, networks.Network],
    threshold: float,
    groups: pd.Series | None,
    upstream: list[str],
) -> plt.Figure:
    figure, axes = plt.subplots(
        2, 1 + len(inferred), figsize=(6 + 6 * len(inferred), 11), layout="constrained"
    )
    first, reference = next(iter(inferred.items()))
    networks.plot_distributions(inferred, threshold, ax=axes[1, 0])
    for column, (name, network) in enumerate(inferred.items(), start=1):
        networks.plot_convergence(network, label=name, ax=axes[0, 0])
        networks.plot_partial_correlations(network, threshold, limit=0.5, ax=axes[0, column])
        axes[0, column].set_title(fill(name, 50), parse_math=False)
        # The first condition is drawn as it is, and the second by what has changed.
        earlier = None if name == first else reference
        networks.plot_interactome(
            network, threshold, groups, upstream=upstream, reference=earlier, ax=axes[1, column]
        )
        title = name if name == first else f"Changes from {first} to {name}"
        axes[1, column].set_title(fill(title, 60), parse_math=False)
    return figure


def run(options: argparse.Namespace) -> None:
    true_edges = {}
    if options.tables:
        conditions = read_conditions(options)
    else:
        print("The data are synthetic, from networks with known edges.")
        conditions = {}
        for name, lost in [("synthetic healthy", 0), ("synthetic diseased", 1 / 3)]:
            conditions[name], true_edges[name] = networks.synthetic_expression(lost=lost, rng=0)

    shrinkage = "auto" if options.shrink else 0
    inferred = {
        name: networks.infer_network(samples, shrinkage=shrinkage, rng=0)
        for name, samples in conditions.items()
    }
    reference, *others = inferred.values()
    threshold = options.threshold
    if threshold is None:
        threshold = reference.percentile(90) if options.tables else 0.13
    print(f"Edges are partial correlations above {threshold:.3f} in magnitude.")

    for name, network in inferred.items():
        edges = network.edges(threshold)
        print(f"{name}: {len(edges)} edges, after {network.solution.refinements} refinements")
        if name in true_edges:
            found = len(edges.merge(true_edges[name], on=["source", "target"]))
            print(f"  {found} of {len(true_edges[name])} known edges, {len(edges) - found} false")
    for other in others:
        changes = networks.compare_networks(reference, other, threshold)["change"].value_counts()
        print("Edges:", ", ".join(f"{count} {change}" for change, count in changes.items()))

    genes = reference.partial_correlations.index
    groups, upstream = read_groups(options.groups, genes)
    if not options.tables and groups is None:
        upstream = genes[:8].tolist()  # Synthetic genes have no roles: this only shows the marks.
    figure = draw(inferred, threshold, groups, upstream)
    figure.savefig(options.output)
    plt.close(figure)
    print(f"Wrote {options.output}")


def main(arguments: list[str] | None = None) -> None:
    try:
        run(parse_arguments(arguments))
    except (OSError, ValueError, networks.InferenceError) as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
