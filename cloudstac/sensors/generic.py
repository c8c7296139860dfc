"""Any item whose bands have common names and a reflectance scale."""

import dataclasses
import re
from collections.abc import Mapping

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Calibration, Radiometry, Scene, checked_sun
from cloudstac.scene.sun import Sun
from cloudstac.sensors.assets import AssetBand, Assets
from cloudstac.sensors.context import Context
from cloudstac.storage import hrefs
from cloudstac.storage.text import number

# What an ingested file left unsaid, though its item has to say it: datetime, location, radiometry, offset.
ASSUMED = "cloudstac:assumed"
_LARGEST_SCALE = 0.01  # for integers: eight bits would span a reflectance of 2.5
_SURFACE = {"l2", "l2a", "l2sp", "l2sr", "c2l2", "msil2a", "sr", "boa", "surface", "nbar", "nbart", "ard", "hls"}
_TOA = {"toa", "l1", "l1c", "l1tp", "l1gt", "l1gs", "c2l1", "msil1c"}


def read_item(item: Item, assets: Assets, context: Context) -> Scene:
    name = f"item {item.id}"
    if not assets.bands:
        if re.search(r"(?<![a-z])(dem|dsm|elevation)(?![a-z])", f"{item.id} {item.collection}".lower()):
            raise InvalidInput(f"{name} is an elevation model (DEM), not a scene; --dem takes those")
        raise InvalidInput(
            f"{name} is of an unknown sensor: none of its assets has a band whose common name "
            "is blue, green, red or nir"
        )
    bands, missing = {}, {}
    for band_name, band in assets.bands.items():
        problem = _problem(band_name, band)
        if problem is None:
            scale = band.number("scale")
            calibration = Calibration(1.0 if scale is None else scale, band.number("offset") or 0.0)
            bands[band_name] = BandFile(band.href, calibration, band.index, band.nodata)
        else:
            missing[band_name] = problem
    if not bands:
        platform = item.properties.get("platform") or "no platform given"
        raise InvalidInput(
            f"{name} is of an unknown sensor ({platform}), and {next(iter(missing.values()))}; "
            "calibration is never guessed"
        )
    radiometry = context.radiometry or stated_radiometry(item)
    return dataclasses.replace(
        describe(item, bands), radiometry=radiometry or "toa", radiometry_assumed=radiometry is None, missing=missing
    )


def _problem(name: str, band: AssetBand) -> str | None:
    scale, unit = band.number("scale"), str(band.fields.get("unit") or "").lower()
    floating = str(band.fields.get("data_type")).startswith("float")
    if re.search(r"watt|radiance|\bw\b|\bsr\b", unit):
        return f"asset {band.key!r} scales to radiance, not to reflectance"
    if scale is None and not floating:
        return f"asset {band.key!r} has no reflectance scale"
    if name != "lwir" and not floating and scale is not None and scale > _LARGEST_SCALE:
        return f"the scale of asset {band.key!r}, {scale:g}, is too large for reflectance"
    return None


def is_scaled(assets: Assets) -> bool:
    return "blue" in assets.bands and _problem("blue", assets.bands["blue"]) is None


def stated_radiometry(item: Item) -> Radiometry | None:
    """What the item's fields or names say, the most explicit first."""
    properties = item.properties
    clues = [properties.get(key) for key in ("cloudstac:radiometry", "landsat:correction", "processing:level")]
    clues += [item.collection, item.id, properties.get("odc:product")]
    clues += [hrefs.name(asset["href"]) for key, asset in item.assets.items() if "blue" in key.lower()]
    for clue in clues:
        words = set(re.split(r"[^a-z0-9]+", str(clue).lower()))
        if "toa" in words:
            return "toa"
        if words & _SURFACE:
            return "surface"
        if words & _TOA:
            return "toa"
    return None


def assumed(item: Item) -> list[str]:
    listed = item.properties.get(ASSUMED)
    return listed if isinstance(listed, list) else []


def describe(item: Item, bands: Mapping[str, BandFile]) -> Scene:
    """A scene with the platform, time and sun that the item states."""
    properties = item.properties
    instruments, cover = properties.get("instruments"), properties.get("eo:cloud_cover")
    return Scene(
        id=item.id,
        bands=bands,
        platform=str(properties.get("platform") or "").lower().replace("_", "-") or None,
        instrument=str(instruments[0]).lower() if isinstance(instruments, list) and instruments else None,
        time=None if "datetime" in assumed(item) else item.time,
        place_known="location" not in assumed(item),
        sun=_sun(item),
        provider_cover=cover if isinstance(cover, int | float) else None,
    )


def _sun(item: Item) -> Sun | None:
    def first(*keys: str) -> float | None:
        key = next((key for key in keys if item.properties.get(key) is not None), None)
        return None if key is None else number(item.properties[key], f"{key} of item {item.id}")

    elevation, zenith = first("view:sun_elevation", "eo:sun_elevation"), first("s2:mean_solar_zenith")
    if elevation is None and zenith is not None:
        elevation = 90 - zenith
    azimuth = first("view:sun_azimuth", "eo:sun_azimuth", "s2:mean_solar_azimuth")
    return None if elevation is None else checked_sun(elevation, azimuth, item.id)
