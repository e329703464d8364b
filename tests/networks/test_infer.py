import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse

from memsolve.crossbar import ComputationalMemory, PCMCrossbar
from memsolve.networks import InferenceError, infer_network, synthetic_expression
from memsolve.solvers import GMRES

PAPER = {
    "scaling": "jacobi",
    "outer": "refinement",
    "inner": GMRES(steps=5),
    "rtol": 0,
    "atol": 1e-3,
}


@pytest.fixture
def samples():
    return synthetic_expression(genes=8, samples=60, rng=0)[0]


def by_regression(samples):
    """Partial correlations by their definition: correlate what the other genes leave over."""
    values = np.asarray(samples)
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    result = np.eye(values.shape[1])
    for i, j in itertools.combinations(range(len(result)), 2):
        others, pair = np.delete(values, [i, j], axis=1), values[:, [i, j]]
        left_over = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        result[i, j] = result[j, i] = np.corrcoef(left_over.T)[0, 1]
    return result


def signed_pairs(edges):
    return set(zip(edges.source, edges.target, np.sign(edges.partial_correlation), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_skewed_counts_of_very_different_size(seed):
    rng = np.random.default_rng(seed)
    means = np.logspace(-1, 5, 12) * rng.lognormal(size=(200, 1)) * rng.lognormal(size=(200, 12))
    counts = rng.poisson(means)
    network = infer_network(counts, rng=seed)
    np.testing.assert_allclose(network.partial_correlations, by_regression(counts), atol=1e-8)
    np.testing.assert_allclose(network.precision, np.linalg.inv(np.cov(counts.T)), rtol=1e-6)
    assert network.precision.index.tolist() == list(range(12))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lost", [0, 0.5])
def test_the_known_edges_of_a_synthetic_network_are_recovered(seed, lost):
    samples, true_edges = synthetic_expression(lost=lost, rng=seed)
    assert len(true_edges) == 60 * (1 - lost)
    assert signed_pairs(infer_network(samples, rng=seed).edges(0.13)) == signed_pairs(true_edges)


def test_labels_symmetry_and_untouched_input(samples):
    original = samples.copy()
    network = infer_network(samples, rng=0)
    pd.testing.assert_frame_equal(samples, original, check_exact=True)
    for table in (network.precision, network.partial_correlations):
        pd.testing.assert_index_equal(table.index, samples.columns)
        pd.testing.assert_frame_equal(table, table.T, check_exact=True)
    assert (np.diag(network.partial_correlations) == 1).all()
    assert repr(network) == "<Network of 8 genes from 60 samples, shrinkage 0>"


def test_a_seed_repeats_the_run(samples):
    first, second = (infer_network(samples, rng=1).solution.residuals for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_the_memory_is_programmed_once_and_products_are_batched(samples):
    class Recording(ComputationalMemory):
        programmed = widest = 0

        def _program(self, matrix):
            self.stored = matrix
            self.programmed += 1

        def _matvec(self, vector):
            return self.stored @ vector

        def _matmat(self, vectors):
            self.widest = max(self.widest, vectors.shape[1])
            return self.stored @ vectors

    memory = Recording()
    infer_network(samples, memory=memory)
    assert (memory.programmed, memory.widest) == (1, 8)


def test_progress(samples, capsys):
    infer_network(samples, rng=0)
    assert capsys.readouterr().err == ""
    infer_network(samples, rng=0, progress=True)
    assert "100%" in capsys.readouterr().err


def test_many_genes_get_a_parallel_readout_and_a_progress_bar(capsys):
    samples, _ = synthetic_expression(genes=300, rng=0)
    by_default = infer_network(samples, rtol=1e-3, rng=0)
    assert "solving" in capsys.readouterr().err
    memory = PCMCrossbar(readout="parallel", rng=0)
    explicit = infer_network(samples, rtol=1e-3, memory=memory, progress=False)
    np.testing.assert_array_equal(by_default.solution.x, explicit.solution.x)
    assert capsys.readouterr().err == ""


def test_the_raw_covariance_gives_the_same_units(samples):
    moderate = samples / samples.std() * np.arange(1, 9)
    network = infer_network(moderate, standardize=False, rng=0)
    np.testing.assert_allclose(network.precision, np.linalg.inv(moderate.cov()), atol=1e-8)
    np.testing.assert_allclose(network.solution.x, network.precision, atol=1e-8)


def test_the_papers_settings_work_on_standardised_genes():
    samples, true_edges = synthetic_expression(genes=12, rng=0)
    network = infer_network(samples, memory=PCMCrossbar(devices_per_element=4, rng=0), **PAPER)
    assert signed_pairs(network.edges(0.13)) == signed_pairs(true_edges)


def test_the_papers_settings_give_no_network_on_raw_counts(samples):
    counts = samples / samples.std() * np.logspace(-4, 4, 8)
    with pytest.raises(InferenceError, match="standardize=True"):
        infer_network(counts, standardize=False, maxiter=30, rng=0, **PAPER)


def test_a_failed_solve_is_an_error_that_carries_the_solution(samples):
    with pytest.raises(InferenceError, match=r"^8 of 8 systems did not converge.*'G1'") as caught:
        infer_network(samples, maxiter=1, rng=0)
    error = pickle.loads(pickle.dumps(caught.value))
    assert not error.solution.converged
    assert error.solution.status.message in str(error)


def test_a_failed_solve_names_nearly_collinear_genes(samples):
    noise = np.random.default_rng(0).normal(size=len(samples))
    samples["twin"] = samples["G2"] + 1e-3 * samples["G2"].std() * noise
    with pytest.raises(InferenceError, match="nearly collinear: 'G2', 'twin'"):
        infer_network(samples, maxiter=1, rng=0)


def test_a_tolerance_that_any_answer_meets_gives_no_network(samples):
    with pytest.raises(InferenceError, match="too loose"):
        infer_network(samples, atol=2, rng=0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.assign(G3=0.1, G5=0), "Constant genes.*'G3', 'G5'.*drop"),
        (lambda x: x.assign(G3=x.G3 / x.G3.sum() * x.G3.sum() / x.G3), "Constant genes.*'G3'"),
        (lambda x: x.assign(G2=x.G2.shift(2)), "Missing.*'G2', in 2 of 60.*dropna"),
        (lambda x: x.assign(G2=x.G2.shift().astype("Float64")), "Missing.*'G2'"),
        (lambda x: np.ma.masked_equal(x.to_numpy(), x.iloc[0, 3]), "Missing.*'3'"),
        (lambda x: x.assign(G4=-np.inf), "Infinite.*'G4'.*log1p"),
        (lambda x: x.rename(columns={"G2": "G1"}), "Duplicate genes: 'G1'.*groupby"),
        (lambda x: x.assign(G8=3 * x.G1 + 1), r"Collinear.*: 'G1', 'G8' \(.*shrinkage"),
        (lambda x: x.assign(G8=x.G1 / x.G1.std() - x.G2 / x.G2.std()), "'G1', 'G2', 'G8' "),
        (lambda x: x.head(8), "8 genes.*there are 8.*shrinkage"),
        (lambda x: x.T, r"samples\.T"),
        (lambda x: x.head(2), "at least 3 samples"),
        (lambda x: x[["G1"]], "2 genes"),
        (lambda x: x["G1"], r"shape \(60,\)"),
    ],
)
def test_bad_data_are_named_with_the_way_out(samples, spoil, message):
    with pytest.raises(ValueError, match=message):
        infer_network(spoil(samples))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.reset_index(), "'sample' do not hold real numbers"),
        (lambda x: x.assign(G1=1j), "'G1' do not hold real numbers"),
        (lambda x: "table.tsv", "read_expression"),
        (scipy.sparse.csr_array, "toarray"),
    ],
)
def test_data_of_the_wrong_type(samples, spoil, message):
    with pytest.raises(TypeError, match=message):
        infer_network(spoil(samples))


def test_dropping_the_suggested_genes_cures_collinearity(samples):
    spoilt = samples.assign(A=2 * samples.G1, B=samples.G4 + samples.G5)
    with pytest.raises(ValueError, match="would do") as caught:
        infer_network(spoilt)
    advice = str(caught.value).partition("dropping")[2].partition("would do")[0]
    suggested = [gene for gene in spoilt if repr(gene) in advice]
    assert len(suggested) == 2
    assert infer_network(spoilt.drop(columns=suggested), rng=0).solution.converged


@pytest.mark.parametrize("spoil", [lambda x: x.head(6), lambda x: x.assign(G8=2 * x.G1)])
@pytest.mark.parametrize("shrinkage", [0.2, "auto"])
def test_shrinkage_solves_what_is_singular(samples, spoil, shrinkage):
    singular = spoil(samples)
    network = infer_network(singular, shrinkage=shrinkage, rng=0)
    assert network.shrinkage == shrinkage or (shrinkage == "auto" and network.shrinkage > 0)
    covariance = singular.cov().to_numpy()
    shrunk = covariance + network.shrinkage * (np.diag(np.diag(covariance)) - covariance)
    np.testing.assert_allclose(network.precision, np.linalg.inv(shrunk), rtol=1e-6)


def test_automatic_shrinkage_follows_the_published_formula(samples):
    scores = ((samples - samples.mean()) / samples.std()).to_numpy()
    n, variances, squares = len(scores), [], []
    for first, second in itertools.combinations(scores.T, 2):
        products = first * second
        variances.append(n / (n - 1) ** 3 * np.sum((products - products.mean()) ** 2))
        squares.append(np.corrcoef(first, second)[0, 1] ** 2)
    network = infer_network(samples, shrinkage="auto", rng=0)
    assert network.shrinkage == pytest.approx(sum(variances) / sum(squares))


def test_uncorrelated_genes_have_no_edges():
    design = list(itertools.product([0, 1], repeat=3))
    network = infer_network(design, shrinkage="auto", rng=0)
    assert network.shrinkage == 1
    assert network.edges(0).empty


@pytest.mark.parametrize("shrinkage", [-0.1, 1.1, np.nan, True, None, "ledoit"])
def test_bad_shrinkage(samples, shrinkage):
    with pytest.raises(ValueError, match="shrinkage must be"):
        infer_network(samples, shrinkage=shrinkage)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_chosen_shrinkage_can_be_passed_back(correlated):
    # The columns of a Hadamard matrix have no correlation at all.
    values = scipy.linalg.hadamard(16)[:, 1:5] + correlated * np.arange(16)[:, np.newaxis]
    chosen = infer_network(values, shrinkage="auto", rng=0)
    assert (chosen.shrinkage < 1) == correlated
    again = infer_network(values, shrinkage=chosen.shrinkage, rng=0)
    pd.testing.assert_frame_equal(again.precision, chosen.precision, check_exact=True)


@pytest.mark.parametrize("value", ["no", 0, None])
def test_standardize_must_be_a_bool(value):
    with pytest.raises(TypeError, match="standardize must be True or False"):
        infer_network(np.eye(3), standardize=value)
