"""xarray in and out, for the Python interface."""

import os
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pystac
import xarray as xr
from affine import Affine
from odc.geo.xr import wrap_xr

from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import Array
from cloudstac.kernels.pixels import block_mean
from cloudstac.masking.compose import Result
from cloudstac.masking.plan import detector_for, plan_for
from cloudstac.masking.run import run_plan
from cloudstac.raster.grids import Grid, placed
from cloudstac.raster.read import Pixels
from cloudstac.scene import classes
from cloudstac.scene.bands import Band, Bands
from cloudstac.scene.metadata import ALIASES, BAND_NAMES, FOUR_BANDS, SIX_BANDS, BandFile, Calibration, Scene
from cloudstac.sensors.geotiff import tagged_radiometry, tagged_sun, tagged_time
from cloudstac.settings import Settings
from cloudstac.workflow.job import Job
from cloudstac.workflow.sources import as_scene, opened

_NAME = "the dataset"


def mask_to_dataset(source: Any, settings: Settings) -> xr.Dataset:
    with tempfile.TemporaryDirectory(prefix="cloudstac-") as scratch:  # for the temporal detector's composites
        job = Job(settings.model_copy(update={"output": settings.output or scratch}))
        if isinstance(source, xr.Dataset):
            return _mask_dataset(source, job)
        if isinstance(source, pystac.Item):
            source = source.to_dict(transform_hrefs=False)
        if isinstance(source, Mapping):
            return _as_dataset(job.masker.mask(as_scene(Item.parse(dict(source)), job.context)))
        if not isinstance(source, str | os.PathLike):
            raise InvalidInput(
                f"cannot mask a {type(source).__name__}: pass a path, a URL, an item or an xarray.Dataset"
            )
        with opened(os.fspath(source), job.context) as found:
            return _as_dataset(job.masker.mask(as_scene(found, job.context)))


def _as_dataset(result: Result, like: xr.DataArray | None = None) -> xr.Dataset:
    def wrap(image: Array, **attributes: Any) -> xr.DataArray:
        wrapped = wrap_xr(image, result.geobox) if like is None else xr.DataArray(image, like.coords, like.dims)
        return wrapped.assign_attrs(attributes)

    flags = {"flag_values": list(range(len(classes.NAMES))), "flag_meanings": " ".join(classes.NAMES)}
    layers = {"mask": wrap(result.mask, nodata=classes.NODATA, **flags)}
    if result.probability is not None:
        layers["cloud_probability"] = wrap(result.probability, nodata=classes.NO_PROBABILITY, units="percent")
    return xr.Dataset(
        layers, attrs={"detector": result.detector, "notes": list(result.notes), **result.figures, **result.facts}
    )


def _mask_dataset(dataset: xr.Dataset, job: Job) -> xr.Dataset:
    named = {str(name).lower(): layer for name, layer in dataset.data_vars.items()}
    named = {ALIASES[name]: layer for name, layer in named.items() if name in ALIASES} | named
    layers = {name: _image(name, named[name]) for name in BAND_NAMES if name in named}
    tags = {str(key).upper(): value for key, value in dataset.attrs.items()}
    if "time" in dataset.coords and dataset["time"].size == 1 and dataset["time"].dtype.kind == "M":
        tags.setdefault("DATETIME", str(dataset["time"].values.reshape(-1)[0].astype("datetime64[s]")))
    scene = Scene(
        id=_NAME,
        bands=dict.fromkeys(layers, BandFile("", Calibration(1.0))),
        radiometry=job.settings.radiometry or tagged_radiometry(tags, _NAME),
        radiometry_assumed=job.settings.radiometry is None and "RADIOMETRY" not in tags,
        time=tagged_time(tags, _NAME),
        sun=tagged_sun(tags, _NAME),
    )
    scene.require(FOUR_BANDS, "every detector")
    detector, like = detector_for(scene, job.settings), layers["blue"]
    if any(layer.dims != like.dims for layer in layers.values()):
        raise InvalidInput("the dataset's bands are not all on one grid")
    geobox, shape = like.odc.geobox, (like.shape[0], like.shape[1])
    grid = Grid(
        placed(shape, geobox.transform, geobox.crs) if geobox is not None else placed(shape, Affine.identity(), None)
    )
    plan = plan_for(scene, detector, grid, job.settings)
    factor = plan.factor
    working, footprint, bands = grid.coarser(factor), np.ones(shape, bool), dict[str, Band]()
    for name in (name for name in layers if name in detector.needs + detector.uses):
        band = Band.from_values(name, _values(name, layers[name]))
        footprint &= band.counts > 0 if name in SIX_BANDS else True
        counts = np.empty(working.shape, np.uint16)
        block_mean(band.counts, factor, 0, counts)
        bands[name] = Band(counts, band.table)
    valid = np.logical_and.reduce([bands[name].counts > 0 for name in SIX_BANDS if name in bands])
    pixels = Pixels(Bands(bands, valid, working.geometry(scene), scene.radiometry), footprint)
    return _as_dataset(run_plan(scene, plan, job.masker.sources(scene.id), lambda *_, **__: pixels), like)


def _image(name: str, layer: xr.DataArray) -> xr.DataArray:
    spatial = layer.odc.spatial_dims or layer.dims[-2:]
    extra = [dimension for dimension in layer.dims if dimension not in spatial]
    if layer.ndim < 2 or any(layer.sizes[dimension] > 1 for dimension in extra):
        raise InvalidInput(f"band {name} has dimensions {dict(layer.sizes)}: select one image, as with .isel(time=0)")
    return layer.squeeze(extra).transpose(*spatial)


def _values(name: str, layer: xr.DataArray) -> Array:
    attributes = layer.attrs
    if layer.dtype.kind != "f" and "scale_factor" not in attributes and name != "lwir":
        raise InvalidInput(
            f"band {name} holds integers, not reflectance: scale it, or give it scale_factor and add_offset attributes "
            "(odc-stac loads raw counts)"
        )
    raw = layer.to_numpy()
    values: Array = raw.astype(np.float32) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    values[(raw == attributes.get("nodata", attributes.get("_FillValue", np.nan))) | np.isinf(values)] = np.nan
    return values
