"""The wire model: its accuracy and its speed, and what wires do to a tile."""

import itertools
import logging
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import race, report

from memsolve.crossbar import JoshiDevice, PCMDevice, Tile, effective_conductance

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from nodal import nodal_conductance

OHMS, SIDE = 0.35, 256
ROOT = Path(__file__).resolve().parents[1]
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
    with warnings.catch_warnings(record=True):  # its plots need Cairo
        import badcrossbar
    logging.getLogger("badcrossbar").setLevel(logging.WARNING)
    worst = 0.0
    for shape, ohms in (((64, 64), OHMS), ((37, 90), 8.0), ((70, 3), 50.0)):
        array = rng.uniform(1, 100, shape)
        solution = badcrossbar.compute(np.eye(shape[1]), 1e6 / array.T, ohms)
        theirs = 1e6 * solution.currents.output.T
        worst = max(worst, np.abs(effective_conductance(array, ohms) / theirs - 1).max())
    print(f"against badcrossbar: no entry differs by more than {worst:.0e} of itself")


def compensation():
    """The relative error of products with a Gaussian matrix, with the converters off."""
    generator = np.random.default_rng(0)
    matrix, inputs = generator.normal(size=(2, SIDE, SIDE))
    print("Ω     ideal: before gains, with gains, compensated; Joshi: with gains, compensated")
    for ohms in (OHMS, 2, 8):
        options = {"wire_resistance": ohms, "dac_bits": None, "adc_bits": None, "rng": 0}
        tiles = [
            Tile(device, compensate_wires=on, **options).program(matrix)
            for device in (PCMDevice.ideal(), JoshiDevice())
            for on in (False, True)
        ]
        errors = [error(tile @ inputs, matrix @ inputs) for tile in tiles]
        errors.insert(0, tiles[1].compensation.uncompensated_error)
        print(f"{ohms:<6}", *(f"{value:8.3%}" for value in errors))


def quick_against_exact():
    """How far the default wires move products, beside the error of the devices themselves."""
    generator, line = np.random.default_rng(0), np.linspace(0, 1, SIDE)
    gaussian, inputs = generator.normal(size=(2, SIDE, SIDE))
    matrices = {"Gaussian": gaussian, "kernel": np.exp(-10 * (line[:, None] - line) ** 2)}
    options = {"dac_bits": None, "adc_bits": None, "rng": 0}
    for (name, matrix), ohms in itertools.product(matrices.items(), (OHMS, 2, 8)):
        quick, exact, bare = (
            Tile(JoshiDevice(), wire_resistance=resistance, wire_tolerance=tolerance, **options)
            .program(matrix)
            .matvec(inputs)
            for resistance, tolerance in ((ohms, None), (ohms, 0), (0, 0))
        )
        own = error(bare, matrix @ inputs)
        print(f"{name}, {ohms} Ω: quick wires move {error(quick, exact):.3%}, devices {own:.1%}")


def tile_sizes():
    with tempfile.TemporaryDirectory() as folder:  # for its plot
        script = str(ROOT / "examples" / "tile_size.py")
        subprocess.run([sys.executable, script], cwd=folder, check=True)


if __name__ == "__main__":
    try:
        against_badcrossbar()
    except Exception as failure:  # a peer may be missing, or broken in any way
        print(f"skipped badcrossbar: {failure!r}")
    against_sparse_lu()
    quick_against_exact()
    compensation()
    tile_sizes()
