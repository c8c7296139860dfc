"""Masking a source for its own sake, without a catalogue."""

from cloudstac.catalog import items
from cloudstac.errors import OutsideArea
from cloudstac.scene.area import Area
from cloudstac.storage import hrefs
from cloudstac.workflow.destination import Destination
from cloudstac.workflow.masker import Masker
from cloudstac.workflow.outcomes import Outcome
from cloudstac.workflow.outputs import Encoded
from cloudstac.workflow.sources import Entry, as_scene, opened


def mask_to_files(
    source: Entry, masker: Masker, to: Destination, taken: dict[str, str], area: Area | None = None
) -> Outcome:
    """`taken` maps the file names of this run to their sources, since two sources may share an id."""
    with opened(source, masker.context) as found:
        scene = as_scene(found, masker.context)
        try:
            result = masker.mask(scene, area=area)
        except OutsideArea as reason:
            return Outcome(scene.id, "skipped", notes=(str(reason),))
    name, number = hrefs.segment(scene.id), 1
    while taken.setdefault(name.lower(), source.name) != source.name:
        number += 1
        name = f"{hrefs.segment(scene.id)}-{number}"
    part = f"area-{area.digest[:8]}_" if area else ""  # so that it replaces neither the scene's mask nor another area's
    files = Encoded.of(result).write(f"{to.folder}/{name}_{result.detector}_{part}", to.storage)
    return Outcome(
        id=scene.id,
        status="processed",
        detector=result.detector,
        mask=files[items.MASK].href,
        preview=files[items.PREVIEW].href,
        cloud_cover=result.covers["cloud"],
        cloud_cover_min=result.figures.get("cloud_cover_min"),
        cloud_cover_max=result.figures.get("cloud_cover_max"),
        original_cloud_cover=None if area else scene.provider_cover,
        notes=result.notes,
    )
