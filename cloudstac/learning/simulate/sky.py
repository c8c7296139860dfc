"""Clouds as fields of optical depth, their shadows, and what a sensor sees through them."""

import numpy as np
from scipy import ndimage

from cloudstac.kernels.arrays import FloatImage
from cloudstac.learning.simulate.ground import PATH
from cloudstac.learning.simulate.noise import fractal

CLOUD_DEPTH = 1.0  # the optical depth from which the truth says cloud
_DIRECT_LIGHT = np.array([0.62, 0.70, 0.76, 0.82, 0.88, 0.88], np.float32)[:, None, None]


def cloud_field(
    shape: tuple[int, ...],
    rng: np.random.Generator,
    cover: float,
    size: float,
    thickness: float = 25.0,
    smoothness: float = 2.0,
) -> FloatImage:
    """Optical depth that is above zero over a `cover` share, and rises to about `thickness`."""
    if cover <= 0:
        return np.zeros(shape, np.float32)
    field = fractal(shape, rng, size, smoothness)
    edge = np.quantile(field, cover := 1 - min(cover, 1.0)) - (0.5 if cover == 0 else 0)
    depth: FloatImage = thickness * np.tanh(np.maximum(field - edge, 0) ** 1.2)
    return depth.astype(np.float32)


def cast(depth: FloatImage, step: FloatImage, height: float | FloatImage) -> FloatImage:
    """The depth on each ground pixel's ray to the sun. `height` is the cloud's above that pixel."""
    rows, columns = np.indices(depth.shape)
    shade: FloatImage = ndimage.map_coordinates(depth, [rows - step[0] * height, columns - step[1] * height], order=1)
    return shade


def seen_through(
    ground: FloatImage, depth: FloatImage, shade: FloatImage, ice: float = 0.2, relief: float | FloatImage = 1.0
) -> FloatImage:
    """Six bands by a two-stream layer. Ice absorbs SWIR; `relief` lights and shades the cloud's top."""
    albedo = depth / (depth + 9)
    swir_ceiling = np.array([1, 1, 1, 1, 0.75 - 0.52 * ice, 0.52 - 0.3 * ice], np.float32)[:, None, None]
    tint = np.array([1, 0.98, 1, 1.04, 1.05 - 0.3 * ice, 0.98 - 0.2 * ice], np.float32)[:, None, None]
    cloud = tint * albedo / (1 + albedo * (1 / swir_ceiling - 1))
    light = 1 - _DIRECT_LIGHT * (1 - np.exp(-shade / 2.5))
    passed = (1 - albedo) ** np.array([1, 1, 1, 1, 1.4, 1.7], np.float32)[:, None, None]
    below = (ground - PATH) * light * passed / (1 - cloud * np.minimum(ground, 0.9))
    return np.asarray(PATH * (1 - albedo) + cloud * relief + below, np.float32)
