"""Map the gain in energy over problem size and number of right-hand sides.

    python examples/payoff_map.py [--quick]

The problem is a sample covariance from 1.5 samples per variable, on parallel arrays with 8-bit
converters. Each size is solved once: the gain for any number of right-hand sides follows from the
same counts. The map is saved as payoff_map.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from memsolve import Solver, cost, gallery
from memsolve.crossbar import PCMCrossbar, TiledMemory

SIZES, QUICK_SIZES = [500, 1000, 1500, 2000, 3000, 4000, 6000], [50, 100, 200]
SOLVES = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64]


def verdicts_at(size):
    """Return the verdict for each number of right-hand sides."""
    A = gallery.sample_covariance(size, rng=0)
    b = np.random.default_rng(1).normal(size=size)
    chip = PCMCrossbar(devices_per_element=4, readout="parallel", dac_bits=8, adc_bits=8, rng=0)
    comparison = cost.compare(Solver(A, memory=TiledMemory(chip)), b)
    print(f"n = {size}: {comparison.verdict()}", flush=True)
    return [comparison.verdict(solves=count) for count in SOLVES]


def draw(sizes, gains):
    """Draw `gains[i, j]`, the gain at `sizes[j]` for `SOLVES[i]` right-hand sides."""
    figure, ax = plt.subplots(figsize=(7.5, 5.5), layout="constrained")
    cells = ax.pcolormesh(gains, cmap="RdBu", norm=LogNorm(0.1, 10))
    figure.colorbar(cells, label="cheapest rival's energy over ours, set-up included", format="%g")
    for (row, column), gain in np.ndenumerate(gains):
        colour = "black" if 0.25 < gain < 4 else "white"
        ax.text(column + 0.5, row + 0.5, f"{gain:.2f}", ha="center", va="center", color=colour)

    # The line runs between each cell that wins and each neighbour that does not.
    wins = gains > 1
    rows, columns = np.nonzero(wins[1:] != wins[:-1])
    ax.hlines(rows + 1, columns, columns + 1, color="black", linewidth=3, capstyle="projecting")
    rows, columns = np.nonzero(wins[:, 1:] != wins[:, :-1])
    ax.vlines(columns + 1, rows, rows + 1, color="black", linewidth=3, capstyle="projecting")

    ax.set_xticks(np.arange(len(sizes)) + 0.5, sizes)
    ax.set_yticks(np.arange(len(SOLVES)) + 0.5, SOLVES)
    ax.set(xlabel="equations, n", ylabel="right-hand sides")
    where = "in the blue cells, inside the line" if wins.any() else "nowhere on this map"
    ax.set_title(f"Sample covariance, model estimate:\nthe memory pays {where}")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes only, in seconds")
    sizes = QUICK_SIZES if parser.parse_args().quick else SIZES
    gains = np.array([[verdict.gain for verdict in verdicts_at(size)] for size in sizes]).T
    draw(sizes, gains).savefig("payoff_map.png", dpi=130)
    print("Saved payoff_map.png")


if __name__ == "__main__":
    main()
