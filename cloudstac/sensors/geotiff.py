"""A reflectance GeoTIFF, which describes itself by band descriptions, scales and tags."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import ALIASES, BAND_NAMES, BandFile, Calibration, Radiometry, Scene, checked_sun
from cloudstac.scene.sun import Sun
from cloudstac.sensors.context import Context
from cloudstac.storage import hrefs
from cloudstac.storage.rasters import open_raster
from cloudstac.storage.text import moment, number


def read(href: str, context: Context) -> Scene:
    with open_raster(href, context.storage) as raster:
        dataset = raster.dataset
        names = _band_names(href, dataset.descriptions, context.band_names)
        scalings = list(zip(dataset.scales, dataset.offsets, dataset.dtypes, strict=True))
        tags = {key.upper(): value for key, value in dataset.tags().items()}
    bands = {}
    for index, (name, (scale, offset, dtype)) in enumerate(zip(names, scalings, strict=True), 1):
        if name not in BAND_NAMES:
            continue
        if scale == 1 and name != "lwir" and not dtype.startswith("float"):
            raise InvalidInput(
                f"band {name} of {href} holds integers and has no scale, so its reflectance is unknown: "
                "set one (gdal_edit -scale 0.0001), or name the product's metadata file"
            )
        bands[name] = BandFile(href, Calibration(scale, offset), index, fill=None)
    return Scene(
        id=hrefs.stem(href),
        bands=bands,
        radiometry=context.radiometry or tagged_radiometry(tags, href),
        time=tagged_time(tags, href),
        place_known=str(tags.get("GEOREFERENCING")).strip().lower() != "placeholder",
        sun=tagged_sun(tags, href),
    )


def _band_names(href: str, descriptions: Sequence[str | None], given: Sequence[str] | None) -> list[str]:
    if given is not None and len(given) != len(descriptions):
        raise InvalidInput(f"--bands names {len(given)} bands, and {href} has {len(descriptions)}")
    names = [(name or "").strip().lower() for name in given or descriptions]
    names = [ALIASES.get(name, name) for name in names]
    known = [name for name in names if name in BAND_NAMES]
    if len(descriptions) == 1 and not known:
        raise InvalidInput(
            f"{href} has a single band, as a DEM or one band of a product does, and is not a scene: "
            "name the product's folder or metadata file"
        )
    if not known:
        raise InvalidInput(
            f"the bands of {href} have no descriptions from {', '.join(BAND_NAMES)}: name them with --bands, "
            "or name the product's metadata file"
        )
    if len(set(known)) < len(known):
        raise InvalidInput(f"two bands of {href} have the same name: {', '.join(names)}")
    return names


def tagged_radiometry(tags: Mapping[str, Any], name: str) -> Radiometry:
    value = str(tags.get("RADIOMETRY", "toa")).strip().lower()
    if value not in ("toa", "surface"):
        raise InvalidInput(f"RADIOMETRY of {name} should be toa or surface, and is {value!r}")
    return "toa" if value == "toa" else "surface"


def tagged_sun(tags: Mapping[str, Any], name: str) -> Sun | None:
    if "SUN_ELEVATION" not in tags:
        return None
    azimuth = number(tags["SUN_AZIMUTH"], f"SUN_AZIMUTH of {name}") if "SUN_AZIMUTH" in tags else None
    return checked_sun(number(tags["SUN_ELEVATION"], f"SUN_ELEVATION of {name}"), azimuth, name)


def tagged_time(tags: Mapping[str, Any], name: str) -> datetime | None:
    return moment(tags["DATETIME"], f"DATETIME of {name}") if "DATETIME" in tags else None
