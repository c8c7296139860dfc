"""From what a detector found to the mask on the scene's own grid, and its cover figures."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from odc.geo.geobox import GeoBox

from cloudstac.detectors.base import Detection
from cloudstac.detectors.doubt import Doubt
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import BoolImage, ByteImage
from cloudstac.kernels.blocks import each_strip
from cloudstac.kernels.morphology import within_distance
from cloudstac.kernels.pixels import enlarge
from cloudstac.masking.plan import Plan
from cloudstac.raster import preview
from cloudstac.raster.grids import Grid
from cloudstac.scene import classes
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import Scene


@dataclass(frozen=True, slots=True)
class Result:
    mask: ByteImage
    geobox: GeoBox
    detector: str
    covers: Mapping[str, float]  # percent of valid pixels before any buffer, for the classes that were told
    probability: ByteImage | None
    picture: ByteImage  # the scene in true colour, small
    small_mask: ByteImage  # the mask at the picture's size
    notes: tuple[str, ...]
    facts: Mapping[str, float | str]
    cover_range: tuple[float, float] | None = None  # in which the true cloud cover probably lies

    @property
    def figures(self) -> dict[str, float]:
        """The covers and the range, by their public names."""
        ends = zip(("cloud_cover_min", "cloud_cover_max"), self.cover_range or (), strict=False)
        return {f"{name}_cover": cover for name, cover in self.covers.items()} | dict(ends)


@dataclass(frozen=True, slots=True)
class Draft:
    """All that is kept of the bands and the detection, which are most of the memory in use. On the working grid."""

    mask: ByteImage
    told: list[int]  # the classes that the detector can tell
    probability: ByteImage | None
    picture: ByteImage
    picture_step: int
    footprint: BoolImage | None  # on the scene's own grid
    notes: tuple[str, ...]
    facts: Mapping[str, float | str]
    doubt: Doubt | None


def draft(detection: Detection, bands: Bands, footprint: BoolImage | None, plan: Plan, notes: list[str]) -> Draft:
    if plan.fast:
        detection = dataclasses.replace(detection, shadow=None, snow=None, water=None)
    if plan.probability and detection.probability is None:
        notes = [*notes, f"{plan.detector.name} has no cloud probability to give"]
    thinning = preview.thinning(bands.shape)
    return Draft(
        mask=detection.mask(bands.valid),
        told=_classes_told(detection),
        probability=detection.probability,
        picture=preview.true_colour(bands, thinning),
        picture_step=thinning[0].step,
        footprint=footprint,
        notes=(*notes, *detection.notes),
        facts=detection.facts,
        doubt=detection.doubt,
    )


def compose(found: Draft, scene: Scene, plan: Plan) -> Result:
    mask = _enlarged(found.mask, plan.factor, plan.grid)
    if found.footprint is not None:
        mask *= found.footprint
    covers = _covers(mask, found.told, scene)
    cover_range = found.doubt.cover_range(covers["cloud"], found.mask != classes.NODATA) if found.doubt else None
    if plan.buffer:
        _buffer(mask, plan.grid.geometry().pixels(plan.buffer))
    probability = None
    if found.probability is not None:
        probability = _enlarged(found.probability, plan.factor, plan.grid)
        probability[mask == classes.NODATA] = classes.NO_PROBABILITY
    facts = {
        **found.facts,
        "resolution": round(plan.working.geometry().pixel_size, 1),
        "requested": plan.requested,
        "buffer": plan.buffer,
    }
    step = found.picture_step * plan.factor
    small = mask[::step, ::step].copy()
    return Result(
        mask,
        plan.grid.geobox,
        plan.detector.name,
        covers,
        probability,
        found.picture,
        small,
        found.notes,
        facts,
        cover_range,
    )


def _classes_told(detection: Detection) -> list[int]:
    layers = {classes.CLOUD: detection.cloud, classes.SHADOW: detection.shadow, classes.SNOW: detection.snow}
    return [value for value, layer in layers.items() if layer is not None]


def _enlarged(image: ByteImage, factor: int, grid: Grid) -> ByteImage:
    if factor == 1:
        return image
    out = np.empty(grid.shape, np.uint8)
    each_strip(lambda rows: enlarge(image[rows.start // factor :], factor, out[rows]), grid.shape, factor)
    return out


def _covers(mask: ByteImage, told: list[int], scene: Scene) -> dict[str, float]:
    def count(rows: slice) -> list[int]:
        return [int(np.count_nonzero(part)) for part in (mask[rows], *(mask[rows] == value for value in told))]

    valid, *counts = np.sum(each_strip(count, mask.shape), axis=0)
    if not valid:
        raise InvalidInput(f"{scene.id} has no valid pixel")
    return {classes.NAMES[value]: round(100 * int(n) / int(valid), 4) for value, n in zip(told, counts, strict=True)}


def _buffer(mask: ByteImage, radius: float) -> None:
    shadow, cloud = (within_distance(mask == value, radius) for value in (classes.SHADOW, classes.CLOUD))
    valid = mask != classes.NODATA
    mask[shadow & valid] = classes.SHADOW
    mask[cloud & valid] = classes.CLOUD
