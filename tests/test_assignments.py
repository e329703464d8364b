"""No public object accepts an assignment that it would then ignore."""

import numpy as np
import pytest

import memsolve
from memsolve import cost, crossbar, gallery, solvers

A, B = gallery.model_covariance(12), np.ones(12)


def public_objects():
    devices = [
        crossbar.PCMDevice(),
        crossbar.JoshiDevice(),
        crossbar.HermesDevice(),
        crossbar.WanDevice(),
        crossbar.DatasheetDevice(),
        crossbar.fit_device(*[np.linspace(1, 9, 60)] * 2),
    ]
    chip, tile = crossbar.PCMCrossbar(rng=0), crossbar.Tile(compensate_wires=True, rng=0)
    memories = [crossbar.TiledMemory(tile, (6, 6)), crossbar.SlicedMemory(chip, 2), chip, tile]
    memories += [crossbar.IdealMemory(), crossbar.FixedPointMemory()]
    for memory in memories:
        memory.program(A)
    reports = [chip.T, chip.counters, chip.describe(), chip.programming, tile.compensation]
    solver, fit = memsolve.Solver(A, rng=0), memsolve.LeastSquares(A, rng=0)
    methods = [solver, fit, solvers.CG(3), solvers.GMRES(3)]
    comparison = cost.compare(solver, B)
    results = [comparison.solution, comparison.solution.work, crossbar.error_budget(chip, A, rng=0)]
    prices = [comparison, comparison.control, comparison.verdict(), comparison.estimate]
    return [*devices, *memories, *reports, *methods, *results, *prices, cost.HERMES, cost.H100]


def test_neither_a_setting_nor_a_misspelt_one_can_be_assigned():
    for thing in public_objects():
        public = [name for name in dir(thing) if not name.startswith("_")]
        values = [name for name in public if not callable(getattr(thing, name, None))]
        for name in [*values, "adc_bits", "adcbits"]:
            with pytest.raises(AttributeError):  # noqa: PT012
                setattr(thing, name, 2)
                pytest.fail(f"{type(thing).__name__}.{name} took an assignment")
