import numpy as np
import pytest

from fastrare.learning.process import gaussian, matern

SQUARES = np.exp(np.random.default_rng(0).uniform(-40, np.log(200), (101, 37)))


def test_the_gaussian_kernel_is_right_to_rounding():
    values, _ = gaussian(SQUARES.copy(), False)
    np.testing.assert_allclose(values, np.exp(-SQUARES / 2), rtol=5e-16)


@pytest.mark.parametrize("order", "CF")
def test_the_matern_kernel_and_its_slopes_are_right_to_rounding(order):
    distances = np.sqrt(5 * SQUARES)
    values, slopes = matern(SQUARES.copy(order), True)
    expected = (1 + distances + distances**2 / 3) * np.exp(-distances)
    np.testing.assert_allclose(values, expected, rtol=2e-15)
    np.testing.assert_allclose(slopes, 5 / 3 * (1 + distances) * np.exp(-distances), rtol=2e-15)


@pytest.mark.parametrize("kernel", [gaussian, matern])
def test_distances_at_the_extremes(kernel):
    rounded_below, zero, far, undefined = kernel(np.array([-1e-14, 0, 1e8, np.nan]), False)[0]
    assert rounded_below == zero == 1
    assert 0 < far < 1e-30
    assert np.isnan(undefined)
