import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure

from memsolve import LeastSquares, Solver, gallery, plot
from memsolve.crossbar import (
    ComputationalMemory,
    DatasheetDevice,
    FixedPointMemory,
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    Tile,
    TiledMemory,
    WanDevice,
    error_budget,
    fit_device,
)

A = np.random.default_rng(0).uniform(-1, 1, (80, 80))
X = np.random.default_rng(1).normal(size=(80, 32))
TARGETS = np.random.default_rng(2).uniform(0, 40, 2000)
READINGS = 0.5 * TARGETS * np.random.default_rng(3).lognormal(0, 0.1, 2000)
FITTED = fit_device(TARGETS, READINGS, read_noise=0.05)


def chip(device, **settings):
    return PCMCrossbar(device, **{"readout": "parallel", "rng": 0} | settings)


def test_rows_match_their_closed_forms():
    device = DatasheetDevice(20, 100, programming_error=2, read_noise=0.03)
    budget = error_budget(chip(device, adc_bits=None), A, rng=0)
    stored, size = np.maximum(np.abs(A), 0.2), np.linalg.norm(A)
    assert budget["programming"] == pytest.approx(0.02 / 2 * 80 / size, rel=0.05)
    assert budget["read_noise"] == pytest.approx(0.03 / 2 * np.linalg.norm(stored) / size, rel=0.05)
    assert budget["floor"] == pytest.approx(np.linalg.norm(stored - np.abs(A)) / size, rel=0.05)
    assert [budget[k] for k in ("drift", "stuck devices", "converters", "wires")] == [0] * 4


@pytest.mark.parametrize(
    ("effect", "changes", "settings"),
    [
        ("programming", {"programming_error": 15}, {}),
        ("read noise", {"read_noise": 0.3}, {}),
        ("drift", {"drift_exponent": 0.1, "drift_spread": 0.03}, {"age": 1e6}),
        ("floor", {"min_conductance": 40}, {}),
        ("stuck devices", {"stuck_at_set": 0.03}, {}),
        ("converters", {}, {"adc_bits": 3}),
        ("converters", {}, {"dac_bits": 3}),
    ],
)
def test_the_dominant_effect_is_named_first(effect, changes, settings):
    device = DatasheetDevice(**{"programming_error": 1, "read_noise": 0.01} | changes)
    budget = error_budget(chip(device, **settings), A, rng=0)
    assert budget.largest == next(iter(budget)) == effect
    assert repr(budget).splitlines()[1].lstrip().startswith(effect)


@pytest.mark.parametrize(
    "memory",
    [
        PCMCrossbar(age=1e4, rng=0),
        chip(PCMDevice.ideal(iv_spread=0.1)),
        chip(JoshiDevice(), signs="differential", age=1e4),
        chip(WanDevice(), age=1e4),
        PCMCrossbar(FITTED, rng=0),
        TiledMemory(SlicedMemory(chip(JoshiDevice(), age=100)), (50, 50)),
        FixedPointMemory(),
    ],
    ids=repr,
)
def test_effects_add_up_to_the_error_of_the_memory_itself(memory):
    *effects, whole = error_budget(memory, sp.csr_array(A), rng=0).values()
    assert np.linalg.norm(effects) == pytest.approx(whole, rel=0.15)
    memory.program(A).calibrate()
    assert whole == pytest.approx(
        np.linalg.norm(memory @ X - A @ X) / np.linalg.norm(A @ X), rel=0.15
    )


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: TiledMemory(m, (50, 50))])
def test_the_clock_counts_and_the_memory_is_left_alone(wrap):
    waited = wrap(chip(PCMDevice(), age=4e5)).program(np.eye(3))
    waited.wait(6e5)
    before = pickle.dumps(waited)
    budget = error_budget(waited, A, rng=0)
    assert pickle.dumps(waited) == before
    assert dict(budget) == pytest.approx(
        dict(error_budget(wrap(chip(PCMDevice(), age=1e6)), A, rng=0))
    )
    assert error_budget(wrap(PCMCrossbar(rng=0)), A, rng=0)["drift"] == 0 < budget["drift"]


def test_a_converter_that_clips_shorts_is_not_blamed_for_them():
    with pytest.warns(UserWarning, match="shorts"):
        device = fit_device(TARGETS, np.r_[np.full(10, 5000), TARGETS[10:]])
    budget = error_budget(PCMCrossbar(device, rng=0), A, rng=0)
    assert budget["stuck devices"] == pytest.approx(budget["all"], rel=0.05)
    assert budget["converters"] < 0.1 * budget["all"]


@pytest.mark.parametrize("setting", ["adc_noise", "adc_nonlinearity"])
def test_converters_that_err_show_in_their_own_row_alone(setting):
    device = DatasheetDevice(programming_error=1, read_noise=0.02)
    plain, erring = (error_budget(Tile(device, **{setting: v}, rng=0), A, rng=0) for v in (0, 3))
    added = erring["converters"] ** 2 - plain["converters"] ** 2
    assert added > plain["converters"] ** 2
    assert erring["all"] ** 2 - plain["all"] ** 2 == pytest.approx(added, rel=0.2)
    assert all(erring[row] == plain[row] for row in ("programming", "read noise", "wires"))


@pytest.mark.parametrize(
    "memory", [chip(JoshiDevice()), Tile(JoshiDevice(), age=100, rng=0)], ids=repr
)
def test_the_budget_of_a_solver_is_the_error_that_its_solves_meet(memory):
    matrix = gallery.sample_covariance(80, samples=400, rng=0)
    solver = Solver(matrix, memory=memory)
    before = pickle.dumps(memory)
    whole = error_budget(solver, rng=0)["all"]
    assert pickle.dumps(memory) == before
    assert whole == pytest.approx(solver.solve(X[:, :4]).product_error, rel=0.2)
    assert error_budget(memory, matrix, rng=0)["all"] > 1.4 * whole


def test_the_budget_of_a_fit_does_not_depend_on_the_units_of_its_columns():
    fits = (
        LeastSquares(A[:, :20] * units, memory=chip(JoshiDevice()))
        for units in (1, np.logspace(0, 6, 20))
    )
    plain, scaled = (dict(error_budget(fit, rng=0)) for fit in fits)
    assert scaled == pytest.approx(plain, rel=0.05)


def test_a_solver_takes_no_matrix_and_a_memory_needs_one():
    with pytest.raises(TypeError, match="knows its matrix"):
        error_budget(Solver(np.eye(3) + 0.1, rng=0), A)
    with pytest.raises(TypeError, match="give the matrix"):
        error_budget(IdealMemory())


class TooLarge(ComputationalMemory):
    def _program(self, matrix):
        self._stored = 1.1 * matrix

    def _matvec(self, vector):
        return self._stored @ vector


def test_a_user_s_backend_has_only_a_whole():
    budget = error_budget(TiledMemory(TooLarge(), (50, 50)), A)
    assert dict(budget) == {"all": pytest.approx(0.1)}
    assert "backend of your own" in repr(budget)
    with pytest.raises(KeyError, match="backend of your own"):
        budget["drift"]
    assert max(error_budget(IdealMemory(), A).values()) < 1e-15


@pytest.mark.parametrize(("matrix", "text"), [(0 * A, "zeros"), (1j * A, "real"), (A[0], "2-D")])
def test_a_bad_matrix_is_named(matrix, text):
    with pytest.raises((TypeError, ValueError), match=text):
        error_budget(IdealMemory(), matrix)


def test_the_plot_of_a_budget_has_a_bar_for_each_row():
    budget = error_budget(chip(PCMDevice()), A, rng=0)
    ax = plot.error_budget(budget, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_yticklabels()] == list(budget)
    assert [bar.get_width() / 100 for bar in ax.patches] == pytest.approx(list(budget.values()))


@pytest.mark.parametrize("by", ["level", "time"])
def test_the_plot_of_a_device_shows_it_beside_measurements(by):
    targets, times = np.random.default_rng(0).uniform(30, 100, (4000, 1)), [1, 100]
    readings = targets + np.random.default_rng(1).normal(-1, 3, (4000, 2))
    device = DatasheetDevice(30, programming_error=2)
    ax = plot.device(device, targets, readings, times, by=by, rng=0, ax=Figure().subplots())
    lines = [line for each in ax.figure.axes for line in each.lines[:2]]
    assert [np.mean(line.get_ydata()) for line in lines] == pytest.approx([2, 3, 0, -1], abs=0.25)


def test_the_plot_of_a_fit_keeps_a_bias_and_a_short_out_of_the_spread():
    readings = 0.5 * TARGETS + 2 + np.random.default_rng(0).normal(0, 0.2, 2000)
    readings[0] = 5000
    with pytest.warns(UserWarning, match="shorts"):
        ax = plot.device(fit_device(TARGETS, readings, 0.00997), rng=0)
    plt.close("all")
    panels = {each.get_ylabel().split()[0]: each for each in ax.figure.axes}
    assert panels["s.d."] is ax
    assert 0.2 < ax.get_ylim()[1] < 0.3
    assert panels["mean"].get_ylim()[0] < -17
    assert panels["reading"].get_ylim()[1] < 60
    assert panels["share"].get_xlim()[1] > 1e4
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["after 10 ms"]


@pytest.mark.parametrize("label", ["$x_$", "_ctrl"])
def test_labels_appear_as_typed(label):
    axes = Figure().subplots(3)
    plot.product_errors(chip(PCMDevice()), np.eye(4), label=label, ax=axes[0])
    plot.drift(chip(PCMDevice()), np.eye(4), label=label, ax=axes[1])
    plot.device(FITTED, label=label, ax=axes[2])
    axes[0].figure.savefig(io.BytesIO())
    assert all(ax.get_legend().get_texts()[0].get_text().startswith(label) for ax in axes[:2])
    assert axes[2].get_title() == label
