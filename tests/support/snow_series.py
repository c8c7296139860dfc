"""Simulated cloud over the real snow of Everest, on many dates, with noise, changing light and misregistration."""

from datetime import UTC, datetime, timedelta

import numpy as np
import rasterio
from scipy import ndimage

from cloudstac.learning.simulate import sky
from cloudstac.learning.simulate.noise import fractal
from cloudstac.learning.simulate.products import write_geotiff
from cloudstac.learning.simulate.scenes import Simulated
from cloudstac.scene import classes
from cloudstac.scene.geometry import Geometry
from cloudstac.scene.metadata import FOUR_BANDS
from cloudstac.scene.sun import Sun

SUN = Sun(50, 150)


def everest(data, window):
    """The files have no metadata, so these gains only make the values plausible: saturated snow is 0.85."""
    folder = data / "scenes/l7-everest-4band"
    with rasterio.open(next(folder.glob("*RGB.tif"))) as rgb, rasterio.open(next(folder.glob("*B4.tif"))) as nir:
        counts = np.concatenate([rgb.read()[::-1], nir.read()])[:, *window] / 255
    floor, top = np.array([[0.07, 0.045, 0.03, 0.02], [0.85, 0.83, 0.83, 0.75]])[..., None, None]
    return floor + (top - floor) * counts**2


def observe(ground, time, cover, rng):
    shape = ground.shape[1:]
    moved = ndimage.shift(ground, (0, *rng.uniform(-0.4, 0.4, 2)), order=1, mode="nearest")
    snow = moved[0] > 0.3
    light = rng.uniform(0.9, 1.12) * (1 + 0.03 * fractal(shape, rng, 60))
    depth = sky.cloud_field(shape, rng, cover, 60, 40, smoothness=2.6)
    shade = sky.cast(depth, Geometry.north_up(30, SUN).shadow_step, 900)
    six = np.concatenate([moved, moved[2:] * 0.2]) * light
    seen = sky.seen_through(six, depth, shade, relief=1 + 0.06 * fractal(shape, rng, 8))[:4]
    seen += rng.normal(0, 0.003, seen.shape)
    truth = np.select(
        [depth > sky.CLOUD_DEPTH, shade > sky.CLOUD_DEPTH, snow],
        [classes.CLOUD, classes.SHADOW, classes.SNOW],
        classes.CLEAR,
    )
    return Simulated(dict(zip(FOUR_BANDS, seen, strict=True)), truth, np.zeros(shape), 30.0, SUN, time)


def write_series(data, folder, seed, window=np.s_[:400, :400], dates=20):
    """A scene every six days, as {path: truth}."""
    ground, rng, series = everest(data, window), np.random.default_rng(seed), {}
    for number in range(dates):
        time = datetime(2011, 1, 2, 4, tzinfo=UTC) + timedelta(days=6 * number)
        scene = observe(ground, time, rng.uniform(0.05, 0.4), rng)
        series[write_geotiff(scene, folder / f"everest-{time:%Y%m%d}.tif")] = scene.truth
    return series


def scores(masks, truths):
    """Shadowed pixels have no true class of ground, and are left out of the snow figures."""
    mask, truth = np.stack(masks), np.stack(truths)
    lit, ground = truth != classes.SHADOW, truth == classes.SNOW
    return {
        "cloud accuracy": np.mean((mask == classes.CLOUD) == (truth == classes.CLOUD)),
        "snow accuracy": np.mean(((mask == classes.SNOW) == ground)[lit]),
        "snow called cloud": np.mean(mask[ground] == classes.CLOUD),
        "cloud found": np.mean(mask[truth == classes.CLOUD] == classes.CLOUD),
    }
