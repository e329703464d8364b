import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from memsolve import networks

EXAMPLE = Path(__file__).parents[2] / "examples" / "gene_networks.py"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def network(network_with):
    return network_with(ab=0.4, ac=0.25, ad=0.1, de=-0.5)


def test_convergence_has_a_line_for_each_system_and_a_colour_for_each_condition(ax):
    network = networks.infer_network(networks.synthetic_expression(genes=6, rng=0)[0], rng=0)
    assert networks.plot_convergence(network, label="one", ax=ax) is ax
    networks.plot_convergence(network.solution, label="two", ax=ax)
    for line, history in zip(ax.lines[:6], network.solution.residuals.T, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), pd.unique(history))
    assert len({line.get_color() for line in ax.lines}) == 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["one", "two"]
    assert ax.get_yscale() == "log"


def test_the_heat_map_shows_the_edges_only(network, ax):
    assert networks.plot_partial_correlations(network, 0.13, ax=ax) is ax
    (image,) = ax.images
    assert sorted(image.get_array().compressed()) == [-0.5, -0.5, 0.25, 0.25, 0.4, 0.4]
    red, _, blue, _ = image.to_rgba(0.4)
    assert blue > red
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abcde")


def test_distributions_count_each_pair_once(network, network_with, ax):
    assert networks.plot_distributions({"x": network, "y": network_with()}, 0.13, ax=ax) is ax
    assert [patch.get_xy()[:, 1].max() for patch in ax.patches] == [6, 10]
    assert [line.get_xdata()[0] for line in ax.lines] == [-0.13, 0.13]


def test_the_interactome_shows_signs_strengths_and_upstream_nodes(network, ax):
    groups = {"a": "X", "c": "X"}
    assert networks.plot_interactome(network, 0.13, groups, upstream=["d"], ax=ax) is ax
    lines, nodes = ax.collections
    labels = {text.get_text(): np.array(text.xy) for text in ax.texts}

    def name(point):
        return min(labels, key=lambda label: np.linalg.norm(labels[label] - point))

    pairs = ["".join(sorted(map(name, arc[[0, -1]]))) for arc in lines.get_segments()]
    is_blue = [blue > red for red, _, blue, _ in lines.get_colors()]
    assert dict(zip(pairs, is_blue, strict=True)) == {"Xb": True, "de": False}
    widths = dict(zip(pairs, lines.get_linewidths(), strict=True))
    assert widths["de"] / widths["Xb"] == pytest.approx(0.5 / 0.4)
    is_dark = nodes.get_facecolors()[:, 0] < 0.5
    assert [name(point) for point in nodes.get_offsets()[is_dark]] == ["d"]


@pytest.mark.parametrize(
    "plot",
    [networks.plot_partial_correlations, networks.plot_distributions, networks.plot_interactome],
)
def test_a_network_without_edges_draws_on_a_new_figure(network_with, plot):
    plt.switch_backend("agg")
    figure = plot(network_with(), 0.13).figure
    figure.canvas.draw()
    assert figure is plt.gcf()
    plt.close(figure)


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)

    def example(*arguments):
        runpy.run_path(str(EXAMPLE))["main"](list(arguments))
        assert Path("gene_networks.png").read_bytes().startswith(b"\x89PNG")
        return capsys.readouterr().out

    return example


def test_the_example_recovers_its_synthetic_edges(example):
    output = example()
    assert "The data are synthetic" in output
    assert "60 of 60 known edges, 0 false" in output
    assert "40 of 40 known edges, 0 false" in output


def test_the_example_takes_tables(example):
    for name, size, lost in [("normal", 3000, 0), ("tumour", 2000, 0.5)]:
        samples, _ = networks.synthetic_expression(8, size, lost=lost, rng=0)
        samples.assign(G9=0).T.to_csv(f"{name}.csv")
    Path("groups.csv").write_text("gene,group,role\nG1,X,upstream\nG2,X,upstream\nG9,Y,upstream\n")
    output = example("normal.csv", "tumour.csv", "--groups", "groups.csv", "--threshold", "0.13")
    assert "normal: <Subsample of 2000 samples" in output
    assert "constant in a condition: G9" in output
    assert "6 lost" in output
    with pytest.raises(SystemExit, match="'TP53'"):
        example("normal.csv", "--genes", "G1", "TP53")
