"""How time grows with pixels and with cloud objects, and on the scenes that slow other tools."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.measure import best_of, cloudstac, table, verdict
from benchmarks.products import Products
from cloudstac.detectors.base import Aids, Elevation
from cloudstac.detectors.choice import choose
from cloudstac.learning.simulate.scenes import simulate
from cloudstac.scene.bands import Bands
from cloudstac.scene.classes import CLOUD
from cloudstac.scene.geometry import Geometry
from cloudstac.scene.sun import Sun
from cloudstac.settings import Settings

LIMIT = 12
DETECTORS = ("mfc", "fmask", "mfmask", "ensemble")
SKIES: dict[str, dict[str, Any]] = {
    "large clouds": {"cover": 0.25, "cloud_size": 1500},
    "small clouds": {"cover": 0.25, "cloud_size": 250},
    "one scene-wide cloud": {"cover": 0.9, "cloud_size": 3000},
    "sun 10 degrees high": {"cover": 0.25, "cloud_size": 1500, "sun": Sun(10, 150)},
}


def report(products: Products, repeats: int) -> None:
    table("Ten times the pixels", ("detector", "6 Mpx, s", "61 Mpx, s", "ratio", ""), _pixels(products))
    table("Other skies (simulated, 9 Mpx, seconds)", ("sky", "clouds", *DETECTORS, ""), _skies(repeats))


def _pixels(products: Products) -> Iterator[Sequence[object]]:
    for name in DETECTORS:
        options = ("--detector", name, "--output", products.work / "masks")
        _, small, large = (
            cloudstac("mask", scene, *options, "--dem", scene / "dem.tif").working_seconds
            for scene in (products.tenth, products.tenth, products.landsat)
        )
        yield name, small, large, large / small, verdict(large <= LIMIT * small)


def _skies(repeats: int) -> Iterator[Sequence[object]]:
    usual = None
    for sky, weather in SKIES.items():
        scene = simulate(0, 1000, **weather)
        grown = partial(np.pad, pad_width=1000, mode="wrap")
        bands = Bands.from_values({k: grown(v) for k, v in scene.bands.items()}, Geometry.north_up(30, scene.sun))
        times = []
        for name in DETECTORS:
            detector = choose(Settings(detector=name, dem="given"), scene.bands, "toa")
            aids = Aids(elevation=Elevation(grown(scene.elevation), bands.valid) if name == "mfmask" else None)
            times.append(best_of(max(2, repeats), partial(detector.run, bands, detector.thresholds, aids)))
        usual = usual or times
        count = ndimage.label(grown(scene.truth == CLOUD), np.ones((3, 3)))[1]
        yield sky, count, *times, verdict(*np.less_equal(times, LIMIT * np.array(usual)))
