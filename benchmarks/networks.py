"""Measure `memsolve.networks`: the reader, a large network, and accuracy on real tables.

python benchmarks/networks.py [FOLDER] [--only reader|large|real] [--readout serial]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from memsolve.crossbar import PCMCrossbar
from memsolve.networks import (
    InferenceError,
    infer_network,
    read_expression,
    synthetic_expression,
)
from memsolve.solvers import GMRES, Status

THRESHOLD = 0.13
SEEDS = range(10)


def seconds(task: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    task()
    return clock() - start


def direct_partial_correlations(samples: pd.DataFrame) -> np.ndarray:
    precision = np.linalg.inv(np.cov(samples.to_numpy(), rowvar=False))
    scale = np.sqrt(np.diag(precision))
    return 2 * np.eye(len(scale)) - precision / np.outer(scale, scale)


def write_table(path: Path, values: np.ndarray, prefixes: str, style: str, separator: str) -> None:
    row_prefix, column_prefix = prefixes
    header = ["id", *(f"{column_prefix}{number}" for number in range(values.shape[1]))]
    template = separator.join([style] * values.shape[1])
    with path.open("w") as file:
        print(*header, sep=separator, file=file)
        for number, row in enumerate(values):
            cells = template % tuple(row.tolist())
            cells = cells.replace(".", ",") if separator == ";" else cells
            print(f"{row_prefix}{number}", cells, sep=separator, file=file)


def time_reader(genes: int = 20_000, samples: int = 1_000) -> None:
    print(f"Reading {genes:,} genes × {samples:,} samples, processor time, best of 3")
    values = np.random.default_rng(0).lognormal(4, 2, (genes, samples))
    cases = {
        "tabs, genes in rows": (values, "GS", "%.4f", "\t"),
        "commas, whole counts": (values, "GS", "%d", ","),
        "semicolons, decimal commas": (values, "GS", "%.2f", ";"),
        "tabs, samples in rows": (values.T, "SG", "%.4f", "\t"),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        for name, (table, prefixes, style, separator) in cases.items():
            write_table(path, table, prefixes, style, separator)
            decimal = "," if separator == ";" else "."
            readers = [
                partial(read_expression, path),
                partial(pd.read_csv, path, sep=separator, decimal=decimal, index_col=0),
            ]
            times = [[seconds(read, time.process_time) for read in readers] for _ in range(3)]
            ours, theirs = np.min(times, axis=0)
            print(f"  {name}: {ours:.2f} s, pandas.read_csv {theirs:.2f} s: {ours / theirs:.2f}×")


def time_large_network(readout: str, genes: int = 1_000, samples: int = 5_000) -> None:
    print(f"Inferring {genes:,} genes × {samples:,} synthetic samples, {readout} readout")
    small, _ = synthetic_expression(rng=0)
    infer_network(small, memory=PCMCrossbar(readout=readout, rng=0))  # Compiles the kernels.
    frame, true_edges = synthetic_expression(genes, samples, rng=0)

    start = time.perf_counter()
    network = infer_network(frame, memory=PCMCrossbar(readout=readout, rng=0), progress=True)
    simulated = time.perf_counter() - start
    direct = seconds(lambda: direct_partial_correlations(frame))

    error = np.abs(network.partial_correlations.to_numpy() - direct_partial_correlations(frame))
    found = network.edges(THRESHOLD)
    recovered = len(found.merge(true_edges, on=["source", "target"]))
    solution = network.solution
    print(f"  {simulated:.1f} s, numpy.linalg.inv {direct:.2f} s: {simulated / direct:.0f}×")
    print(
        f"  {solution.refinements} refinements, {solution.analog_matvecs:,} analog and "
        f"{solution.digital_matvecs:,} digital products, largest error {error.max():.1e}"
    )
    print(f"  {recovered} of {len(true_edges)} true edges, {len(found) - recovered} false ones")


def check_real_tables(folder: Path) -> None:
    print(f"Real tables with default settings, {len(SEEDS)} seeds")
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        try:
            frame = read_expression(path)
            networks = [infer_network(frame, rng=seed) for seed in SEEDS]
        except (ValueError, InferenceError) as error:
            print(f"  {path.name}: skipped. {error}")
            continue
        exact = direct_partial_correlations(frame)
        found = np.array([network.partial_correlations for network in networks])
        same = ((np.abs(found) > THRESHOLD) == (np.abs(exact) > THRESHOLD)).all(axis=(1, 2))
        converged = min(network.solution.statuses.count(Status.CONVERGED) for network in networks)
        refinements = [network.solution.refinements for network in networks]
        print(
            f"  {path.name}: {converged} of {len(exact)} systems converge in "
            f"{min(refinements)}–{max(refinements)} refinements, largest error "
            f"{np.abs(found - exact).max():.1e}, the {len(networks[0].edges(THRESHOLD))} edges at "
            f"{THRESHOLD} are identical for {same.sum()} seeds"
        )
        for standardize in (False, True):
            outcome = with_paper_settings(frame, standardize)
            print(f"    the paper's settings, standardize={standardize}: {outcome}")


def with_paper_settings(samples: pd.DataFrame, standardize: bool) -> str:
    try:
        network = infer_network(
            samples,
            standardize=standardize,
            scaling="jacobi",
            outer="refinement",
            inner=GMRES(steps=5),
            rtol=0,
            atol=1e-3,
            memory=PCMCrossbar(devices_per_element=4, rng=0),
        )
    except InferenceError as error:
        return f"no network, {error.solution.statuses.count(Status.CONVERGED)} systems converge"
    difference = network.partial_correlations.to_numpy() - direct_partial_correlations(samples)
    return f"all converge, largest error {np.abs(difference).max():.1e}"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="a folder of real expression tables")
    parser.add_argument("--only", choices=["reader", "large", "real"], help="run one part")
    parser.add_argument("--readout", choices=["parallel", "serial"], default="parallel")
    options = parser.parse_args(arguments)
    if (options.folder or options.only == "real") and not (
        options.folder and options.folder.is_dir()
    ):
        parser.error("the check on real tables needs a folder that exists")

    if options.only in (None, "reader"):
        time_reader()
    if options.only in (None, "large"):
        time_large_network(options.readout)
    if options.only in (None, "real") and options.folder:
        check_real_tables(options.folder)
    elif options.only is None:
        print("skipped real expression tables, without a folder of them (GENES=)")


if __name__ == "__main__":
    main()
