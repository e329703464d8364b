"""New hardware is one file: this one, which uses public names only."""

import random

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats

import memsolve
from memsolve import cost, plot
from memsolve.crossbar import (
    ComputationalMemory,
    Description,
    IdealMemory,
    PCMCrossbar,
    SlicedMemory,
    TiledMemory,
)

A, B = memsolve.gallery.model_covariance(40), np.ones(40)


class Capacitors(ComputationalMemory):
    """Two capacitors for each entry, which are charged inexactly and leak."""

    def __init__(self, mismatch=0.02, rng=None):
        self.mismatch, self.rng = mismatch, np.random.default_rng(rng)

    def _program(self, matrix):
        matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        self.charge = matrix * self.rng.normal(1, self.mismatch, matrix.shape)

    def _matvec(self, vector):
        return self.charge @ vector

    def _rmatvec(self, vector):
        return vector @ self.charge

    def _describe(self):
        rows, columns = self.shape
        return Description(readout="parallel", devices=2 * rows * columns, dac_bits=6, adc_bits=10)

    def wait(self, seconds):
        self.charge = self.charge * np.exp(-seconds / 1e7)


def test_it_is_tiled_and_sliced():
    def error(memory):
        return np.abs(memory.program(A) @ np.eye(40) - A).max()

    tiles = TiledMemory(Capacitors(rng=0), (20, 10))
    assert error(SlicedMemory(tiles, 3)) < error(tiles) / 100
    assert (len(tiles.parts), tiles.device_count) == (8, 3200)
    assert B @ (tiles @ A[0]) == pytest.approx((tiles.T @ B) @ A[0])


def test_it_is_priced_by_its_description():
    solver = memsolve.Solver(A, memory=TiledMemory(Capacitors(rng=0), (40, 20)))
    solution = solver.solve(B)
    estimate, products = cost.estimate(solver, solution), solution.analog_matvecs
    expected = {
        "device reads": products * 3200 * 100e-15,
        "input converters": products * 40 * 0.1 * 3.6e-12,
        "output converters": products * 80 * 19e-12,
    }
    assert estimate.hardware is cost.TEN_ARRAYS
    assert {name: estimate.parts[name].energy for name in expected} == pytest.approx(expected)
    step = 200e-12 + 100e-15 + 19e-12
    programming = estimate.programming_parts["program and verify"]
    assert programming.energy == pytest.approx(3200 * 20 * step)


def test_it_is_swept_and_plotted():
    grid = {"mismatch": [0.001, 0.2], "slices": [1, 2]}

    def design(mismatch, slices, rng):
        return SlicedMemory(Capacitors(mismatch, rng), slices)

    table = memsolve.sweep(A, B, grid, memory=design, rng=0)
    assert table.converged.all()
    assert list(table.device_count) == [3200, 6400] * 2
    assert table.digital_matvecs[0] < table.digital_matvecs[2]
    assert plot.sweep_heatmap(table, "mismatch", "slices").images[0].get_array().shape == (2, 2)
    errors = plot.drift(Capacitors(0, rng=0), A, [1e5, 1e7], rng=0).lines[0].get_ydata()
    np.testing.assert_allclose(errors, 100 * (1 - np.exp([-0.01, -1])))
    plt.close("all")


class Disturbed(IdealMemory):
    def __init__(self, source, draw):
        self.source, self.draw = source, draw

    def _matvec(self, vector):
        return super()._matvec(vector) + self.draw(self.source)


SOURCES = {
    "RandomState": (np.random.RandomState(0), lambda source: source.normal()),
    "in a dict": (
        {"reads": [np.random.default_rng(0)]},
        lambda source: source["reads"][0].normal(),
    ),
    "bound method": (random.Random(0).random, lambda source: source()),
    "random": (random.Random(0), lambda source: source.random()),
    "SciPy": (scipy.stats.norm(), lambda source: source.rvs()),
    "SeedSequence": (np.random.SeedSequence(0), lambda s: np.random.default_rng(s).normal()),
    "crossbar": (PCMCrossbar(adc_bits=None, rng=0), lambda chip: chip.program([[1]]) @ [1]),
}


@pytest.mark.parametrize("name", SOURCES)
def test_copies_have_noise_of_their_own(name):
    tiles = TiledMemory(TiledMemory(Disturbed(*SOURCES[name]), (1, 1)), (2, 2))
    assert len(set(tiles.program(np.eye(4)) @ np.ones(4))) == 4


def test_a_seed_that_cannot_be_changed_is_named_and_can_be_given_a_hook():
    class Seeded(IdealMemory):
        def __init__(self):
            self.seed = 5

        def _matvec(self, vector):
            return vector + np.random.default_rng(self.seed).normal()

    class Reseeded(Seeded):
        def _reseed(self, index):
            self.seed = [*np.ravel(self.seed), index]

    with pytest.warns(RuntimeWarning, match="'seed'.*_reseed"):
        TiledMemory(Seeded(), (1, 1)).program(np.eye(2))
    assert len(set(TiledMemory(Reseeded(), (1, 1)).program(np.eye(3)) @ np.ones(3))) == 3


@pytest.mark.parametrize("base", [ComputationalMemory, IdealMemory])
def test_a_backend_may_overwrite_and_reuse_any_array(base):
    class Careless(base):
        def _program(self, matrix):
            self.matrix, self.out = matrix.copy(), np.empty(len(matrix))
            matrix[:] = 0

        def _matvec(self, vector):
            np.dot(self.matrix, vector, out=self.out)
            vector[:] = 0
            return self.out

        _matmat = ComputationalMemory._matmat

    matrix, X = A.copy(), np.arange(80.0).reshape(40, 2)
    memory = Careless().program(matrix)
    first, second = memory @ X[:, 0], memory @ X[:, 1]
    np.testing.assert_allclose(np.c_[first, second, memory @ X], np.tile(A @ X, 2))
    np.testing.assert_array_equal(matrix, A)
    np.testing.assert_array_equal(X.ravel(), np.arange(80))
