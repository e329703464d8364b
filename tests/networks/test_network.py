import networkx as nx
import numpy as np
import pandas as pd
import pytest

GROUPS = {"a": "X", "b": "Y", "c": "X", "d": "Y", "unmeasured": "Z"}


@pytest.fixture
def network(network_with):
    return network_with(ab=0.4, ac=0.25, bc=-0.2, ad=0.1, cd=0.13, de=-0.5)


def test_edges_exceed_the_threshold_and_come_strongest_first(network):
    assert network.edges(0.13).to_numpy().tolist() == [
        ["d", "e", -0.5],
        ["a", "b", 0.4],
        ["a", "c", 0.25],
        ["b", "c", -0.2],
    ]


def test_percentile_is_of_magnitudes_without_the_diagonal(network, network_with):
    assert network.percentile(100) == 0.5
    assert network.percentile(90) == pytest.approx(0.41)
    other = network_with(ab=0.42, ac=-0.4)
    assert other.edges(network.percentile(90))["target"].tolist() == ["b"]


@pytest.mark.parametrize("as_groups", [dict, pd.Series])
def test_group_strengths_average_the_edges_only(network, as_groups):
    assert network.group_strengths(0.13, as_groups(GROUPS)).to_numpy().tolist() == [
        ["Y", "e", -0.5, 1],
        ["X", "X", 0.25, 1],
        ["X", "Y", pytest.approx((0.4 - 0.2) / 2), 2],
    ]


def test_no_edges_give_empty_tables_and_a_graph_of_lone_nodes(network):
    assert network.edges(1).shape == (0, 3)
    assert network.group_strengths(1, GROUPS).shape == (0, 4)
    assert list(nx.isolates(network.to_networkx(1, GROUPS))) == ["X", "Y", "e"]


def test_graph_of_genes(network):
    graph = network.to_networkx(0.22, upstream=["b"])
    table = network.partial_correlations
    expected = table.where((table.abs() > 0.22) & (table != 1), 0)
    signed = nx.to_pandas_adjacency(graph, weight="partial_correlation")
    pd.testing.assert_frame_equal(signed, expected)
    pd.testing.assert_frame_equal(nx.to_pandas_adjacency(graph), expected.abs())
    assert [gene for gene, marked in graph.nodes(data="upstream") if marked] == ["b"]


@pytest.mark.parametrize("upstream", [["Y"], ["d"]])
def test_graph_of_groups_survives_graphml(network, upstream, tmp_path):
    nx.write_graphml(network.to_networkx(0.13, GROUPS, upstream=upstream), tmp_path / "graph.xml")
    graph = nx.read_graphml(tmp_path / "graph.xml")
    assert dict(graph.nodes(data="upstream")) == {"X": False, "Y": True, "e": False}
    assert graph.edges["Y", "e"] == {"strength": -0.5, "edge_count": 1, "weight": 0.5}


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda n: n.edges(90), ValueError, r"percentile\(90\)"),
        (lambda n: n.edges(-0.13), ValueError, "magnitude"),
        (lambda n: n.edges(np.nan), ValueError, "magnitude"),
        (lambda n: n.group_strengths(GROUPS, 0.1), TypeError, "threshold must be a number"),
        (lambda n: n.percentile(101), ValueError, "0 to 100"),
        (lambda n: n.group_strengths(0.1, {"A": "X"}), ValueError, "none of the network's genes"),
        (lambda n: n.group_strengths(0.1, {"X": ["a"]}), TypeError, "each gene to one group"),
        (lambda n: n.group_strengths(0.1, pd.DataFrame()), TypeError, "set_index"),
        (lambda n: n.group_strengths(0.1, pd.Series([1, 2], ["a", "a"])), ValueError, "two groups"),
        (lambda n: n.to_networkx(0.1, upstream=["q"]), ValueError, "'q'"),
        (lambda n: n.to_networkx(0.1, upstream="ab"), TypeError, "list of names"),
    ],
)
def test_bad_arguments(network, call, error, message):
    with pytest.raises(error, match=message):
        call(network)
