"""The network's shadows, held against the sun: each needs a cloud to cast it, in the image or beyond its edge."""

import numpy as np
from scipy import ndimage

from cloudstac.detectors.base import by_strip
from cloudstac.detectors.ensemble.thresholds import Thresholds
from cloudstac.detectors.tiles import CERTAIN
from cloudstac.kernels import sunward
from cloudstac.kernels.arrays import BoolImage, Counts, FloatImage
from cloudstac.kernels.blocks import with_halo
from cloudstac.kernels.morphology import dilate
from cloudstac.kernels.objects import Objects
from cloudstac.progress import stage
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import VISIBLE

_SAMPLES = 32  # pixels of a shadow that stand for it
_STRIDE, _MOST_STEPS = 2, 200  # pixels along a ray; a low sun stretches the steps, not the time
_CLOUDLESS = 0.005  # of the image
_LATTICE, _AROUND = 8, 31  # open water is sampled every so many pixels, over a square of so many samples


def find_shadow(likelihood: Counts, cloud: BoolImage, water: BoolImage, bands: Bands, limits: Thresholds) -> BoolImage:
    def above(probability: float) -> BoolImage:
        least = int(probability * CERTAIN)
        return by_strip(lambda rows: (likelihood[rows] > least) & possible[rows], bands.shape)

    possible = bands.valid & ~cloud
    possible &= ~_open_water(above(limits.shadow_probability * limits.matched_shadow), water & possible, bands, limits)
    geometry, shadow = bands.geometry, above(limits.shadow_probability)
    if not geometry.has_sun:
        return shadow
    stage("shadow")
    # A cloud in the right place makes up for some of the network's doubt.
    objects = Objects.of(above(limits.shadow_probability * limits.matched_shadow))
    sky = dilate(cloud).view(np.uint8)
    sky[~bands.valid] = sunward.UNSEEN
    parallax = geometry.parallax[:, 0] + objects.centre @ geometry.parallax[:, 1:].T
    steps = np.ascontiguousarray(-geometry.shadow_step - parallax)
    length = np.hypot(*geometry.shadow_step) * (limits.highest_cloud - limits.lowest_cloud)
    heights = np.linspace(limits.lowest_cloud, limits.highest_cloud, int(np.clip(length / _STRIDE, 16, _MOST_STEPS)))
    match, leaves = sunward.look(sky, *objects.sample(_SAMPLES), steps, heights, limits.shadow_match)

    cast = (match >= limits.shadow_match) & (objects.share(shadow) > 0)
    beyond = leaves <= limits.unseen_cloud
    if np.count_nonzero(cloud) < _CLOUDLESS * np.count_nonzero(bands.valid):  # then cloud just outside is unlikely too
        beyond &= objects.share(above(limits.lone_shadow_probability)) > 0.5
    shadow &= objects.mask(beyond)
    objects.paint(cast, shadow)
    return shadow


def _open_water(dark: BoolImage, water: BoolImage, bands: Bands, limits: Thresholds) -> BoolImage:
    """Water that looks just like the open water around it. The network takes such water near a cloud for shadow."""
    lattice = np.s_[::_LATTICE, ::_LATTICE]
    sunlit = (water[lattice] & ~dark[lattice]).astype(np.float32)
    share = ndimage.uniform_filter(sunlit, _AROUND, mode="constant")

    def around(values: FloatImage) -> FloatImage:
        total = ndimage.uniform_filter(np.where(sunlit, values, 0), _AROUND, mode="constant")
        return np.where(share > 0.02, total / np.maximum(share, 0.02), np.nan)

    visible, nir = around(bands.stack(VISIBLE, lattice).sum(axis=0)), around(bands.values("nir", lattice))

    def strip(rows: slice) -> BoolImage:
        if not (water[rows] & dark[rows]).any():
            return np.zeros_like(water[rows])
        wide, inner = with_halo(rows, 1, bands.shape[0])
        cells = np.ix_(np.arange(rows.start, rows.stop) // _LATTICE, np.arange(bands.shape[1]) // _LATTICE)
        brightness = ndimage.uniform_filter(bands.stack(VISIBLE, wide).sum(axis=0), 3)[inner]
        as_bright = brightness > (1 - limits.shadow_on_water) * visible[cells]
        # Shaded land passes the water test too, but keeps more of its near infrared.
        plain: BoolImage = water[rows] & as_bright & (bands.values("nir", rows) < nir[cells] + limits.land_nir)
        return plain

    return by_strip(strip, bands.shape)
