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
from cloudstac.sensors.headers import read_header
from cloudstac.storage import hrefs
from cloudstac.storage.text import Json, number

# What an ingested file left unsaid, though its item has to say it: datetime, location, radiometry, offset.
ASSUMED = "cloudstac:assumed"
SOURCE_NOTES = "cloudstac:source_notes"  # what ingest inferred of such a file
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
        band = _completed(band_name, band, context)
        problem = _problem(band_name, band)
        if problem is None:
            bands[band_name] = BandFile(band.href, _calibration(band_name, band), band.index, band.nodata)
        else:
            missing[band_name] = problem
    if not bands:
        platform = item.properties.get("platform") or "no platform given"
        raise InvalidInput(
            f"{name} is of an unknown sensor ({platform}), and {next(iter(missing.values()))}; "
            "calibration is never guessed (--scale and --offset give it)"
        )
    radiometry = context.radiometry or (None if "radiometry" in assumed(item) else stated_radiometry(item))
    undeclared = not is_ours(item) and assets.sensor == "sentinel-2" and not _has_offset(bands, assets)
    offset_assumed = "offset" in assumed(item) or undeclared
    if offset_assumed and context.offset is not None:
        bands = {key: _with_offset(band, context.offset) if key != "lwir" else band for key, band in bands.items()}
    return dataclasses.replace(
        describe(item, bands),
        radiometry=radiometry or "toa",
        radiometry_assumed=radiometry is None,
        offset_assumed=offset_assumed and context.offset is None,
        missing=missing,
    )


def _has_offset(bands: Mapping[str, BandFile], assets: Assets) -> bool:
    return any(band.calibration.offset or assets.bands[name].number("offset") == 0 for name, band in bands.items())


def _with_offset(band: BandFile, offset: float) -> BandFile:
    return dataclasses.replace(band, calibration=Calibration(band.calibration.gain, offset))


def _completed(name: str, band: AssetBand, context: Context) -> AssetBand:
    """What the item leaves unsaid of a band's scale comes from the user, or else from the file."""
    if band.number("scale") is not None or str(band.fields.get("data_type")).startswith("float"):
        return band
    if context.scale is not None and name != "lwir":
        told: Json = {"scale": context.scale, "offset": context.offset}
    else:
        layers = [layer for layer in read_header(band.href, context.storage).layers if layer.index == band.index]
        if not layers:
            return band
        scale, offset = (None if layers[0].scale == 1 else layers[0].scale), layers[0].offset or None
        told = {"scale": scale, "offset": offset, "data_type": layers[0].dtype, "unit": layers[0].unit}
    stated = {key: value for key, value in band.fields.items() if value is not None}
    return dataclasses.replace(band, fields=told | stated)


def _calibration(name: str, band: AssetBand) -> Calibration:
    scale, offset = band.number("scale"), band.number("offset") or 0.0
    scale = 1.0 if scale is None else scale
    return to_kelvin(scale, offset, str(band.fields.get("unit"))) if name == "lwir" else Calibration(scale, offset)


def to_kelvin(scale: float, offset: float, unit: str) -> Calibration:
    celsius = re.search(r"cel[sc]ius|centigrade|^(deg\w*|°)?[ _]?c$|℃", unit.strip().lower()) is not None
    return Calibration(scale, offset + 273.15 if celsius and offset < 100 else offset)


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
    return level_in(*clues)


def level_in(*clues: object) -> Radiometry | None:
    """What the first telling clue says, as the id of a product or the name of a level does."""
    for clue in clues:
        words = set(re.split(r"[^a-z0-9]+", re.sub(r"level[ _-]?|s2msi(?=\d)", "l", str(clue).lower())))
        if "toa" in words:
            return "toa"
        if words & _SURFACE:
            return "surface"
        if words & _TOA:
            return "toa"
    return None


def is_ours(item: Item) -> bool:
    """Whether ingest made it."""
    return "cloudstac:radiometry" in item.properties


def assumed(item: Item) -> list[str]:
    listed = item.properties.get(ASSUMED)
    return listed if isinstance(listed, list) else []


def describe(item: Item, bands: Mapping[str, BandFile]) -> Scene:
    """A scene with the platform, time and sun that the item states."""
    properties = item.properties
    notes = properties.get(SOURCE_NOTES)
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
        notes=tuple(map(str, notes)) if isinstance(notes, list) else (),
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
