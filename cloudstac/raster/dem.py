"""Elevation tiles, mosaicked and warped onto a scene's grid. Only the parts that it covers are read."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import rasterio
from dask.system import CPU_COUNT
from odc.geo.geobox import GeoBox
from pyproj import Transformer
from rasterio.enums import Resampling
from rasterio.fill import fillnodata
from rasterio.warp import reproject
from scipy import ndimage

from cloudstac.errors import InvalidInput, NotFound
from cloudstac.kernels.arrays import BoolImage, FloatImage
from cloudstac.kernels.morphology import dilate
from cloudstac.storage import Storage
from cloudstac.storage.rasters import open_raster

_EARTH = (-500, 9000)  # metres; anything else is a void that carries no nodata tag
_PROBES = 33
_FILL_SIDE = 256


def mosaic(tiles: Iterable[str], geobox: GeoBox, storage: Storage, absent: list[str] | None = None) -> FloatImage:
    """Metres, and NaN where no tile knows. Tiles that do not exist are an error unless `absent` collects them."""
    metres = np.full((geobox.height, geobox.width), np.nan, np.float32)
    for href in tiles:
        try:
            with open_raster(href, storage) as raster:
                if raster.dataset.crs is None or raster.dataset.count != 1:
                    raise InvalidInput(f"{href} is not a DEM: that has one band and a coordinate system")
                window = _overlap(raster.dataset, geobox)
                if window is not None:
                    np.copyto(metres[window], _warped(raster.dataset, geobox[window]), where=np.isnan(metres[window]))
        except NotFound:
            if absent is None:
                raise
            absent.append(href)
    return metres


def _overlap(dataset: Any, geobox: GeoBox) -> tuple[slice, slice] | None:
    """Found by carrying a lattice of the scene into the tile, which is safe at the poles and the antimeridian."""
    assert geobox.crs is not None
    rows, columns = np.meshgrid(*(np.linspace(0, side, _PROBES) for side in geobox.shape), indexing="ij")
    to_tile = Transformer.from_crs(geobox.crs.proj, dataset.crs.to_wkt(), always_xy=True)
    x, y = ~dataset.transform @ to_tile.transform(*(geobox.transform @ (columns, rows)))
    margin = 2 * max(np.median(np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis))) for axis in (0, 1))
    near = (x > -margin) & (x < dataset.width + margin) & (y > -margin) & (y < dataset.height + margin)
    if not near.any():
        return None
    near = ndimage.binary_dilation(near)
    top, bottom, left, right = rows[near].min(), rows[near].max(), columns[near].min(), columns[near].max()
    return slice(int(top), int(np.ceil(bottom))), slice(int(left), int(np.ceil(right)))


def _warped(dataset: Any, geobox: GeoBox) -> FloatImage:
    metres = np.full((geobox.height, geobox.width), np.nan, np.float32)
    if geobox == GeoBox(dataset.shape, dataset.transform, dataset.crs):
        dataset.read(1, out=metres)
        metres[metres == dataset.nodata] = np.nan
    else:
        target = {"dst_transform": geobox.transform, "dst_crs": str(geobox.crs), "dst_nodata": np.nan}
        # Without the scales GDAL guesses them chunk by chunk, and blurs a tile that lies at the antimeridian.
        scales = {"XSCALE": 1, "YSCALE": 1, "SAMPLE_GRID": "YES", "SOURCE_EXTRA": 8}
        reproject(
            rasterio.band(dataset, 1), metres, resampling=Resampling.bilinear, num_threads=CPU_COUNT, **target, **scales
        )
    if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
        metres = metres * np.float32(dataset.scales[0]) + np.float32(dataset.offsets[0])
    void = (metres < _EARTH[0]) | (metres > _EARTH[1])
    if void.any():
        metres[dilate(void, 3)] = np.nan  # interpolation has smeared it into its neighbours
    return metres


def fill_gaps(metres: FloatImage, known: BoolImage) -> None:
    """Fill the unknown smoothly from its surroundings, working at a coarse scale."""
    step = -(-max(metres.shape) // _FILL_SIDE)
    coarse = metres[::step, ::step].copy()
    if np.isnan(coarse).all():
        coarse[:] = np.nanmean(metres)
    coarse = fillnodata(coarse, ~np.isnan(coarse), max_search_distance=2 * _FILL_SIDE)
    coarse = np.nan_to_num(coarse, nan=float(np.nanmean(coarse)))
    for row in np.flatnonzero(~known.all(axis=1)):
        np.copyto(metres[row], coarse[row // step].repeat(step)[: metres.shape[1]], where=~known[row])
