"""The wire model: its agreement with other tools, and its speed beside them.

python benchmarks/wires.py

badcrossbar and CrossSim (as the package `simulator`) are skipped if they cannot be imported.
"""

import logging
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import race, report

from memsolve.crossbar import JoshiDevice, Tile, effective_conductance

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from nodal import nodal_conductance

OHMS, SIDE = 0.35, 256
#: The best of SuperLU's options for this matrix.
TUNED = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
rng = np.random.default_rng(0)


def timed(task):
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def against_sparse_lu():
    arrays = {side: rng.uniform(0, 25, (side, side)) for side in (128, 256, 512, 1024)}
    solves = [partial(effective_conductance, array, OHMS) for array in arrays.values()]
    times = dict(zip(arrays, [*race(*solves[:3], rounds=3), timed(solves[3])[1]], strict=True))
    for side, seconds in times.items():
        print(f"effective_conductance, side {side}: {seconds * 1e3:.0f} ms")
    ours = effective_conductance(arrays[SIDE], OHMS)
    for name, options in (("default", {}), ("tuned", TUNED)):
        theirs, seconds = timed(partial(nodal_conductance, arrays[SIDE], OHMS, **options))
        label = f"against {name} sparse LU, apart by {error(ours, theirs):.0e}"
        report(label, times[SIDE], seconds, "≥ 30×", speedup=True)


def against_badcrossbar():
    try:
        with warnings.catch_warnings(record=True):  # its plots need Cairo
            import badcrossbar
    except ImportError:
        print("badcrossbar is not installed")
        return
    logging.getLogger("badcrossbar").setLevel(logging.WARNING)
    worst = 0.0
    for shape, ohms in (((64, 64), OHMS), ((37, 90), 8.0), ((70, 3), 50.0)):
        array = rng.uniform(1, 100, shape)
        solution = badcrossbar.compute(np.eye(shape[1]), 1e6 / array.T, ohms)
        theirs = 1e6 * solution.currents.output.T
        worst = max(worst, np.abs(effective_conductance(array, ohms) / theirs - 1).max())
    print(f"against badcrossbar: no entry differs by more than {worst:.0e} of itself")


def products():
    matrix, vector = rng.normal(size=(SIDE, SIDE)), rng.normal(size=SIDE)
    tiles = [Tile(JoshiDevice(), wire_resistance=ohms, rng=0) for ohms in (OHMS, 0)]
    setups = race(*(partial(tile.program, matrix) for tile in tiles), rounds=3)

    def run(tile):  # long enough to include the updates that drift calls for
        for _ in range(1000):
            tile.matvec(vector)

    wired, bare = np.array(race(*(partial(run, tile) for tile in tiles), seconds=0.8)) / 1000
    report("a product with wires, against one without", wired, bare, "≤ 1.1×")
    against_crosssim(tiles[0].conductances()[:, 0], vector, wired, setups[0] - setups[1])


def against_crosssim(pair, vector, product_time, setup_time):
    """Its bare circuit solver, on the same two arrays, against our whole product."""
    try:
        from simulator import CrossSimParameters
        from simulator.backend import ComputeBackend
        from simulator.circuits.array.NonInterleaved_InputSource import (
            NoninterleavedInputSourceArray,
        )
    except ImportError:
        print("CrossSim is not installed")
        return
    ComputeBackend(use_gpu=False)
    vector = vector / np.abs(vector).max()
    exact = (effective_conductance(pair[0], OHMS) - effective_conductance(pair[1], OHMS)) @ vector
    # Ours multiplies in float32, and may leave 1e-4 of error as the devices drift.
    for accuracy in (1e-4, 1e-6):
        for threshold in 10.0 ** -np.arange(1, 10, 0.5):
            parameters = CrossSimParameters()
            parameters.xbar.device.Rmin, parameters.xbar.device.Rmax = 1e6, 1e12  # 1 is 1 µS
            parameters.xbar.array.parasitics.Rp_row = OHMS
            parameters.xbar.array.parasitics.Rp_col = OHMS
            parameters.simulation.Verr_th_mvm = threshold
            parameters.simulation.disable_fast_matmul = True  # one vector at a time
            circuit = NoninterleavedInputSourceArray(parameters)

            def theirs(circuit=circuit, pair=np.float32(pair), vector=np.float32(vector)):  # noqa: B008
                plus, minus = (circuit.iterative_solve(array, vector) for array in pair)
                return plus - minus

            if (reached := error(theirs(), exact)) <= accuracy:
                break
        (seconds,) = race(theirs, rounds=3)
        label = f"against CrossSim at an error of {reached:.0e}"
        report(label, product_time, seconds, "", speedup=True)
        repaid = setup_time / (seconds - product_time)
        print(f"  our set-up of {setup_time * 1e3:.0f} ms is repaid after {repaid:.0f} products")


if __name__ == "__main__":
    against_badcrossbar()
    against_sparse_lu()
    products()
