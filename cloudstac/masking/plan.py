"""What will be read and run for a scene, decided from its metadata and headers alone."""

from dataclasses import dataclass

from cloudstac.detectors.base import Detector
from cloudstac.detectors.choice import choose
from cloudstac.raster.grids import Grid
from cloudstac.scene.metadata import Scene
from cloudstac.settings import Settings

FAST_RESOLUTION = 96.0


@dataclass(frozen=True, slots=True)
class Plan:
    detector: Detector
    band_names: tuple[str, ...]
    grid: Grid  # the mask's
    factor: int  # how many of its pixels, each way, make one that the detector sees
    requested: str
    fast: bool
    probability: bool
    buffer: float

    @property
    def working(self) -> Grid:
        return self.grid.coarser(self.factor)


def detector_for(scene: Scene, settings: Settings) -> Detector:
    detector = choose(settings, scene.bands, scene.radiometry)
    scene.require(detector.needs, detector.name)
    return detector


def plan_for(scene: Scene, detector: Detector, grid: Grid, settings: Settings) -> Plan:
    return Plan(
        detector=detector,
        band_names=tuple(name for name in dict.fromkeys(detector.needs + detector.uses) if name in scene.bands),
        grid=grid,
        factor=grid.factor(max(FAST_RESOLUTION if settings.fast else 0, detector.resolution)),
        requested=settings.detector,
        fast=settings.fast,
        probability=settings.probability,
        buffer=settings.buffer,
    )
