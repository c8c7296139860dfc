"""The Python interface."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pystac
    import xarray

_Path: TypeAlias = str | os.PathLike[str]


def mask(
    source: "_Path | pystac.Item | Mapping[str, Any] | xarray.Dataset",
    *,
    detector: str = "auto",
    dem: _Path | None = None,
    buffer: float | None = None,
    fast: bool | None = None,
    probability: bool | None = None,
    model: _Path | None = None,
    thresholds: Mapping[str, float] | None = None,
    bands: Sequence[str] | None = None,
    radiometry: str | None = None,
    calibration: _Path | None = None,
    history: _Path | None = None,
    sensor: str | None = None,
    scale: float | None = None,
    offset: float | None = None,
    dem_units: str | None = None,
) -> "xarray.Dataset":
    """Find cloud and shadow in one scene.

    `source` is a STAC item (a path, a URL, a `pystac.Item` or its JSON), a provider's product, a
    reflectance GeoTIFF, or an `xarray.Dataset` of bands named blue, green, red, nir and optionally
    swir16, swir22, cirrus and lwir. A dataset holds reflectance and kelvin, with NaN for nodata, and
    its attributes may give SUN_ELEVATION, SUN_AZIMUTH and RADIOMETRY.

    The options are those of `cloudstac mask`. One left as None comes from its CLOUDSTAC_* variable or
    its default.

    The result is georeferenced, and holds `mask` (0 nodata, 1 clear, 2 cloud, 3 shadow, 4 snow, 5 water)
    and on request `cloud_probability`. Its attributes give `cloud_cover`, `detector` and `notes`.

    Raises InvalidInput where trying again cannot help, and Unavailable where it may.
    """
    from cloudstac.datasets.single import mask_to_dataset
    from cloudstac.settings import Settings

    settings = Settings.load(
        detector=detector,
        dem=dem,
        buffer=buffer,
        fast=fast,
        probability=probability,
        model=model,
        thresholds=thresholds,
        bands=bands,
        radiometry=radiometry,
        calibration=calibration,
        history=history,
        sensor=sensor,
        scale=scale,
        offset=offset,
        dem_units=dem_units,
    )
    return mask_to_dataset(source, settings)
