"""A mask on someone else's grid."""

from collections.abc import Callable
from typing import cast

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox
from odc.geo.overlap import compute_reproject_roi
from rasterio.warp import reproject

from cloudstac.kernels.arrays import ByteImage
from cloudstac.raster.grids import Box, shape_of

_NEARLY_ALIGNED = 0.9  # pixels of shift that odc-stac rounds away, and does not warp


def snapped(source: GeoBox, target: GeoBox) -> GeoBox:
    """The source moved onto the target's pixels, if odc-stac would paste it there and not warp it.

    Landsat's pixels are half a pixel off a rounded grid, so "nearest" is a tie. GDAL, and so stackstac, always
    breaks it one way; odc-stac by where each of its chunks starts. The mask must follow the user's loader.
    """
    found = compute_reproject_roi(source, target, ttol=_NEARLY_ALIGNED)
    part, place = cast(Box, found.roi_src), cast(Box, found.roi_dst)
    same_way = source.transform.a * target.transform.a > 0 and source.transform.e * target.transform.e > 0
    if not (found.paste_ok and found.read_shrink == 1 and same_way) or 0 in shape_of(part):
        return source
    corner = Affine.translation(place[1].start - part[1].start, place[0].start - part[0].start)
    return GeoBox(source.shape, target.transform @ corner, source.crs)


def regridded(read: Callable[[Box], ByteImage], source: GeoBox, target: GeoBox, nodata: int) -> ByteImage:
    """To the nearest pixel, reading only what lies under the target."""
    out = np.full(target.shape.yx, nodata, np.uint8)
    found = compute_reproject_roi(source, target, ttol=1e-3)
    part, place = cast(Box, found.roi_src), cast(Box, found.roi_dst)
    if 0 in (*shape_of(part), *shape_of(place)):
        return out
    if found.paste_ok and found.read_shrink == 1:
        shift = ~source.transform @ target.transform
        out[place] = read(part)[:: round(shift.e), :: round(shift.a)]
        return out
    rows, columns = (slice(max(p.start - 1, 0), min(p.stop + 1, n)) for p, n in zip(part, source.shape.yx, strict=True))
    from_grid = {"src_transform": source[rows, columns].transform, "src_crs": str(source.crs), "src_nodata": nodata}
    reproject(read((rows, columns)), out, dst_transform=target.transform, dst_crs=str(target.crs), **from_grid)
    return out
