"""A scene's bands as counts on a working grid."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox
from rasterio.enums import Resampling
from rasterio.warp import reproject
from rasterio.windows import Window

from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import Array, BoolImage, Counts
from cloudstac.kernels.blocks import each_strip, parallel
from cloudstac.kernels.pixels import block_mean
from cloudstac.raster import rpc
from cloudstac.raster.coding import Coding
from cloudstac.raster.grids import Grid
from cloudstac.scene.bands import Band, Bands
from cloudstac.scene.metadata import SIX_BANDS, Scene
from cloudstac.storage import Storage
from cloudstac.storage.rasters import Raster, open_raster

_STRIP_PIXELS = 2**21


@dataclass(frozen=True, slots=True)
class Pixels:
    bands: Bands
    # Validity on the scene's own grid, where a coarser read saw every pixel.
    footprint: BoolImage | None = None


def read_bands(
    scene: Scene, names: tuple[str, ...], grid: Grid, factor: int, storage: Storage, sample: bool = False
) -> Pixels:
    """Each block of `factor` pixels squared becomes its mean, or with `sample` one of its pixels."""
    working = grid.coarser(factor)
    by_file: dict[str, list[str]] = {}
    for name in names:
        by_file.setdefault(scene.bands[name].href, []).append(name)
    keep_footprint = factor > 1 and not sample and grid.rpc is None

    def read_file(href: str) -> tuple[list[Coding], list[Counts], BoolImage | None]:
        with open_raster(href, storage) as raster:
            codings = [Coding.of(name, scene, raster.dataset) for name in by_file[href]]
            if grid.rpc is None:
                _check_extent(raster.dataset, grid, href)
                if _suits_odc(raster, codings[0], working.geobox):
                    return codings, [_read_lazily(raster, codings[0], working.geobox, sample)], None
            shape = raster.dataset.shape if grid.rpc else grid.shape
        layers, footprint = _read_strips(
            href, storage, codings, shape, factor, sample, keep_footprint and "blue" in by_file[href]
        )
        if grid.rpc is not None:
            layers = rpc.warp(layers, factor, grid.rpc, working.geobox, codings[0].fill)
        return codings, layers, footprint

    results = parallel(read_file, list(by_file))
    pairs = [pair for codings, layers, _ in results for pair in zip(codings, layers, strict=True)]
    valid = np.ones(working.shape, bool)

    def mark(rows: slice) -> None:
        for coding, counts in pairs:
            if coding.name in SIX_BANDS:
                valid[rows] &= counts[rows] != coding.fill

    each_strip(mark, valid.shape)
    bands = {coding.name: coding.band(counts) for coding, counts in pairs}
    footprint = next((footprint for _, _, footprint in results if footprint is not None), None)
    return Pixels(Bands(bands, valid, working.geometry(scene), scene.radiometry), footprint)


def read_onto(scene: Scene, names: tuple[str, ...], grid: Grid, target: GeoBox, storage: Storage) -> Bands:
    """A scene's bands on some other grid."""
    wanted = Grid(target).geometry()

    def read_band(name: str) -> tuple[Band, BoolImage] | None:
        with open_raster(scene.bands[name].href, storage) as raster:
            coding = Coding.of(name, scene, raster.dataset)
            if grid.rpc is not None or not _suits_odc(raster, coding, target):
                return None
            counts = _read_lazily(raster, coding, target, sample=False)
        return coding.band(counts), counts != coding.fill

    results = parallel(read_band, names)
    if all(results):
        read = [result for result in results if result]
        bands = {name: band for name, (band, _) in zip(names, read, strict=True)}
        return Bands(bands, np.logical_and.reduce([valid for _, valid in read]), wanted, scene.radiometry)
    factor = grid.factor(wanted.pixel_size)
    own, source = read_bands(scene, names, grid, factor, storage).bands, grid.coarser(factor).geobox

    def moved(layer: Array) -> Array:
        if source == target:
            return layer
        out = np.zeros((target.height, target.width), layer.dtype)
        crs = {"src_crs": str(source.crs), "dst_crs": str(target.crs)}
        reproject(layer, out, src_transform=source.transform, dst_transform=target.transform, **crs)
        return out

    bands = {name: dataclasses.replace(band, counts=moved(band.counts)) for name, band in own.bands.items()}
    return Bands(bands, moved(own.valid.view(np.uint8)).view(bool), wanted, scene.radiometry)


def _check_extent(dataset: Any, grid: Grid, href: str) -> None:
    """Bands may differ in resolution, but a file of some other place is a mix-up."""
    box = grid.geobox
    if dataset.crs is None or box.crs is None:
        fits = dataset.shape == grid.shape
    else:
        ours = np.array([box.transform @ corner for corner in ((0, 0), (box.width, box.height))])
        theirs = np.array([dataset.transform @ corner for corner in ((0, 0), dataset.shape[::-1])])
        slack = 1.01 * max(*dataset.res, abs(box.transform.a))
        fits = box.crs == dataset.crs.to_wkt() and bool(np.abs(ours - theirs).max() <= slack)
    if not fits:
        raise InvalidInput(f"{href} does not cover the same ground as the scene's blue band")


def _suits_odc(raster: Raster, coding: Coding, geobox: GeoBox) -> bool:
    """odc-stac reads a multi-band file once per band, needs a CRS, and believes the nodata tag."""
    dataset = raster.dataset
    if raster.path is None or dataset.count > 1 or dataset.crs is None or not coding.is_direct:
        return False
    if geobox.crs == dataset.crs.to_wkt() and abs(geobox.transform.a) > 1.5 * dataset.res[0]:
        # Overviews made without a nodata tag have the fill averaged into their edges.
        return bool(dataset.overviews(1)) and dataset.nodata == coding.nodata
    return dataset.nodata in (None, coding.nodata)


def _read_lazily(raster: Raster, coding: Coding, geobox: GeoBox, sample: bool) -> Counts:
    from cloudstac.raster.lazy import lazy_band  # a second to import, which multi-band files are spared

    lazy = lazy_band(raster, geobox, coding.dtype, coding.nodata or 0, "nearest" if sample else "average")
    return coding.counts(np.ascontiguousarray(lazy.compute(scheduler="synchronous").to_numpy()))


def _read_strips(
    href: str,
    storage: Storage,
    codings: list[Coding],
    shape: tuple[int, int],
    factor: int,
    sample: bool,
    keep_footprint: bool,
) -> tuple[list[Counts], BoolImage | None]:
    """Read the file as if it had this shape, reducing as we go, so that it is never whole in memory."""
    height, width = shape
    layers = [np.empty((-(-height // factor), -(-width // factor)), np.uint16) for _ in codings]
    footprint = np.ones(shape, bool) if keep_footprint else None
    indexes = [coding.file.index for coding in codings]

    def read_rows(span: range) -> None:
        with open_raster(href, storage) as raster:
            dataset = raster.dataset
            scale = dataset.height / height
            block = dataset.block_shapes[0][0]
            overviews = bool(dataset.overviews(1)) and dataset.nodata == codings[0].nodata
            skim = factor > 1 and (overviews or sample)
            step = math.lcm(factor, block) if scale == 1 else factor
            step *= max(1, _STRIP_PIXELS // (step * width))
            for start in range(span.start, span.stop, step):
                stop = min(start + step, span.stop)
                window = Window(0, start * scale, dataset.width, (stop - start) * scale)
                rows = slice(start // factor, -(-stop // factor))
                size = layers[0][rows].shape if skim else (stop - start, width)
                raw = dataset.read(
                    indexes, window=window, out_shape=(len(indexes), *size), resampling=Resampling.nearest
                )
                for coding, values, layer in zip(codings, raw, layers, strict=True):
                    counts = coding.counts(values)
                    if skim or factor == 1:
                        layer[rows] = counts
                        continue
                    block_mean(counts, factor, coding.fill, layer[rows])
                    if footprint is not None and coding.name in SIX_BANDS:
                        footprint[start:stop] &= counts != coding.fill

    # Two readers halve the time for a local file; over the network they would fetch its header twice.
    middle = height // 2 // (512 * factor) * (512 * factor) if len(codings) > 1 and "://" not in href else 0
    parallel(read_rows, [span for span in (range(middle), range(middle, height)) if span])
    return layers, footprint if footprint is not None and not footprint.all() else None
