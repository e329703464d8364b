import numpy as np
import pandas as pd
import pytest

from memsolve.networks import synthetic_expression


@pytest.mark.parametrize("genes", [4, 5, 9])
def test_the_samples_have_the_partial_correlations_that_the_edges_state(genes):
    count = 100_000
    samples, edges = synthetic_expression(genes, count, rng=0)
    stated = pd.DataFrame(np.eye(genes), samples.columns, samples.columns)
    for source, target, value in edges.itertuples(index=False):
        stated.loc[source, target] = stated.loc[target, source] = -value
    precision = np.linalg.inv(samples.corr())
    scale = np.sqrt(np.diag(precision))
    np.testing.assert_allclose(precision / np.outer(scale, scale), stated, atol=5 / np.sqrt(count))
    assert len(edges.drop_duplicates(["source", "target"])) == 3 * genes // 2


def test_a_second_condition_loses_edges_and_has_samples_of_its_own():
    samples, edges = synthetic_expression(rng=0)
    other_samples, other_edges = synthetic_expression(lost=0.25, rng=0)
    assert len(other_edges.merge(edges)) == len(other_edges) == 45
    assert samples.corrwith(other_samples).abs().max() < 5 / np.sqrt(len(samples))


@pytest.mark.parametrize("options", [{"genes": 3}, {"samples": 0}, {"genes": 4.5}, {"lost": 30}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        synthetic_expression(**options)
