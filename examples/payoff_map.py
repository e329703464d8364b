"""Map the projected gain in energy over the size of a matrix and the work that it serves.

    python examples/payoff_map.py [--quick]

The matrix is a sample covariance from 1.5 samples per variable, on tiles of 256 × 256 priced as
HERMES, with float32 outer products. It is simulated at one size. The gains for all other sizes and
amounts of work follow from the same counts. The map is saved as payoff_map.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from memsolve import Solver, cost, gallery
from memsolve.crossbar import HostMemory, Tile, TiledMemory

SIZES = [1000, 3000, 10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6]
SOLVES = [1, 3, 10, 30, 100, 300, 1000]


def gains_of(comparison):
    """Return the gain for each of SOLVES (rows) and SIZES (columns)."""
    projections = [comparison.projected(size) for size in SIZES]
    return np.array([[each.verdict(solves=count).gain for each in projections] for count in SOLVES])


def draw(gains):
    figure, ax = plt.subplots(figsize=(3.5, 3.2), layout="constrained")
    ax.pcolormesh(gains, cmap="RdBu", norm=LogNorm(0.2, 5))
    for (row, column), gain in np.ndenumerate(gains):
        colour = "black" if 0.4 < gain < 2.5 else "white"
        style = {"ha": "center", "va": "center", "color": colour, "fontsize": 8}
        ax.text(column + 0.5, row + 0.5, f"{gain:.2f}", **style)

    # The line runs between each cell that wins and each neighbour that does not.
    wins = gains > 1
    rows, columns = np.nonzero(wins[1:] != wins[:-1])
    ax.hlines(rows + 1, columns, columns + 1, color="black", linewidth=2, capstyle="projecting")
    rows, columns = np.nonzero(wins[:, 1:] != wins[:, :-1])
    ax.vlines(columns + 1, rows, rows + 1, color="black", linewidth=2, capstyle="projecting")

    ax.set_xticks(np.arange(len(SIZES)) + 0.5, [size // 1000 for size in SIZES], fontsize=8)
    ax.set_yticks(np.arange(len(SOLVES)) + 0.5, SOLVES, fontsize=8)
    ax.set(xlabel="equations, in thousands", ylabel="right-hand sides")
    where = "inside the line" if wins.any() else "nowhere on this map"
    ax.set_title(f"Projected gain on a sample covariance:\nthe memory pays {where}", fontsize=9)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="project from n = 100, not 1536")
    size = 100 if parser.parse_args().quick else 1536
    chip = TiledMemory(Tile(rng=0), (256, 256))
    A, b = gallery.sample_covariance(size, rng=0), np.random.default_rng(1).normal(size=size)
    solver = Solver(A, memory=chip, outer_memory=HostMemory("float32"))
    comparison = cost.compare(solver, b, cost.HERMES)
    print(comparison.verdict())
    draw(gains_of(comparison)).savefig("payoff_map.png", dpi=160)
    print("Saved payoff_map.png")


if __name__ == "__main__":
    main()
