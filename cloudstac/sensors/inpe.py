"""CBERS-4, CBERS-4A and Amazonia-1 as INPE delivers them."""

import re

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import BandFile, Scene, checked_sun
from cloudstac.sensors import generic
from cloudstac.sensors.assets import Assets
from cloudstac.sensors.calibration import Gains, calibrate_camera, table
from cloudstac.sensors.context import Context, Document, Files
from cloudstac.storage import hrefs
from cloudstac.storage.text import moment, number

PLATFORMS = "cbers|amazonia"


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
        metadata=document.href,
        missing=missing,
        notes=notes,
    )


def _all(document: Document, path: str) -> list[float]:
    return [number(element.text, f"{path} in {document.href}") for element in document.xml.findall(f".//{path}")]
