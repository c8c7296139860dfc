"""Harmonized Landsat and Sentinel-2 (HLS) items, L30 and S30."""

import dataclasses
import re

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Calibration, Scene, checked_sun
from cloudstac.scene.sun import Sun, sun_position
from cloudstac.sensors import generic, geotiff
from cloudstac.sensors.assets import Assets
from cloudstac.sensors.context import Context
from cloudstac.sensors.headers import read_header

# As the product defines them, for files that have lost their own.
_REFLECTANCE_SCALE, _CELSIUS_SCALE, _FILL = 1e-4, 0.01, -9999


def recognises(item: Item) -> bool:
    named = re.search(r"(?<![a-z])hls2?[._-]?[ls]30", f"{item.id} {item.collection}".lower())
    return named is not None and not generic.is_ours(item)


def read_item(item: Item, assets: Assets, context: Context) -> Scene:
    if "blue" not in assets.bands:
        raise InvalidInput(f"item {item.id} has no asset for HLS's blue band, B02")
    # The reflective bands share a scale, so two headers tell all.
    headers = {
        name: read_header(assets.bands[name].href, context.storage) for name in ("blue", "lwir") if name in assets.bands
    }
    bands = {}
    for name, band in assets.bands.items():
        thermal = name == "lwir"
        layer = headers["lwir" if thermal else "blue"].layers[0]
        defined = 1.0 if layer.is_float else _CELSIUS_SCALE if thermal else _REFLECTANCE_SCALE
        scale = next((scale for scale in (band.number("scale"), layer.scale) if scale not in (None, 1)), defined)
        assert scale is not None
        offset = band.number("offset") or layer.offset
        calibration = generic.to_kelvin(scale, offset, "celsius") if thermal else Calibration(scale, offset)
        bands[name] = BandFile(band.href, calibration, band.index, _FILL)
    scene = generic.describe(item, bands)
    sun = scene.sun or geotiff.tagged_sun(headers["blue"].tags, item.id) or _computed_sun(item)
    return dataclasses.replace(scene, radiometry="surface", sun=sun)


def _computed_sun(item: Item) -> Sun | None:
    """HLS's own items give the sun's azimuth and not its elevation."""
    from cloudstac.scene import shapes  # shapely is slow to import

    if item.geometry is None or (item.time.hour, item.time.minute) == (0, 0):
        return None
    point = shapes.parse(item.geometry, f"the geometry of item {item.id}").representative_point()
    sun = sun_position(item.time, point.x, point.y)
    return checked_sun(sun.elevation, sun.azimuth, item.id)
