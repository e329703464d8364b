"""The plots of a verdict, and the example that maps it."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from memsolve import Solver, cost, gallery, plot
from memsolve.crossbar import IdealMemory

EXAMPLE = Path(__file__).parents[1] / "examples" / "payoff_map.py"
A, B = gallery.model_covariance(400), np.ones(400)


@pytest.fixture(scope="module")
def win():
    hardware = cost.Hardware(host=replace(cost.CPU, operation_energy=1e-6))
    return cost.compare(Solver(A, memory=IdealMemory()), B, hardware, solves=4)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_payoff_curves_give_the_gain_and_shade_the_range(win, ax):
    assert plot.payoff(win, ax=ax) is ax
    ours, *theirs, marker = ax.lines
    cheapest = min(line.get_ydata()[0] for line in theirs)
    assert cheapest / ours.get_ydata()[0] == pytest.approx(win.verdict(solves=1).gain)
    assert marker.get_xdata()[0] == 4
    (shade,) = ax.patches
    left, right = ax.transData.inverted().transform(shade.get_window_extent())[:, 0]
    assert (round(left), round(right)) == win.verdict().winning_solves
    assert "memory wins" in ax.get_title()


def test_the_breakdown_marks_the_two_costs_of_the_verdict(win, ax):
    ours, theirs = (line.get_xdata()[0] for line in plot.cost_breakdown(win, ax=ax).lines)
    assert theirs / ours == pytest.approx(win.gain)
    assert win.verdict().rival in ax.get_title().replace("\n", " ")


@pytest.mark.parametrize("draw", [plot.payoff, plot.cost_breakdown])
def test_a_failure_is_drawn_as_one(draw, ax):
    draw(
        cost.compare(Solver(A[:9, :9], rng=0), B[:9], maxiter=0), ax=ax
    ).figure.draw_without_rendering()
    assert "failed" in ax.get_title()


@pytest.mark.parametrize("draw", [plot.payoff, plot.cost_breakdown])
def test_a_projection_is_labelled_and_fits_a_journals_column(draw, win):
    figure = Figure((3.5, 4.5), layout="constrained")
    ax = draw(win.projected(10**5), ax=figure.subplots())
    figure.draw_without_rendering()
    assert ax.get_title().startswith("Projected to n = 100,000")
    for part in (ax.title, ax.get_legend(), ax.xaxis.label):
        box = part.get_window_extent()
        assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert ax.get_position().width > 0.45


def test_labels_appear_as_typed(win, ax):
    labels = ["$x_$", "_ctrl"]
    for label in labels:
        plot.convergence(win.solution, label=label, ax=ax)
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().texts] == labels


def test_the_example_saves_its_map_and_outlines_the_wins(tmp_path, monkeypatch, capsys):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["payoff_map.py", "--quick"])
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert capsys.readouterr().out.count("Projected") == 1
    assert (tmp_path / "payoff_map.png").read_bytes().startswith(b"\x89PNG")

    gains = np.full((7, 7), 0.5)
    gains[0, 6] = 2
    _, *lines = example["draw"](gains).axes[0].collections
    edges = [segment.tolist() for line in lines for segment in line.get_segments()]
    assert edges == [[[6, 1], [7, 1]], [[6, 0], [6, 1]]]
    plt.close("all")
