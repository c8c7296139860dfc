"""GF-1 WFV, Level-1A and Level-2A."""

import re
from datetime import datetime, timedelta, timezone

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Scene, View, checked_sun
from cloudstac.scene.sun import Sun, sun_position
from cloudstac.sensors import generic
from cloudstac.sensors.assets import Assets
from cloudstac.sensors.calibration import calibrate_camera
from cloudstac.sensors.context import Context, Document, Files
from cloudstac.storage import hrefs
from cloudstac.storage.text import moment

PLATFORMS = r"gaofen|\bgf\d"
BEIJING = timezone(timedelta(hours=8))
_ALTITUDE = 645_000.0
_SATURATION = 1023  # ten bits
_SUN_TOLERANCE = 3.0  # degrees


def recognises(document: Document) -> bool:
    return document.mentions(r"<SatelliteID>\s*GF")


def read_item(item: Item, assets: Assets, context: Context) -> Scene:
    # Gaofen items in the wild carry wrong times, angles and gains, so only the XML is believed.
    if assets.matching(r"\.xml$") is None and generic.is_scaled(assets):
        return generic.read_item(item, assets, context)
    return read(assets.document(r"\.xml$", "the product's XML file"), assets, context)


def read(document: Document, files: Files, context: Context) -> Scene:
    satellite, camera = document.field("SatelliteID").upper(), document.field("SensorID").upper()
    if satellite.replace("-", "") != "GF1" or not re.fullmatch("WFV[1-4]", camera):
        raise InvalidInput(
            f"{document.href} names an unknown sensor, {camera} on {satellite}; "
            "of the Gaofen cameras only GF-1 WFV1 to WFV4 are supported"
        )
    name, place = hrefs.stem(document.href), _centre(document)
    time, sun, notes = _time_and_sun(document, place)
    sun = checked_sun(sun.elevation, sun.azimuth, name)
    calibrations, calibration_notes = calibrate_camera(f"gf1-{camera.lower()}", sun, time, context)
    image = files.band("blue", f"{name}.tiff") or _only(files, r"\.tiff?$")
    level1 = "1" in document.field("ProductLevel")
    rpc = files.named(f"{name}.rpb") or _only(files, r"\.rpb$") if level1 else None
    if image is None:
        raise InvalidInput(f"the image of {name}, {name}.tiff, is missing")
    if level1 and rpc is None:
        raise InvalidInput(f"{name} is a Level-1A product, which only {name}.rpb can locate, and that is missing")
    cover = document.number("CloudPercent") if document.field("CloudPercent") else -1
    return Scene(
        id=name,
        bands={
            band: BandFile(image, calibration, index, saturation=_SATURATION)
            for index, (band, calibration) in enumerate(calibrations.items(), 1)
        },
        collection="gf1-wfv",
        platform="gaofen-1",
        instrument=camera.lower(),
        time=time,
        sun=sun,
        view=_view(document, place),
        provider_cover=cover if 0 <= cover <= 100 else None,
        metadata=document.href,
        rpc=rpc,
        notes=notes + calibration_notes,
    )


def _only(files: Files, pattern: str) -> str | None:
    """A renamed file, where the folder leaves no doubt about it."""
    names = {href: hrefs.name(href).lower() for href in files.all()}
    found = [href for href, name in names.items() if re.search(pattern, name) and not name.startswith("gf")]
    products = sum(name.endswith(".xml") and not name.endswith(".aux.xml") for name in names.values())
    return found[0] if len(found) == 1 and products == 1 else None


def _centre(document: Document) -> tuple[float, float]:
    corners = ("TopLeft", "TopRight", "BottomRight", "BottomLeft")
    longitudes = [document.number(f"{corner}Longitude") for corner in corners]
    eastward = sum((longitude - longitudes[0] + 180) % 360 - 180 for longitude in longitudes) / 4
    return longitudes[0] + eastward, sum(document.number(f"{corner}Latitude") for corner in corners) / 4


def _time_and_sun(document: Document, place: tuple[float, float]) -> tuple[datetime, Sun, tuple[str, ...]]:
    """Times are Beijing's and SolarZenith is a zenith angle, as a rule. The sun itself settles it."""
    tag = "CenterTime" if document.field("CenterTime") else "StartTime"
    beijing = moment(document.field(tag), f"{tag} in {document.href}", BEIJING)
    utc = moment(document.field(tag), tag)
    angle, azimuth = document.number("SolarZenith"), document.number("SolarAzimuth")
    for time in (beijing, utc):
        computed = sun_position(time, *place)
        elevation = min((90 - angle, angle), key=lambda value: abs(value - computed.elevation))
        turn = abs((azimuth - (computed.azimuth or 0) + 180) % 360 - 180)
        if abs(elevation - computed.elevation) <= _SUN_TOLERANCE and (turn <= 15 or elevation > 80):
            notes = [] if elevation == 90 - angle else ["SolarZenith holds an elevation in this product"]
            if time != beijing:
                notes.append(f"{tag} is UTC in this product, not Beijing time")
            return time, Sun(elevation, azimuth), tuple(notes)
    computed = sun_position(beijing, *place)
    note = (
        f"the XML's sun (SolarZenith {angle:g}, SolarAzimuth {azimuth:g}) does not fit its time and place: "
        f"used the computed elevation of {computed.elevation:.1f} degrees"
    )
    return beijing, computed, (note,)


def _view(document: Document, place: tuple[float, float]) -> View | None:
    if not (document.field("SatelliteZenith") and document.field("SatelliteAzimuth")):
        return None
    # SatelliteZenith usually holds an elevation. No WFV camera looks 45 degrees aside, so the size tells.
    angle = document.number("SatelliteZenith")
    return View(min(angle, 90 - angle), document.number("SatelliteAzimuth"), _ALTITUDE, place)
