"""A mask on someone else's grid."""

from collections.abc import Callable
from typing import cast

import numpy as np
from odc.geo.geobox import GeoBox
from odc.geo.overlap import compute_reproject_roi
from rasterio.warp import reproject

from cloudstac.kernels.arrays import ByteImage
from cloudstac.raster.grids import Box, shape_of

_NEARLY_ALIGNED = 0.9  # pixels of shift that odc-stac rounds away, and does not warp


def regridded(read: Callable[[Box], ByteImage], source: GeoBox, target: GeoBox, nodata: int, warp: bool) -> ByteImage:
    """To the nearest pixel, reading only what lies under the target.

    Landsat's pixels are half a pixel off a rounded grid, so "nearest" is a tie. It is broken as odc-stac
    breaks it, or with `warp` as GDAL and so stackstac do, or the mask would lie a pixel beside the user's data.
    """
    out = np.full(target.shape.yx, nodata, np.uint8)
    found = compute_reproject_roi(source, target, ttol=0 if warp else _NEARLY_ALIGNED)
    part, place = cast(Box, found.roi_src), cast(Box, found.roi_dst)
    if 0 in (*shape_of(part), *shape_of(place)):
        return out
    if found.paste_ok and found.read_shrink == 1:
        flips = (1 if a * b > 0 else -1 for a, b in zip(source.resolution.yx, target.resolution.yx, strict=True))
        out[place] = read(part)[tuple(slice(None, None, step) for step in flips)]
        return out
    rows, columns = (slice(max(p.start - 1, 0), min(p.stop + 1, n)) for p, n in zip(part, source.shape.yx, strict=True))
    from_grid = {"src_transform": source[rows, columns].transform, "src_crs": str(source.crs), "src_nodata": nodata}
    reproject(read((rows, columns)), out, dst_transform=target.transform, dst_crs=str(target.crs), **from_grid)
    return out
