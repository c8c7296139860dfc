"""Sections 3.2.1 and 3.2.2: monthly composites, and the cloud-free reference made from a year of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cloudstac.detectors.base import Reference
from cloudstac.detectors.spectra import is_water, normalised_difference
from cloudstac.detectors.temporal.thresholds import Thresholds
from cloudstac.kernels.arrays import Array, BoolImage, Counts
from cloudstac.kernels.blocks import each_strip, parallel, with_halo
from cloudstac.kernels.morphology import dilate
from cloudstac.kernels.series import lower_median, rebuild
from cloudstac.scene.bands import LEVELS, Band, Bands
from cloudstac.scene.metadata import FOUR_BANDS

STEP = 0.0005  # reflectance per count in a composite
DAY = 4  # the layer after the four bands: the day of the month, or 0 where nothing was seen
LAYERS = 5
READ_ROWS = 256
_TABLE = (np.arange(LEVELS) * STEP).astype(np.float32)


def has_cloud_colour(red: Array, nir: Array) -> BoolImage:
    """Snow is darker in the near infrared than in red, and cloud is not."""
    return nir > 0.99 * red


def fold(composite: Counts, scene: Bands, day: int) -> None:
    """Eq. 4: keep the greener observation, but over water the one that is darker in blue."""

    def strip(rows: slice) -> None:
        old = composite[:, rows]
        new = np.empty_like(old)
        new[:DAY], new[DAY] = np.clip(scene.stack(FOUR_BANDS, rows) / STEP + 0.5, 0, LEVELS - 1), day
        old_merit, new_merit = _merit(old), _merit(new)
        better = (old[DAY] == 0) | (new_merit > old_merit) | ((new_merit == old_merit) & (day < old[DAY]))
        old += (scene.valid[rows] & better) * (new - old)

    each_strip(strip, scene.shape)


def _merit(layers: Counts) -> Array:
    """One scale for all observations, so that the order in which scenes arrive does not matter.

    Water ranks above cloud, whose NDVI is higher, and below soil and leaves: what is land on another
    date was not water but shadow. Snow too has a lower NDVI than cloud, so the paper's rule would fill
    snowfields with cloud: it ranks by its drop from red to near infrared, which both cloud and
    shadow lessen. Darkness breaks the near ties between cloud and rock.
    """
    blue, _, red, nir = layers[:DAY] * np.float32(STEP)
    ndvi = normalised_difference(nir, red)
    merit: Array = ndvi - 0.2 * np.maximum(blue, red)  # blue may be saturated
    merit += ((ndvi < -0.03) & (blue > 0.25)) * (0.04 + red - nir - merit)
    merit += is_water(ndvi, nir) * (0.08 - 0.1 * blue - merit)  # eq. 5
    return merit


@dataclass(frozen=True, slots=True)
class Month:
    offset: int  # months after the scene's own
    first_day: int  # of this month, in days after the scene
    read: Callable[[slice], Counts]


def build_reference(months: Sequence[Month], scene: Bands, limits: Thresholds) -> Reference:
    """The scene's own month where that is free of cloud, and elsewhere rebuilt from the other months."""
    counts, days = np.zeros((DAY, *scene.shape), np.uint16), np.zeros(scene.shape, np.uint8)
    valid = np.zeros(scene.shape, bool)
    offsets, first_days = np.array([(month.offset, month.first_day) for month in months]).T

    def strip(rows: slice) -> None:
        wide, inner = with_halo(rows, limits.residual_margin, scene.shape[0])
        series = np.empty((len(months), LAYERS, wide.stop - wide.start, scene.shape[1]), np.uint16)
        for layers, month in zip(series, months, strict=True):
            layers[:] = month.read(wide)
        seen = series[:, DAY] > 0
        median = lower_median(series[:, 0], seen)
        usable, agreeing = np.empty_like(seen), np.zeros(median.shape, np.uint8)
        for n, layers in enumerate(series):
            away = np.abs(layers[0].astype(np.int32) - median)
            residual = seen[n] & (away >= limits.residual_cloud / STEP)  # eq. 6, and its like for shadow
            agreeing += seen[n] & (away < (limits.snow_light - 1) / 2 * median.astype(np.float32))
            # Widening is for thin edges. It must not take away the month that is the median itself.
            usable[n] = seen[n] & ~(dilate(residual, limits.residual_margin) & (layers[0] != median))
        rebuild(series[:, :, inner], usable[:, inner], offsets, first_days, counts[:, rows], days[rows])
        # White ground that has cloud's colour and never looks the same twice is cloud that never lifted.
        number, (blue, _, red, nir) = seen.sum(axis=0, dtype=np.uint8)[inner], counts[:, rows] * np.float32(STEP)
        unsteady = (blue > limits.snow_blue) & (2 * agreeing[inner] <= number)
        valid[rows] = (number >= min(2, len(months))) & ~(unsteady & has_cloud_colour(red, nir))

    parallel(strip, [slice(start, min(start + READ_ROWS, len(days))) for start in range(0, len(days), READ_ROWS)])
    bands = {name: Band(layer, _TABLE) for name, layer in zip(FOUR_BANDS, counts, strict=True)}
    return Reference(Bands(bands, valid, scene.geometry), days)
