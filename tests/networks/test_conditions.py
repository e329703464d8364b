import numpy as np
import pandas as pd
import pytest
import scipy.stats

from memsolve.networks import compare_networks, subsample, synthetic_expression


@pytest.fixture
def samples():
    return synthetic_expression(genes=5, samples=300, rng=0)[0]


def test_a_draw_is_distinct_rows_in_order_and_repeats_with_its_seed(samples):
    drawn = subsample(samples, 200, rng=0).samples
    pd.testing.assert_frame_equal(drawn, samples[samples.index.isin(drawn.index)])
    assert len(drawn) == 200
    assert drawn.equals(subsample(samples, 200, rng=0).samples)
    assert not drawn.equals(subsample(samples, 200, rng=1).samples)


def test_statistics_and_bonferroni_correction(samples):
    result = subsample(samples, 200, rng=0)
    for gene, test in result.tests.iterrows():
        drawn, whole = result.samples[gene], samples[gene]
        gap = max(abs((drawn <= value).mean() - (whole <= value).mean()) for value in whole)
        assert test["statistic"] == pytest.approx(gap)
        assert test["p_value"] == pytest.approx(scipy.stats.ks_2samp(drawn, whole).pvalue)


def test_a_biased_draw_is_flagged_and_announced():
    drawn = subsample(np.zeros((400, 1)), 40, rng=0).samples.index
    table = pd.DataFrame({"fair": np.ones(400), "biased": np.arange(400.0)})
    table.loc[drawn, "biased"] += 1000
    with pytest.warns(UserWarning, match="differs from the samples in 'biased' "):
        tests = subsample(table, 40, rng=0).tests
    assert tests["differs"].to_dict() == {"fair": False, "biased": True}
    assert tests["corrected_p_value"].tolist() == [1, 2 * tests.loc["biased", "p_value"]]


def test_genes_that_become_constant_are_listed():
    # Each gene is expressed in one sample only.
    result = subsample(np.eye(10), 6, rng=0)
    assert result.constant_genes == sorted(set(range(10)) - set(result.samples.index))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"size": 301}, ValueError, "301 of 300"),
        ({"size": 0}, ValueError, "0 of 300"),
        ({"size": 0.5}, TypeError, "number of samples"),
        ({"size": 10, "alpha": 5}, ValueError, "alpha"),
    ],
)
def test_bad_draws(samples, options, error, message):
    with pytest.raises(error, match=message):
        subsample(samples, **options)


def test_comparison_matches_genes_by_name(network_with):
    reference = network_with(ab=0.5, ac=0.375, ad=0.25, be=0.125)
    other = network_with("edcba", ab=0.375, ac=0.125, ad=-0.25, be=-0.125, cd=0.375)
    assert compare_networks(reference, other, 0.2).to_numpy().tolist() == [
        ["a", "d", 0.25, -0.25, -0.5, "reversed"],
        ["c", "d", 0.0, 0.375, 0.375, "gained"],
        ["a", "c", 0.375, 0.125, -0.25, "lost"],
        ["a", "b", 0.5, 0.375, -0.125, "kept"],
    ]


def test_networks_of_different_genes_cannot_be_compared(network_with):
    with pytest.raises(ValueError, match="genes 'c', 'x'"):
        compare_networks(network_with("abc"), network_with("abx"), 0.1)


def test_results_refuse_assignments(network_with):
    for result in [network_with(), subsample(np.arange(20).reshape(10, 2), 5, rng=0)]:
        for name in [*vars(result), "threshold"]:
            with pytest.raises(AttributeError):
                setattr(result, name, 0.5)
