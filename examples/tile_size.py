"""How large may my tile be? Exact products and energy over tile size and wire resistance.

python examples/tile_size.py [--n 512] [--sides 64 128 256 512] [--ohms 0.35 2 8]
"""

import argparse
import itertools
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from memsolve import Solver, cost
from memsolve.crossbar import JoshiDevice, Tile, TiledMemory

ON_CHIP = ("device reads", "input converters", "output converters", "digital sums")
PANELS = {
    "products": "Exact products",
    "solve_mJ": "Energy with the host (mJ)",
    "chip_µJ": "Energy of the tiles alone (µJ)",
}


def try_design(A: np.ndarray, b: np.ndarray, side: int, ohms: float, compensated: bool) -> dict:
    tile = Tile(JoshiDevice(), wire_resistance=ohms, compensate_wires=compensated, rng=0)
    solver = Solver(A, memory=TiledMemory(tile, (side, side)))
    solution = solver.solve(b)
    # The prices of HERMES, on arrays of this size with one pair of devices at a crosspoint.
    hardware = replace(cost.HERMES, array_devices=2 * side**2, crosspoint_devices=2)
    estimate = cost.estimate(solver, solution, hardware)
    return {
        "side": side,
        "ohms": ohms,
        "compensated": compensated,
        "products": solution.digital_matvecs,
        "solve_mJ": estimate.energy * 1e3,
        "chip_µJ": sum(estimate.parts[name].energy for name in ON_CHIP) * 1e6,
        # After a fallback the answer is right, but it was found digitally.
        "by_memory": solution.converged and not solution.fallback,
    }


def draw(table: pd.DataFrame, path: str) -> None:
    figure, panels = plt.subplots(1, len(PANELS), figsize=(12, 4), layout="constrained")
    colours = {ohms: f"C{index}" for index, ohms in enumerate(table.ohms.unique())}
    for axes, (column, title) in zip(panels, PANELS.items(), strict=True):
        for (ohms, compensated), runs in table.groupby(["ohms", "compensated"]):
            label = f"{ohms:g} Ω{', compensated' * bool(compensated)}"
            style = "s--" if compensated else "o-"
            axes.plot(runs.side, runs[column], style, color=colours[ohms], label=label)
        if len(failed := table[~table.by_memory]):
            axes.plot(failed.side, failed[column], "kx", markersize=12, label="went digital")
        axes.set(title=title, xlabel="Side of a tile", xscale="log", ylim=(0, None))
        axes.set_xticks(sides := table.side.unique(), map(str, sides))
        axes.minorticks_off()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=512, help="equations, of a sample covariance")
    parser.add_argument("--sides", type=int, nargs="+", default=[64, 128, 256, 512])
    parser.add_argument("--ohms", type=float, nargs="+", default=[0.35, 2, 8], help="a segment")
    options = parser.parse_args()
    if options.n < 2:
        parser.error("--n must be at least 2")

    rng = np.random.default_rng(0)
    A, b = np.cov(rng.normal(size=(options.n, 2 * options.n))), rng.uniform(size=options.n)
    designs = itertools.product(sorted(options.sides), options.ohms, (False, True))
    try:
        table = pd.DataFrame([try_design(A, b, *design) for design in designs])
    except ValueError as error:
        parser.error(str(error))
    print(table.to_string(index=False, float_format="{:.3g}".format))

    solved = table[table.by_memory]
    good = solved[solved.products <= 1.25 * solved.products.min()]
    print("\nThe largest side that takes at most a quarter more exact products than the best:")
    for (ohms, compensated), runs in table.groupby(["ohms", "compensated"]):
        sides = runs.side[runs.index.isin(good.index)]
        how = "with" if compensated else "without"
        print(f"  {ohms:g} Ω, {how} compensation: {sides.max() if len(sides) else 'none of these'}")
    draw(table, "tile_size.png")
    print("Saved tile_size.png. Energies are model estimates.")


if __name__ == "__main__":
    main()
