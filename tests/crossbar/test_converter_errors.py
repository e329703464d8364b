"""The noise and the bow of a tile's ADCs, measured in steps as a laboratory would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from memsolve.crossbar import PCMDevice, Tile

A = np.random.default_rng(0).normal(size=(200, 64))


def errors_in_steps(transposed=False, **options):
    """Return the converted sums and their errors, with the line gains taken out."""
    tile = Tile(PCMDevice.ideal(), wire_resistance=0, dac_bits=None, rng=0, **options)
    trim, span = tile.program(A.T if transposed else A)._trim, 50 / np.abs(A).max()
    before, after, full_scale = trim.column_gains, trim.row_gains, trim.adc_range
    if transposed:
        before, after, full_scale = after, before, trim.transposed_adc_range
    inputs = np.random.default_rng(1).uniform(-0.3, 0.3, (64, 300))
    inputs[0] = 1
    found = (tile.T if transposed else tile) @ (inputs / before[:, None]) / after[:, None]
    step = full_scale / 127 / span
    return found / step, (found - A @ inputs) / step


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("noise", [0, 0.5, 2])
def test_noise_adds_to_the_rounding(noise, transposed):
    codes, errors = errors_in_steps(transposed, adc_noise=noise)
    assert_allclose(codes, np.rint(codes), atol=1e-3)
    assert errors.std() == pytest.approx(np.hypot(noise, 12**-0.5), rel=0.02)


def test_each_converter_has_a_fixed_bow_within_its_bound():
    codes, errors = errors_in_steps(adc_nonlinearity=4)
    assert 2.5 < np.abs(errors).max() <= 4.501
    share = np.abs(codes - errors) / 127
    bow = 4 * share * (1 - share) * (codes > errors)
    depths = (bow * errors).sum(axis=1) / (bow * bow).sum(axis=1)
    assert depths.std() == pytest.approx(4 / np.sqrt(3), rel=0.15)
    assert (errors - depths[:, None] * bow)[codes > errors].std() < 0.3


def test_the_bow_is_the_same_in_each_read_and_the_noise_is_not():
    bowed, noisy = (
        Tile(PCMDevice.ideal(), rng=0, **{name: 2}).program(A)
        for name in ("adc_nonlinearity", "adc_noise")
    )
    assert_array_equal(bowed @ A[0], bowed @ A[0])
    assert (noisy @ A[0] != noisy @ A[0]).mean() > 0.7


@pytest.mark.parametrize("name", ["adc_noise", "adc_nonlinearity"])
@pytest.mark.parametrize(("value", "bits"), [(-1, 8), (np.nan, 8), (300, 8), (1, None)])
def test_bad_errors_are_named(name, value, bits):
    with pytest.raises(ValueError, match=name):
        Tile(adc_bits=bits, **{name: value})
