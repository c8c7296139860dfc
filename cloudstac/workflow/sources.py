"""Masking a source for its own sake, without a catalogue."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cloudstac.catalog import items
from cloudstac.progress import stage
from cloudstac.scene.metadata import Scene
from cloudstac.sensors import open_source, scene_from_item
from cloudstac.storage import hrefs
from cloudstac.storage.text import Json
from cloudstac.workflow.job import Job, Outcome


@contextmanager
def opened(source: str, job: Job) -> Iterator[Scene | Json]:
    """An archive stays unpacked until the block ends."""
    stage("opening")
    with tempfile.TemporaryDirectory(prefix="cloudstac-") as workspace:
        yield open_source(source, job.context, Path(workspace))


def as_scene(found: Scene | Json, job: Job) -> Scene:
    return found if isinstance(found, Scene) else scene_from_item(found, job.context)


def mask_to_files(source: str, job: Job, taken: dict[str, str]) -> Outcome:
    """`taken` maps the file names of this run to their sources, since two sources may share an id."""
    from cloudstac.masking.run import mask_scene
    from cloudstac.workflow.outputs import Encoded

    with opened(source, job) as found:
        scene = as_scene(found, job)
        result = mask_scene(scene, job)
    name, number = hrefs.segment(scene.id), 1
    while taken.setdefault(name.lower(), source) != source:
        number += 1
        name = f"{hrefs.segment(scene.id)}-{number}"
    files = Encoded.of(result).write(f"{job.output}/{name}_{result.detector}_", job.own_storage)
    return Outcome(
        id=scene.id,
        status="processed",
        detector=result.detector,
        mask=files[items.MASK].href,
        preview=files[items.PREVIEW].href,
        cloud_cover=result.covers["cloud"],
        original_cloud_cover=scene.provider_cover,
        notes=result.notes,
    )
