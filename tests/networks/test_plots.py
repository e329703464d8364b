import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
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


def test_the_example_expands_the_home_folder(example, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    networks.synthetic_expression(6, 200, rng=0)[0].to_csv("$x_$.csv")
    assert str(tmp_path) in example("~/$x_$.csv", "--output=~/gene_networks.png")


def test_a_reference_colours_the_edges_by_their_change(network, network_with, ax):
    other = network_with("edcba", ab=0.4, ac=-0.25, be=0.3, bd=0.3)
    networks.plot_interactome(other, 0.13, reference=network, ax=ax)
    legend = ax.get_legend()
    entries = [text.get_text() for text in legend.get_texts()]
    assert entries == ["1 kept", "1 lost", "2 gained", "1 reversed"]
    kept, lost, gained, flipped = (to_hex(line.get_color()) for line in legend.get_lines())
    lines = ax.collections[0]
    assert list(map(to_hex, lines.get_colors())) == [kept, lost, gained, gained, flipped]
    np.testing.assert_allclose(lines.get_linewidths(), 7 * np.array([0.4, 0.5, 0.3, 0.3, 0.25]))
    with pytest.raises(ValueError, match="Only one of the networks has the genes 'e'"):
        networks.plot_interactome(network_with("abcd"), 0.13, reference=network, ax=ax)


NAMES = ["$x_$", "_ctrl", r"a\$b", "TP53, " + "a long description " * 6]


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("plot", ["convergence", "distributions", "heat map", "interactome"])
def test_names_appear_as_typed_and_inside_the_figure(plot, own_axes):
    plt.switch_backend("agg")
    samples = networks.synthetic_expression(genes=4, samples=100, rng=0)[0].set_axis(NAMES, axis=1)
    network = networks.infer_network(samples, rng=0)
    ax = plt.subplots()[1] if own_axes else None
    if plot == "convergence":
        for name in NAMES:
            ax = networks.plot_convergence(network, label=name, ax=ax)
        texts = ax.get_legend().get_texts()
    elif plot == "distributions":
        ax = networks.plot_distributions(dict.fromkeys(NAMES, network), ax=ax)
        texts = ax.get_legend().get_texts()
    elif plot == "heat map":
        ax = networks.plot_partial_correlations(network, ax=ax)
        texts = ax.get_xticklabels() + ax.get_yticklabels()
    else:
        ax = networks.plot_interactome(network, 0.13, ax=ax)
        texts = ax.texts
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    assert {text.get_text() for text in texts} == set(NAMES)
    for text in texts:
        assert not text.get_parse_math()
        assert ax.figure.bbox.count_contains(text.get_window_extent().corners()) == 4
