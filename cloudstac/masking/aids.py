"""What a detector is given besides the bands."""

from cloudstac.detectors.base import Aids
from cloudstac.masking.climate import load_climate
from cloudstac.masking.elevation import load_elevation
from cloudstac.masking.plan import Plan
from cloudstac.masking.sources import Sources
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import Scene


def gather_aids(scene: Scene, bands: Bands, plan: Plan, sources: Sources, notes: list[str]) -> Aids:
    detector, geobox = plan.detector, plan.working.geobox
    elevation = reference = climate = None
    if detector.terrain != "unused":
        elevation = load_elevation(sources.dem, geobox, bands.valid, detector, notes, scene.place_known)
    if detector.history:
        from cloudstac.masking.reference import load_reference

        assert sources.history is not None
        reference = load_reference(sources.history, sources.storage, scene, geobox, bands, detector.thresholds, notes)
    if detector.climate:
        climate = load_climate(scene, geobox)
    return Aids(plan.fast, plan.probability, elevation, reference, climate)
