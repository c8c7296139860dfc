"""From a scene to its result: plan, read, gather aids, detect, compose."""

import logging
from collections.abc import Callable

from cloudstac.masking.aids import gather_aids
from cloudstac.masking.compose import Draft, Result, compose, draft
from cloudstac.masking.plan import Plan, detector_for, plan_for
from cloudstac.masking.sources import Sources
from cloudstac.progress import stage
from cloudstac.raster import checks
from cloudstac.raster.grids import scene_grid
from cloudstac.raster.read import Pixels, read_bands
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import Scene
from cloudstac.settings import Settings

logger = logging.getLogger(__name__)


def mask_scene(scene: Scene, settings: Settings, sources: Sources) -> Result:
    detector = detector_for(scene, settings)
    stage("reading")
    plan = plan_for(scene, detector, scene_grid(scene, sources.storage), settings)
    return run_plan(
        scene,
        plan,
        sources,
        lambda: read_bands(scene, plan.band_names, plan.grid, plan.factor, sources.storage, plan.fast),
    )


def run_plan(scene: Scene, plan: Plan, sources: Sources, read: Callable[[], Pixels]) -> Result:
    """The pixels are read in here, so that no caller keeps them alive while the mask is enlarged."""
    result = compose(_detect(scene, read(), plan, sources), scene, plan)
    for note in result.notes:
        logger.warning("%s: %s", scene.id, note)
    return result


def _detect(scene: Scene, pixels: Pixels, plan: Plan, sources: Sources) -> Draft:
    bands, notes = _prepared(pixels.bands, scene, plan)
    notes += pixels.notes
    detection = plan.detector.run(bands, plan.detector.thresholds, gather_aids(scene, bands, plan, sources, notes))
    stage("composing")
    return draft(detection, bands, pixels.footprint, plan, notes)


def _prepared(bands: Bands, scene: Scene, plan: Plan) -> tuple[Bands, list[str]]:
    """The bands, checked and at the detector's processing level, and all that there is to say of them."""
    bands, found = checks.checked(bands, scene)
    absent = [f"ran without {name}: {why}" for name, why in scene.missing.items() if name in plan.detector.uses]
    notes = [*scene.notes, *absent, *found]
    if plan.grid.geobox.crs is None:
        size = plan.grid.geometry().pixel_size
        notes.append(f"the image has no coordinate system: took it as north up, with {size:g} m pixels")
    if bands.radiometry != plan.detector.radiometry:
        bands = bands.as_toa()
        notes.append(
            "surface reflectance: added a standard clear atmosphere, since the detector expects top-of-atmosphere"
        )
    return bands, notes
