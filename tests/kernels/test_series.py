import numpy as np
import pytest
from scipy import ndimage

from cloudstac.kernels import series


@pytest.mark.parametrize("shape", [(30, 41), (3, 2), (1, 20)])
def test_square_sums_match_scipy(shape):
    image = np.random.default_rng(0).integers(0, 2**16, shape).astype(np.uint16)
    expected = ndimage.correlate(image.astype(np.int64), np.ones((15, 15), int), mode="constant")
    np.testing.assert_array_equal(series.square_sums(image, 7), expected)


def test_steps_match_numpy():
    image = np.random.default_rng(0).integers(0, 2**16, (9, 11))
    expected = np.abs(np.diff(image, axis=0, append=image[-1:])) + np.abs(np.diff(image, append=image[:, -1:]))
    np.testing.assert_array_equal(series.steps(image.astype(np.uint16)), expected)
