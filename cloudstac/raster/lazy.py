"""One band of a georeferenced file as a lazy array on any grid, through odc-stac."""

from datetime import UTC, datetime
from typing import Any

import odc.stac
import pystac
import xarray as xr
from odc.geo.geobox import GeoBox
from odc.loader import RioDriver
from pystac.extensions.projection import SCHEMA_URI as PROJECTION_SCHEMA

from cloudstac.storage.rasters import Raster


class _Driver(RioDriver):
    """Reads with the credentials and options that this file was opened with, not the process's."""

    def __init__(self, raster: Raster) -> None:
        super().__init__()
        self._env = raster.options | {"_aws": raster.session}

    def capture_env(self) -> dict[str, Any]:
        return self._env

    def __dask_tokenize__(self) -> str:
        return "cloudstac"


def lazy_band(raster: Raster, geobox: GeoBox, dtype: str, fill: float, resampling: str) -> xr.DataArray:
    """Items are often wrong about their grids and footprints, and odc-stac leaves out one that seems to lie
    elsewhere. So it gets an item that claims the target grid, and goes by the file's own header.

    The band is a single chunk: with more, each would open the file again and fetch shared blocks twice.
    """
    assert raster.path is not None
    assert geobox.crs is not None
    grid = {
        "proj:wkt2": geobox.crs.wkt,
        "proj:shape": [geobox.height, geobox.width],
        "proj:transform": list(geobox.transform)[:6],
    }
    time, extensions = datetime(2000, 1, 1, tzinfo=UTC), [PROJECTION_SCHEMA]
    item = pystac.Item("band", None, None, time, grid, stac_extensions=extensions)
    item.add_asset("band", pystac.Asset(raster.path, media_type=pystac.MediaType.COG, roles=["data"]))
    loaded = odc.stac.load(
        [item],
        geobox=geobox,
        dtype=dtype,
        nodata=fill,
        resampling=resampling,
        chunks={"x": geobox.width, "y": geobox.height},
        driver=_Driver(raster),
        fail_on_error=True,
    )
    return loaded["band"][0]
