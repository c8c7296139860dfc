"""CBERS-4, CBERS-4A and Amazonia-1 as INPE delivers them."""

import math
import re

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Scene, View, checked_sun
from cloudstac.sensors import generic
from cloudstac.sensors.assets import Assets
from cloudstac.sensors.calibration import Gains, calibrate_camera, table
from cloudstac.sensors.context import Context, Document, Files
from cloudstac.storage import hrefs
from cloudstac.storage.text import moment, number

PLATFORMS = "cbers|amazonia"
_EARTH = 6_371_000.0  # its radius, in metres


def recognises(document: Document) -> bool:
    return document.mentions(r"<(\w+:)?prdf\b")


def read_item(item: Item, assets: Assets, context: Context) -> Scene:
    if generic.is_scaled(assets) and generic.stated_radiometry(item) is not None:
        return generic.read_item(item, assets, context)
    return read(assets.document(r"^metadata$|\.xml$", "the product's XML file"), assets, context)


def read(document: Document, files: Files, context: Context) -> Scene:
    family, mission, instrument = (
        document.field(f"satellite/{tag}").lower() for tag in ("name", "number", "instrument")
    )
    camera = f"{family}{mission}-{instrument}"
    if camera not in table("cameras")["cameras"]:
        raise InvalidInput(
            f"{document.href} names an unknown sensor, {camera.upper()}; "
            "MUX and the wide-field cameras of CBERS-4, CBERS-4A and Amazonia-1 are supported"
        )
    numbers = table("cameras")["cameras"][camera]["band_numbers"]
    name = re.sub(r"_band\d+$", "", hrefs.stem(document.href), flags=re.IGNORECASE)
    time = moment(document.field("viewing/center"), f"the viewing time in {document.href}")
    # A wide-field product has a block for each of its two cameras; the scene's centre lies between them.
    elevations = _all(document, "sunposition/elevation")
    azimuths = _all(document, "sunposition/sunazimuth")
    if not elevations or not azimuths:
        raise InvalidInput(f"{document.href} has no sunPosition")
    azimuth = azimuths[0] + ((azimuths[-1] - azimuths[0] + 180) % 360 - 180) / 2
    sun = checked_sun(sum(elevations) / len(elevations), azimuth, name)
    delivered = [_all(document, f"absolutecalibrationcoefficient/band[@name='{n}']") for n in numbers]
    gains = Gains([sum(values) / len(values) for values in delivered]) if all(delivered) else None
    calibrations, notes = calibrate_camera(camera, sun, time, context, gains)
    if any(max(values) > 1.02 * min(values) for values in delivered if values):
        notes = (*notes, "the left and right cameras have different gains: used their mean")
    if (view := _view(document)) is None:
        notes = (*notes, "the XML gives no orbit, so shadows are sought as if the camera looked straight down")
    bands, missing = {}, {}
    for band_number, (band, calibration) in zip(numbers, calibrations.items(), strict=True):
        filename = f"{name}_BAND{band_number}.tif"
        if href := files.band(band, filename):
            bands[band] = BandFile(href, calibration, saturation=255 if instrument == "mux" else 1023)
        else:
            missing[band] = f"{filename} is missing"
    return Scene(
        id=name,
        bands=bands,
        collection=camera,
        platform=f"{family}-{mission}",
        instrument=instrument,
        time=time,
        sun=sun,
        view=view,
        metadata=document.href,
        missing=missing,
        notes=notes,
    )


def _view(document: Document) -> View | None:
    """The ground track, from the satellite's Earth-fixed positions during the scene."""
    from pyproj import Geod, Transformer

    x, y, z = (_all(document, f"ephemeris/{axis}") for axis in "xyz")
    if not len(x) == len(y) == len(z) > 1:
        return None
    if document.xml.find(".//rightcamera") is not None:  # each camera's block lists the whole orbit
        x, y, z = (axis[: max(2, len(axis) // 2)] for axis in (x, y, z))
    to_degrees, middle = Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True), (len(x) - 1) // 2
    (*place, altitude), (*ahead, _) = (to_degrees.transform(x[n], y[n], z[n]) for n in (middle, middle + 1))
    heading, _, metres = Geod(ellps="WGS84").inv(*place, *ahead)
    if not (300e3 < altitude < 1000e3 and math.isfinite(heading) and metres > 0):
        return None
    # The ground curves away, so the view flattens as it would under a lower orbit over a flat Earth.
    return View(0.0, (heading - 90) % 360, altitude * _EARTH / (_EARTH + altitude), (place[0], place[1]))


def _all(document: Document, path: str) -> list[float]:
    return [number(element.text, f"{path} in {document.href}") for element in document.xml.findall(f".//{path}")]
