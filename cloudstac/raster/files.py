"""One file of a scene, read a block at a time. Every pixel of a scene comes through `BandReader.read`.

GDAL is only ever asked for the file's own values. Validity is judged on those, and resampling is done here,
so a result cannot depend on where the file lies or on how it is cut into blocks.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from affine import Affine
from rasterio.windows import Window

from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import Array, BoolImage, Counts
from cloudstac.kernels.pixels import block_mean
from cloudstac.raster import validity
from cloudstac.raster.coding import Coding
from cloudstac.raster.grids import Box, Grid, finer, shape_of
from cloudstac.scene.metadata import SIX_BANDS, Scene
from cloudstac.storage import Storage
from cloudstac.storage.rasters import Raster, open_raster

BLOCK_PIXELS = 2**22  # of the file, in one read
_LONGEST_SIDE = 4096  # of a block that is kept in step with the file's tiles


class BandReader:
    """The bands of one file, on the scene's grid made `factor` times coarser (Level-1A: on the file's own).

    A coarse pixel is the mean of the valid pixels in it. With `sample` it is the one at its centre, from an
    overview where there is one.
    """

    def __init__(self, scene: Scene, names: list[str], grid: Grid, factor: int, sample: bool, storage: Storage) -> None:
        self.href, self._storage = scene.bands[names[0]].href, storage
        self._factor = 1 if sample else factor
        self._overview: int | None = None
        self.found: set[str] = set()  # what was inferred about validity
        with open_raster(self.href, storage) as raster:
            dataset = raster.dataset
            self.codings = [Coding.of(name, scene, dataset) for name in names]
            self.is_plain = dataset.count == 1 and dataset.crs is not None and grid.rpc is None
            self._fine = shape = dataset.shape if grid.rpc else grid.shape
            to_file = Affine.identity() if grid.rpc else _placement(dataset, grid, self.href)
            file_shape, self._tile = dataset.shape, dataset.block_shapes[0]
            # Overviews that were made without a nodata tag have the fill averaged into their edges.
            sound = all(coding.tagged for coding in self.codings) and not validity.has_mask(dataset)
            levels = dataset.overviews(1) if sample and sound else []
        if fitting := [level for level in levels if level <= 1.01 * factor * abs(to_file.a)]:
            self._overview = levels.index(max(fitting))
            with open_raster(self.href, storage, self._overview) as raster:
                (height, width), self._tile = raster.dataset.shape, raster.dataset.block_shapes[0]
            to_file = Affine.scale(width / file_shape[1], height / file_shape[0]) @ to_file
            file_shape = height, width
        self.shape = -(-shape[0] // factor), -(-shape[1] // factor)
        self._is_striped, self._ratio = self._tile[1] >= file_shape[1], factor * abs(to_file.a)
        # The file's row and column for each of ours.
        step = factor if sample else 1
        self._rows, self._columns = (
            np.clip(np.floor(_centres(size, step) * scale + shift + 1e-6), 0, limit - 1).astype(np.intp)
            for size, limit, scale, shift in zip(
                shape, file_shape, (to_file.e, to_file.a), (to_file.f, to_file.c), strict=True
            )
        )

    def block_shape(self, window: Box) -> tuple[int, int]:
        """Blocks that end where the file's tiles do, so that none is decoded twice, and are as wide as can be."""
        ratio = Fraction(self._ratio).limit_denominator(8) or Fraction(1, 8)
        rows, columns = (
            min(
                math.lcm(side, ratio.numerator) // ratio.numerator * ratio.denominator, math.ceil(_LONGEST_SIDE / ratio)
            )
            for side in self._tile
        )
        pixels, width = math.ceil(BLOCK_PIXELS / ratio**2), shape_of(window)[1]
        if not self._is_striped and rows * width > pixels:
            return rows, columns * max(1, pixels // (rows * columns))
        return rows * max(1, pixels // (rows * width)), width

    def read(self, block: Box) -> tuple[list[Counts], BoolImage | None]:
        """The bands' counts and, where means were taken, which of the finer pixels were not valid."""
        rows, columns = block if self._factor == 1 else finer(block, self._factor, self._fine)
        with open_raster(self.href, self._storage, self._overview) as raster:
            raws, hidden = self._values(raster, self._rows[rows], self._columns[columns])
        layers, found = validity.decode(self.codings, raws, hidden)
        self.found |= found
        if self._factor == 1:
            return layers, None
        means, gaps = [], None
        for coding, counts in zip(self.codings, layers, strict=True):
            means.append(np.empty(shape_of(block), np.uint16))
            block_mean(np.ascontiguousarray(counts), self._factor, coding.fill, means[-1])
            if coding.name in SIX_BANDS:
                gaps = counts == coding.fill if gaps is None else gaps | (counts == coding.fill)
        return means, gaps

    def _values(self, raster: Raster, rows: Array, columns: Array) -> tuple[Array, BoolImage | None]:
        """The file's values at these rows and columns. Strips of the file that hold none of them are left alone."""
        indexes = [coding.file.index for coding in self.codings]
        runs = np.split(rows, np.flatnonzero(np.abs(np.diff(rows // self._tile[0])) > 1) + 1)
        across = int(columns.min()), int(columns.max()) + 1
        windows = [Window.from_slices((int(run.min()), int(run.max()) + 1), across) for run in runs]
        raster.expect(windows, indexes)
        has_mask, values, hidden = validity.has_mask(raster.dataset), [], []
        for run, window in zip(runs, windows, strict=True):
            where = run - window.row_off, columns - window.col_off
            values.append(_taken(raster.dataset.read(indexes, window=window), *where))
            if has_mask and (masked := validity.hidden(raster.dataset, window)) is not None:
                hidden.append(_taken(masked, *where))
        return values[0] if len(values) == 1 else np.concatenate(values, axis=1), np.concatenate(
            hidden
        ) if hidden else None


def _centres(size: int, step: int) -> Array:
    centres: Array = np.minimum(np.arange(0, size, step) + step / 2, size - 0.5)
    return centres


def _taken(image: Array, rows: Array, columns: Array) -> Array:
    for axis, wanted in ((-2, rows), (-1, columns)):
        if not np.array_equal(wanted, np.arange(image.shape[axis])):
            image = image.take(wanted, axis)
    return image


def _placement(dataset: Any, grid: Grid, href: str) -> Affine:
    """From the grid's pixels to the file's. Bands may differ in resolution, but a file of another place is a mix-up."""
    box = grid.geobox
    if dataset.crs is None or box.crs is None:
        if dataset.shape == grid.shape:
            return Affine.identity()
    elif box.crs == dataset.crs.to_wkt():
        ours = np.array([box.transform @ corner for corner in ((0, 0), (box.width, box.height))])
        theirs = np.array([dataset.transform @ corner for corner in ((0, 0), dataset.shape[::-1])])
        if np.abs(ours - theirs).max() <= 1.01 * max(*dataset.res, abs(box.transform.a)):
            return ~dataset.transform @ box.transform
    raise InvalidInput(f"{href} does not cover the same ground as the scene's blue band")
