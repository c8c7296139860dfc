"""From a scene to its mask and cover figures."""

import dataclasses
import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from odc.geo.geobox import GeoBox

from cloudstac.detectors.base import Aids, Detection, Detector
from cloudstac.detectors.choice import choose
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import ByteImage
from cloudstac.kernels.blocks import each_strip
from cloudstac.kernels.morphology import within_distance
from cloudstac.kernels.pixels import enlarge
from cloudstac.masking.elevation import load_elevation
from cloudstac.progress import stage
from cloudstac.raster import checks, preview
from cloudstac.raster.grids import Grid, scene_grid
from cloudstac.raster.read import Pixels, read_bands
from cloudstac.scene import classes
from cloudstac.scene.metadata import Scene
from cloudstac.workflow.history import Series
from cloudstac.workflow.job import Job

FAST_RESOLUTION = 96.0

logger = logging.getLogger(__name__)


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


def mask_scene(scene: Scene, job: Job, series: Series | None = None) -> Result:
    detector = detector_for(scene, job)
    stage("reading")
    grid = scene_grid(scene, job.storage)
    factor = working_factor(grid, detector, job)
    names = tuple(name for name in dict.fromkeys(detector.needs + detector.uses) if name in scene.bands)
    return mask_pixels(
        read_bands(scene, names, grid, factor, job.storage, job.settings.fast), scene, grid, detector, job, series
    )


def detector_for(scene: Scene, job: Job) -> Detector:
    detector = choose(job.settings, scene.bands, scene.radiometry)
    scene.require(detector.needs, detector.name)
    return detector


def working_factor(grid: Grid, detector: Detector, job: Job) -> int:
    return grid.factor(max(FAST_RESOLUTION if job.settings.fast else 0, detector.resolution))


def mask_pixels(
    pixels: Pixels, scene: Scene, grid: Grid, detector: Detector, job: Job, series: Series | None
) -> Result:
    settings, factor = job.settings, working_factor(grid, detector, job)
    working, footprint = grid.coarser(factor), pixels.footprint
    bands, notes = checks.checked(pixels.bands, scene)
    notes = [
        *scene.notes,
        *(f"ran without {name}: {why}" for name, why in scene.missing.items() if name in detector.uses),
        *notes,
    ]
    if grid.geobox.crs is None:
        notes.append(
            f"the image has no coordinate system: took it as north up, with {grid.geometry().pixel_size:g} m pixels"
        )
    if bands.radiometry != detector.radiometry:
        bands = bands.as_toa()
        notes.append(
            "surface reflectance: added a standard clear atmosphere, since the detector expects top-of-atmosphere"
        )
    aids = Aids(settings.fast, settings.probability)
    if detector.terrain != "unused":
        aids = dataclasses.replace(aids, elevation=load_elevation(job, working.geobox, bands.valid, detector, notes))
    if detector.history:
        from cloudstac.masking.reference import load_reference

        reference = load_reference(job, series, scene, working.geobox, bands, detector.thresholds, notes)
        aids = dataclasses.replace(aids, reference=reference)
    detection = detector.run(bands, detector.thresholds, aids)
    stage("composing")
    if settings.fast:
        detection = dataclasses.replace(detection, shadow=None, snow=None, water=None)
    if settings.probability and detection.probability is None:
        notes.append(f"{detector.name} has no cloud probability to give")
    thinning = preview.thinning(bands.shape)
    picture, mask = preview.true_colour(bands, thinning), detection.mask(bands.valid)
    told = _classes_told(detection)
    probability, facts, notes = detection.probability, dict(detection.facts), [*notes, *detection.notes]
    del pixels, bands, aids, detection  # most of the memory in use

    mask = _enlarged(mask, factor, grid)
    if footprint is not None:
        mask *= footprint
    covers = _covers(mask, told, scene)
    if settings.buffer:
        _buffer(mask, grid.geometry().pixels(settings.buffer))
    if probability is not None:
        probability = _enlarged(probability, factor, grid)
        probability[mask == classes.NODATA] = classes.NO_PROBABILITY
    for note in notes:
        logger.warning("%s: %s", scene.id, note)
    facts |= {
        "resolution": round(working.geometry().pixel_size, 1),
        "requested": settings.detector,
        "buffer": settings.buffer,
    }
    step = thinning[0].step * factor
    return Result(
        mask, grid.geobox, detector.name, covers, probability, picture, mask[::step, ::step].copy(), tuple(notes), facts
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
