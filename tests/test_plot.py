import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from memsolve import Solver, cost, gallery, plot, sweep
from memsolve.crossbar import (
    FixedPointMemory,
    HostMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    TiledMemory,
)

A, B = gallery.model_covariance(30), np.ones(30)


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.draw_without_rendering()  # many faults show only as warnings when drawn


@pytest.fixture(scope="module")
def comparison():
    return cost.compare(Solver(A, rng=0), B)


@pytest.fixture
def table():
    rows = [  # K, bits, repeat, converged, fallback, energy
        (4, None, 0, True, False, 1.0),
        (4, None, 1, True, False, 3.0),
        (4, 8, 0, True, False, 500.0),
        (4, 8, 1, True, True, 7.0),
        (1, None, 0, False, False, np.nan),
        (1, None, 1, False, True, 9.0),
    ]
    columns = ["K", "bits", "repeat", "converged", "fallback", "energy"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(bits=pd.Series([row[1] for row in rows], dtype=object))


def texts(labels):
    return [label.get_text() for label in labels]


def test_convergence_draws_each_history_and_the_tolerance(comparison, ax):
    assert plot.convergence(comparison, ax=ax) is ax
    *curves, tolerance = ax.lines
    for line, run in zip(curves, [comparison.solution, *comparison.baselines], strict=True):
        np.testing.assert_array_equal(line.get_ydata(), run.residuals)
    assert tolerance.get_ydata()[0] == pytest.approx(1e-10 * 30**0.5, abs=0)
    assert ax.get_yscale() == "log"


def test_convergence_of_a_block_follows_its_largest_residual(ax):
    solution = Solver(A, rng=0).solve(np.c_[0 * B, B])
    (line,) = plot.convergence(solution, ax=ax).lines
    np.testing.assert_array_equal(line.get_ydata(), solution.residuals[:, 1])


def test_convergence_says_when_products_are_the_outer_memorys(ax):
    solution = Solver(A, outer_memory=HostMemory("float32"), rng=0).solve(B)
    assert "exact or outer product" in plot.convergence(solution, ax=ax).get_xlabel()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), solution.residuals)


def test_convergence_names_failures(ax):
    plot.convergence(cost.compare(Solver(A, rng=0), B, maxiter=1), ax=ax)
    assert all("did not converge" in text for text in texts(ax.get_legend().texts)[:-1])


def test_a_zero_right_hand_side_gets_no_logarithmic_axis(ax):
    assert plot.convergence(Solver(A, rng=0).solve(0 * B), ax=ax).get_yscale() == "linear"


@pytest.mark.parametrize("quantity", ["energy", "time"])
def test_the_bars_of_a_breakdown_add_up(comparison, quantity, ax):
    assert plot.cost_breakdown(comparison, quantity, ax=ax) is ax
    (whole, *parts), digital, once = (bars.datavalues for bars in ax.containers)
    assert whole == getattr(comparison.estimate, quantity) == pytest.approx(sum(parts))
    assert list(digital) == [getattr(run, quantity) for run in comparison.baselines]
    assert sum(once) == pytest.approx(getattr(comparison.estimate, f"programming_{quantity}"))
    assert len(ax.get_yticklabels()) == len(ax.patches)
    assert "model estimate" in ax.get_xlabel()


def test_rounding_errors_have_their_known_size(ax):
    # Inputs uniform in [-1, 1], on steps of 1/7, are off by 1/14 of their own r.m.s.
    memory = FixedPointMemory(4)
    assert plot.product_errors(memory, np.eye(1000), vectors=200, label="4", rng=0, ax=ax) is ax
    assert texts(ax.get_legend().texts) == ["4, r.m.s. 7.1%"]
    assert ax.dataLim.x1 == pytest.approx(100 * 3**0.5 / 14, rel=0.01)
    assert memory.shape == (0, 0)


@pytest.mark.parametrize("tiled", [False, True])
def test_drift_follows_the_power_law_unless_calibrated(tiled, ax):
    memory = PCMCrossbar(PCMDevice.ideal(drift_exponent=0.1), adc_bits=None, rng=0)
    memory = TiledMemory(memory, (2, 2)) if tiled else memory
    times = np.array([1e2, 1e4, 1e6])
    calibrated, left_alone = plot.drift(memory, A[:4, :4], times, rng=0, ax=ax).lines
    expected = 100 * (1 - (1 + times / 20) ** -0.1)
    np.testing.assert_allclose(left_alone.get_ydata(), expected, rtol=1e-3)
    assert max(calibrated.get_ydata()) < 0.01
    assert memory.counters.programs == 0


def test_the_heat_map_shows_only_what_the_memory_solved(table, ax):
    assert plot.sweep_heatmap(table, "bits", "K", ax=ax) is ax
    assert texts(ax.get_xticklabels()) == ["8", "None"]
    assert texts(ax.get_yticklabels()) == ["1", "4"]
    assert ax.images[0].get_array().tolist() == [[None, None], [500, 2]]
    marks = {m.get_label(): np.rint(m.get_offsets()).tolist() for m in ax.collections}
    assert marks == {"failed": [[1, 0]], "fell back to digital": [[0, 1]]}
    assert texts(ax.texts) == ["500 J", "2 J", "2/2", "1/2"]


def test_a_heat_map_of_nothing_but_failures(table, ax):
    plot.sweep_heatmap(table[table["K"] == 1], "bits", "K", ax=ax)
    assert ax.images[0].get_array().mask.all()
    assert texts(ax.get_legend().texts) == ["failed"]


NAMES = ["$x_$", "_ctrl", "a rather long name, " * 6]


def shown_inside(ax):
    """Draw the figure, check that all text but the numbers is within it, and return that text."""
    figure = ax.figure
    figure.draw_without_rendering()
    labels = [t for t in figure.findobj(Text) if t.get_visible() and t.get_window_extent().width]
    named = [t for t in labels if any(word in t.get_text() for word in ("$x_$", "_ctrl", "long"))]
    for label in named:
        assert figure.bbox.padded(1).count_contains(label.get_window_extent().corners()) == 4, label
    return " ".join(" ".join(texts(named)).split())


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("name", NAMES, ids=["formula", "underscore", "long"])
def test_a_heat_map_shows_names_as_typed_and_inside(name, own_axes):
    x, y, value = (f"{name} {suffix}" for suffix in "xyz")
    table = pd.DataFrame({x: NAMES, y: NAMES, value: [1, 2, 3]})
    table = table.assign(converged=True, fallback=False)
    ax = plot.sweep_heatmap(table, x, y, value, ax=Figure().subplots() if own_axes else None)
    shown = shown_inside(ax)
    plt.close("all")
    assert all(" ".join(text.split()) in shown for text in (*NAMES, x, y, value))


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize(
    "draw",
    [
        lambda name, ax: plot.convergence(Solver(A, rng=0).solve(B), label=name, ax=ax),
        lambda name, ax: plot.product_errors(IdealMemory(), A, vectors=1, label=name, ax=ax),
        lambda name, ax: plot.drift(PCMCrossbar(), A[:3, :3], [1, 10], label=name, ax=ax),
        lambda name, ax: plot.error_budget({name: 0.1, "all": 0.2}, ax=ax),
        lambda name, ax: plot.device(PCMDevice.ideal(), times=[0], label=name, ax=ax),
    ],
    ids=["convergence", "product_errors", "drift", "error_budget", "device"],
)
def test_other_plots_show_names_as_typed_and_inside(draw, own_axes):
    name = " ".join(NAMES).strip()
    shown = shown_inside(draw(name, Figure().subplots() if own_axes else None))
    plt.close("all")
    assert name in shown


def test_the_selection_that_an_error_suggests_works(table, ax):
    table = pd.concat([table, table], ignore_index=True)
    table.insert(0, "tile_shape", [(4, 4)] * 6 + [None] * 6)
    with pytest.raises(ValueError, match="as in table") as caught:
        plot.sweep_heatmap(table, "bits", "K")
    selection = eval(str(caught.value).partition("as in ")[2], {"table": table})
    assert selection.equals(table[:6])
    plot.sweep_heatmap(selection, "bits", "K", ax=ax)


def test_the_heat_map_takes_a_real_sweep(ax):
    table = sweep(A, B, {"devices_per_element": [0, 2], "adc_bits": [8]}, rng=0)
    plot.sweep_heatmap(table, "devices_per_element", "adc_bits", "refinements", ax=ax)
    assert ax.images[0].get_array().tolist() == [[None, table["refinements"][1]]]


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda t: plot.sweep_heatmap(t, "bits", "k"), ValueError, "no column 'k'"),
        (lambda t: plot.sweep_heatmap(t, "K", "K"), ValueError, "two settings"),
        (lambda t: plot.sweep_heatmap(t[:0], "bits", "K"), ValueError, "no rows"),
        (lambda t: plot.sweep_heatmap(t, "bits", "K", "bits"), TypeError, "numbers"),
        (lambda t: plot.sweep_heatmap(pd.concat([t, t]), "bits", "K"), ValueError, "other than"),
        (lambda t: plot.sweep_heatmap({}, "bits", "K"), TypeError, "DataFrame"),
        (lambda t: plot.sweep_heatmap(t, "bits", "K", ax=Figure()), TypeError, "Axes"),
        (plot.convergence, TypeError, "cost.compare"),
        (plot.cost_breakdown, TypeError, "cost.estimate"),
        (lambda t: plot.drift(TiledMemory(IdealMemory()), A), TypeError, "does not drift"),
        (lambda t: plot.drift(PCMCrossbar(), A, [10, 1]), ValueError, "rising"),
        (lambda t: plot.product_errors(IdealMemory(), 0 * A), ValueError, "all zeros"),
        (lambda t: plot.product_errors(A, A), TypeError, "ComputationalMemory"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(draw, error, message, table):
    figures = plt.get_fignums()
    with pytest.raises(error, match=message):
        draw(table)
    assert plt.get_fignums() == figures


def test_without_axes_a_new_figure_is_made(comparison):
    figures = plt.get_fignums()
    figure = plot.convergence(comparison).figure
    assert plt.get_fignums() == [*figures, figure.number]
    plt.close(figure)


def test_matplotlib_is_needed_only_on_use(comparison, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.convergence(comparison)
