"""Elevation on a scene's grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from cloudstac.detectors.base import Detector, Elevation
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import BoolImage
from cloudstac.progress import stage
from cloudstac.raster import dem, footprint
from cloudstac.storage import Storage


@dataclass(frozen=True, slots=True)
class DemSource:
    name: str
    tiles: Callable[[shapely.Geometry], Iterable[str]]  # the hrefs for an area in degrees
    storage: Storage
    units: str | None = None
    sea_is_absent: bool = False  # as in Copernicus, which has no tiles there


def load_elevation(
    source: DemSource | None, geobox: GeoBox, valid: BoolImage, detector: Detector, notes: list[str]
) -> Elevation | None:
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
    if source.sea_is_absent:
        absent: list[str] = []
        metres = dem.mosaic(source.tiles(area), geobox, source.storage, absent)
        if absent:
            notes.append(f"{len(absent)} Copernicus tiles do not exist (sea, or withheld): took them as sea level")
            np.nan_to_num(metres, copy=False)
    else:
        metres = dem.mosaic(source.tiles(area), geobox, source.storage)
    known = ~np.isnan(metres)
    unknown = np.count_nonzero(valid & ~known) / np.count_nonzero(valid)
    if unknown == 1:
        return without(f"the DEM {source.name} does not cover the scene")
    if not known.all():
        dem.fill_gaps(metres, known)
    if unknown >= 0.001:
        notes.append(f"the DEM has no data for {100 * unknown:.1f}% of the scene: filled from its surroundings")
    return Elevation(metres, known)
