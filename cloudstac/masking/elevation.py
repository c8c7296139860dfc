"""From the --dem setting to elevation on a scene's grid."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from cloudstac.catalog import Query, items
from cloudstac.detectors.base import Detector, Elevation
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import BoolImage
from cloudstac.progress import stage
from cloudstac.raster import dem, footprint
from cloudstac.scene import shapes
from cloudstac.sensors.assets import Assets
from cloudstac.settings import COPERNICUS
from cloudstac.storage import hrefs
from cloudstac.storage.text import Json, parse_json
from cloudstac.workflow.job import Job

_RASTER = re.compile(r"\.(tiff?|jp2)$", re.IGNORECASE)
_COPERNICUS_NAME = re.compile(r"Copernicus_DSM\w*?_([NS])(\d\d)_00_([EW])(\d{3})_00")


def load_elevation(
    job: Job, geobox: GeoBox, valid: BoolImage, detector: Detector, notes: list[str]
) -> Elevation | None:
    source = job.settings.dem

    def without(reason: str) -> Elevation | None:
        if detector.terrain == "required":
            raise InvalidInput(f"{detector.name} needs elevation, and {reason}")
        notes.append(f"ran without terrain: {reason}")
        return None

    if source is None:
        return without("no DEM was given")
    if geobox.crs is None:
        return without("a DEM cannot be placed on an image without a coordinate system")
    stage("elevation")
    area = footprint.of_grid(geobox)
    if source == COPERNICUS:
        absent: list[str] = []
        metres = dem.mosaic(copernicus_tiles(area), geobox, job.own_storage, absent)
        if absent:
            notes.append(f"{len(absent)} Copernicus tiles do not exist (sea, or withheld): took them as sea level")
            np.nan_to_num(metres, copy=False)
    else:
        metres = dem.mosaic(_tiles(source, area, job), geobox, job.own_storage)
    known = ~np.isnan(metres)
    unknown = np.count_nonzero(valid & ~known) / np.count_nonzero(valid)
    if unknown == 1:
        return without(f"the DEM {source} does not cover the scene")
    if not known.all():
        dem.fill_gaps(metres, known)
    if unknown >= 0.001:
        notes.append(f"the DEM has no data for {100 * unknown:.1f}% of the scene: filled from its surroundings")
    return Elevation(metres, known)


def copernicus_tiles(area: shapely.Geometry) -> Iterator[str]:
    """GLO-30 names each one-degree tile for its south-west corner."""
    for west, south, east, north in shapes.boxes(area):
        for latitude in range(math.floor(south), math.ceil(north)):
            for longitude in range(math.floor(west), math.ceil(east)):
                if area.intersects(shapely.box(longitude, latitude, longitude + 1, latitude + 1)):
                    corner = f"{'NS'[latitude < 0]}{abs(latitude):02}_00_{'EW'[longitude < 0]}{abs(longitude):03}_00"
                    name = f"Copernicus_DSM_COG_10_{corner}_DEM"
                    yield f"s3://copernicus-dem-30m/{name}/{name}.tif"


def _may_touch(href: str, area: shapely.Geometry) -> bool:
    """A Copernicus name tells without opening the file, which matters in a folder of thousands."""
    match = _COPERNICUS_NAME.search(href)
    if match is None:
        return True
    south, west = (int(match[2]) * (-1 if match[1] == "S" else 1), int(match[4]) * (-1 if match[3] == "W" else 1))
    return bool(area.intersects(shapely.box(west, south, west + 1, south + 1).buffer(0.01)))


def _tiles(source: str, area: shapely.Geometry, job: Job) -> list[str]:
    name = hrefs.name(source)
    if hrefs.is_local(source) and Path(source).is_dir():
        files = sorted(str(path) for path in Path(source).rglob("*"))
    elif name.lower().endswith(".json"):
        return [_elevation_asset(item, job) for item in _static_items(source, area, job)]
    elif _RASTER.search(name) or hrefs.is_local(source):
        return [source]
    elif api := re.fullmatch(r"(https?://.+)/collections/([^/]+)", source):
        catalog = job.other_catalog(api[1])
        found = (item for box in shapes.boxes(area) for item in catalog.search(Query((api[2],), bbox=box)))
        return sorted({_elevation_asset(items.checked(item), job) for item in found})
    else:
        files = job.own_storage.list(source) or []
    # Copernicus downloads keep masks and error layers beside each DEM.
    tiles = [
        href for href in files if _RASTER.search(href) and not re.search(r"_(EDM|FLM|HEM|WBM|QL\w*|num)\.tif", href)
    ]
    if not tiles:
        raise InvalidInput(f"--dem {source} is not a GeoTIFF, a folder of them, a STAC collection or copernicus")
    return [href for href in tiles if _may_touch(hrefs.name(href), area)]


def _static_items(href: str, area: shapely.Geometry, job: Job, depth: int = 0) -> Iterator[Json]:
    document = parse_json(job.own_storage.read_text(href), href)
    if not isinstance(document, dict) or depth > 8:
        raise InvalidInput(f"{href} is not a STAC collection of elevation tiles")
    for feature in [document] if items.is_item(document) else document.get("features", []):
        item = items.checked(feature, href)
        if not item.get("geometry") or area.intersects(shapes.parse(item["geometry"], href)):
            yield item
    for link in document.get("links", []):
        if link.get("rel") in ("item", "child") and _may_touch(link["href"], area):
            yield from _static_items(hrefs.join(hrefs.parent(href), link["href"]), area, job, depth + 1)


def _elevation_asset(item: Json, job: Job) -> str:
    href = Assets(item, job.own_storage).matching("^(data|dem|dsm|dtm|elevation)$")
    href = href or Assets(item, job.own_storage).matching(_RASTER.pattern)
    if href is None:
        raise InvalidInput(f"the DEM item {item['id']} has no GeoTIFF asset")
    return href
