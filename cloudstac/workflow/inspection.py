"""What was understood of a source, without reading a pixel."""

import dataclasses

from cloudstac.detectors.choice import choose
from cloudstac.errors import CloudstacError
from cloudstac.scene.metadata import FOUR_BANDS, Scene
from cloudstac.sensors import Context
from cloudstac.settings import DETECTORS, Settings
from cloudstac.storage.hrefs import unsigned
from cloudstac.storage.text import Json, timestamp
from cloudstac.workflow.sources import as_scene, opened


def applicable(scene: Scene, settings: Settings) -> list[str]:
    """The detectors that the scene's bands and the settings allow."""

    def applies(name: str) -> bool:
        try:
            scene.require(
                choose(settings.model_copy(update={"detector": name}), scene.bands, scene.radiometry).needs, name
            )
        except CloudstacError:
            return False
        return name != "temporal" or settings.history is not None

    return [name for name in DETECTORS if name != "auto" and applies(name)]


def inspect(source: str, settings: Settings, context: Context) -> Json:
    with opened(source, context) as found:
        scene = as_scene(found, context)
    scene.require(FOUR_BANDS, "every detector")
    return {
        "id": scene.id,
        "platform": scene.platform,
        "instrument": scene.instrument,
        "datetime": scene.time and timestamp(scene.time),
        "radiometry": "unstated" if scene.radiometry_assumed else scene.radiometry,
        "sun": scene.sun and dataclasses.asdict(scene.sun),
        "view": scene.view and {"zenith": scene.view.zenith, "azimuth": scene.view.azimuth},
        "warped_from_rpc": scene.rpc is not None,
        "provider_cloud_cover": scene.provider_cover,
        "bands": {
            name: {
                "href": unsigned(band.href),
                "index": band.index,
                **dataclasses.asdict(band.calibration),
                "saturation": band.saturation,
            }
            for name, band in scene.bands.items()
        },
        "missing": dict(scene.missing),
        "detector": choose(settings, scene.bands, scene.radiometry).name,
        "applicable": applicable(scene, settings),
        "notes": list(scene.notes),
    }
