"""What a detector is given besides the bands."""

import dataclasses

from cloudstac.detectors.base import Aids
from cloudstac.masking.climate import load_climate
from cloudstac.masking.elevation import load_elevation
from cloudstac.masking.inputs import Inputs
from cloudstac.masking.plan import Plan
from cloudstac.masking.sources import Sources
from cloudstac.scene.metadata import Scene


def gather_aids(scene: Scene, inputs: Inputs, plan: Plan, sources: Sources) -> tuple[Aids, list[str]]:
    """The aids, and notes on those that fell short."""
    detector, geobox, notes = plan.detector, plan.working.geobox[plan.window], list[str]()
    elevation = overview_elevation = reference = None
    if detector.terrain != "unused":
        elevation = load_elevation(sources.dem, geobox, inputs.bands.valid, detector, notes, scene.place_known)
    if elevation and inputs.overview and plan.overview_factor:
        whole = plan.grid.coarser(plan.overview_factor).geobox
        optional = dataclasses.replace(detector, terrain="optional")  # a DEM of the area alone is enough
        overview_elevation = load_elevation(
            sources.dem, whole, inputs.overview.valid, optional, [], scene.place_known, coarse=True
        )
    if detector.history:
        from cloudstac.masking.reference import load_reference

        assert sources.history is not None
        limits = detector.thresholds
        reference = load_reference(sources.history, sources.storage, scene, geobox, inputs.bands, limits, notes)
    climate = load_climate(scene, geobox) if detector.climate else None
    return Aids(plan.fast, plan.probability, elevation, reference, climate, inputs.overview, overview_elevation), notes
