"""Sentinel-2 Level-1C and Level-2A items."""

import dataclasses
import re

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Calibration, Radiometry, Scene, View
from cloudstac.sensors import generic
from cloudstac.sensors.assets import AssetBand, Assets
from cloudstac.sensors.context import Context
from cloudstac.storage.text import number

PLATFORMS = "sentinel2"
ALTITUDE = 786_000.0
_SCALE = 1e-4
OFFSET_BASELINE = 4.0  # from here on, 1000 is added to every count


def read_item(item: Item, assets: Assets, context: Context) -> Scene:
    properties = item.properties
    level = re.search("L1C|L2A", item.id.upper())
    kind = {"1C": "L1C", "2A": "L2A"}.get(str(properties.get("s2:product_type"))[-2:], level and level[0])
    if kind is None and generic.is_ours(item) and "metadata" in item.assets:  # a SAFE in a collection of any name
        kind = "L1C" if generic.stated_radiometry(item) == "toa" else "L2A"
    if kind is None or not assets.bands:  # something made from Sentinel-2, which must describe itself
        return generic.read_item(item, assets, context)
    notes = []
    bands = {}
    for name, band in assets.bands.items():
        href = band.href
        if kind == "L1C" and href.startswith("s3://sentinel-s2-l2a/tiles/"):
            href = href.replace("sentinel-s2-l2a", "sentinel-s2-l1c", 1)
            notes = ["the item names the Level-2A bucket by mistake: read from sentinel-s2-l1c"]
        calibration = Calibration(band.number("scale") or _SCALE, _offset(item, band, context))
        bands[name] = BandFile(href, calibration, band.index, saturation=65535)
    zenith, azimuth = properties.get("view:incidence_angle"), properties.get("view:azimuth")
    view = None
    if zenith is not None and azimuth is not None:
        view = View(number(zenith, "view:incidence_angle"), number(azimuth, "view:azimuth"), ALTITUDE)
    scene = generic.describe(item, bands)
    radiometry: Radiometry = "toa" if kind == "L1C" else "surface"
    return dataclasses.replace(scene, radiometry=radiometry, view=view, notes=(*scene.notes, *notes))


def _offset(item: Item, band: AssetBand, context: Context) -> float:
    properties = item.properties
    # Earth Search took the offset out of these COGs and still declares it. ESA's JPEG 2000 files keep it.
    if properties.get("earthsearch:boa_offset_applied") and not band.href.lower().endswith(".jp2"):
        return 0.0
    declared = band.number("offset")
    if declared is not None:
        return declared
    # The baseline decides, not the date: old scenes have been reprocessed.
    in_name = re.search(r"_N(\d\d)(\d\d)_", f"{properties.get('s2:product_uri')} {item.id} {band.href}")
    baseline = properties.get("s2:processing_baseline") or (in_name and f"{in_name[1]}.{in_name[2]}")
    if not baseline and context.offset is not None:
        return context.offset
    if not baseline:
        raise InvalidInput(
            f"item {item.id} gives neither an offset nor s2:processing_baseline, so its reflectance is unknown: "
            "--offset settles it (-0.1 from baseline 04.00 on, else 0)"
        )
    return -0.1 if number(baseline, "s2:processing_baseline") >= OFFSET_BASELINE else 0.0
