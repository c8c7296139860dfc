"""The level of the open water around each place, against which a shadow on water is judged."""

import numpy as np
from scipy import ndimage

from cloudstac.kernels.arrays import BoolImage, FloatImage

LATTICE = 8  # pixels between samples
_FEWEST = 0.02  # of the samples around: a pond has no open water to be compared with


def mean_around(samples: FloatImage, where: BoolImage, side: int) -> FloatImage:
    """The mean of the chosen samples in a square of this side; NaN where it holds too few."""
    share = ndimage.uniform_filter(where.astype(np.float32), side, mode="constant")
    total = ndimage.uniform_filter(np.where(where, samples, 0), side, mode="constant")
    return np.where(share > _FEWEST, total / np.maximum(share, _FEWEST), np.nan)
