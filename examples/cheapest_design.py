"""Find the cheapest devices per element, slice count and converter width that solve a matrix.

python examples/cheapest_design.py [MATRIX.mtx] [--solves 1000] [--readout serial]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import scipy.io

import memsolve

DESIGNS = {"devices_per_element": [1, 2, 4, 8], "slices": [1, 2, 3], "adc_bits": [2, 4, 6, 8, 10]}
REPEATS = 3


def rank(table: pd.DataFrame, solves: int) -> pd.DataFrame:
    """Return the designs on which the hardware solved every repeat, cheapest first."""
    runs = table.assign(
        # After a fallback the answer is right, but it was found digitally.
        solved=table.converged & ~table.fallback,
        joules_per_solve=table.energy + table.programming_energy / solves,
    )
    designs = runs.groupby(list(DESIGNS)).agg(
        solved=("solved", "all"),
        devices=("device_count", "max"),
        refinements=("refinements", "max"),
        joules_per_solve=("joules_per_solve", "mean"),
    )
    return designs[designs.pop("solved")].sort_values("joules_per_solve").reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("matrix", nargs="?", help="a Matrix Market file; default: the model matrix")
    parser.add_argument("--solves", type=int, default=1000, help="that share one programming")
    parser.add_argument("--readout", choices=["parallel", "serial"], default="parallel")
    parser.add_argument("--rtol", type=float, default=1e-8)
    parser.add_argument("--maxiter", type=int, default=200, help="refinements that a run may take")
    options = parser.parse_args()
    if options.solves < 1:
        parser.error("--solves must be at least 1")

    try:
        if options.matrix:
            A = scipy.io.mmread(options.matrix)
        else:
            A = memsolve.gallery.model_covariance(200)
        b = np.random.default_rng(0).uniform(size=A.shape[0])
        with ProcessPoolExecutor() as pool:
            table = memsolve.sweep(
                A,
                b,
                DESIGNS | {"readout": [options.readout]},
                repeats=REPEATS,
                executor=pool,
                rtol=options.rtol,
                maxiter=options.maxiter,
                progress=True,
                rng=0,
            )
    except (OSError, ValueError) as error:
        parser.error(str(error))

    if table.attrs["interrupted"]:
        table = table.groupby(list(DESIGNS)).filter(lambda runs: len(runs) == REPEATS)
    for error in table.error.dropna().unique():
        print(f"Some runs failed with {error}")
    ranking = rank(table, options.solves)
    print(
        f"{len(ranking)} of {len(table) // REPEATS} designs solved {A.shape[0]:,} equations in all "
        f"{REPEATS} repeats. {table.fallback.sum()} runs went digital, and do not count."
    )
    if ranking.empty:
        print("No design solves this matrix. Try a larger --maxiter or --rtol.")
        return
    print(f"\nModel estimates, with programming shared by {options.solves:,} solves:")
    print(ranking.head().to_string(index=False, float_format="{:.3g}".format))
    best = next(ranking.itertuples())
    print(
        f"\nCheapest: devices_per_element={best.devices_per_element}, slices={best.slices}, "
        f"adc_bits={best.adc_bits}"
    )


if __name__ == "__main__":
    main()
