"""Simulated cloud with ray-cast shadows over the real Himalayan DEM."""

import numpy as np
import rasterio

from cloudstac.detectors import fmask
from cloudstac.detectors.base import Aids, Elevation
from cloudstac.learning.simulate.scenes import simulate
from cloudstac.scene.bands import Bands
from cloudstac.scene.classes import SHADOW
from cloudstac.scene.geometry import Geometry
from cloudstac.scene.sun import Sun


def himalaya(data, seed=0, **weather):
    with rasterio.open(data / "scenes/dem-himalaya/SmallDEM.tif") as dem:
        elevation = dem.read(1)[:700, :700].astype(np.float32) - 4000
    defaults = {"cover": 0.12, "sun": Sun(42, 140), "cloud_height": 400, "cloud_size": 700, "water": 0.01}
    return simulate(seed, elevation=elevation, **defaults | weather)


def detect(scene, terrain, **thresholds):
    bands = Bands.from_values(scene.bands, Geometry.north_up(scene.pixel_size, scene.sun))
    elevation = Elevation(scene.elevation, bands.valid) if terrain else None
    found = fmask.detect(bands, fmask.Thresholds(**thresholds), Aids(elevation=elevation))
    return found.mask(bands.valid), found


def recall_and_precision(mask, scene):
    hits = ((mask == SHADOW) & (scene.truth == SHADOW)).sum()
    return hits / (scene.truth == SHADOW).sum(), hits / (mask == SHADOW).sum()
