"""An announced item, brought up to date in the catalogue.

Files are written first, under a key that holds the fingerprint, and the item changes last. A crash
at any point leaves the old item or the new one, and never a link to a missing file.
"""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from cloudstac.catalog import Conflict, fields, items
from cloudstac.catalog.base import COVER
from cloudstac.errors import Unavailable
from cloudstac.progress import stage
from cloudstac.sensors import scene_from_item
from cloudstac.storage import hrefs
from cloudstac.storage.lease import lease
from cloudstac.storage.text import Json
from cloudstac.workflow import fingerprint
from cloudstac.workflow.history import Series, find_series
from cloudstac.workflow.job import Job, Outcome, Status

if TYPE_CHECKING:
    from cloudstac.masking.run import Result

BACKOFF = (0.2, 0.5, 1.0, 2.0, 4.0)


def process(announced: Json, job: Job, dry_run: bool = False, fresh: bool = False) -> Outcome:
    """The catalogue's own copy of the item counts where there is one, since an event may be stale.

    `fresh` says that `announced` is that copy.
    """
    announced = announced | {"collection": items.collection_of(announced)}
    stored = announced if fresh else job.catalog.get(announced["collection"], announced["id"])
    item = stored or announced
    inputs, method, series = (
        fingerprint.of_inputs(item),
        fingerprint.of_method(job),
        _series(item, job, job.look_ahead),
    )
    wanted = _fingerprint(inputs, method, series)
    current = stored and not job.settings.force and _current(stored)
    if current == wanted:
        return _outcome(item, "skipped")
    # A backfill's result, made with later scenes too, is not to be replaced by one made without them.
    if current and series and not job.look_ahead and current == _fingerprint(inputs, method, _series(item, job, True)):
        return _outcome(item, "skipped")
    if dry_run:
        return Outcome(item["id"], "pending", item["collection"])
    from cloudstac.masking.run import mask_scene

    return _publish(item, mask_scene(scene_from_item(item, job.context), job, series), wanted, job)


def _series(item: Json, job: Job, look_ahead: bool) -> Series | None:
    if job.settings.detector != "temporal" or not item.get("geometry"):
        return None
    found = find_series(job, item["id"], items.time_of(item), item["geometry"], look_ahead)
    return Series(found.others, fingerprint.of_inputs(item))


def _fingerprint(inputs: str, method: str, series: Series | None) -> str:
    return fingerprint.combine(inputs, method, [seen.inputs for seen in series.others] if series else ())


def _current(item: Json) -> str | None:
    found = fields.current_fingerprint(item)
    files = (item["assets"][key]["href"] for key in items.OUR_ASSETS if key in item["assets"])
    return None if any(hrefs.is_local(href) and not Path(href).exists() for href in files) else found


def _publish(item: Json, result: "Result", wanted: str, job: Job) -> Outcome:
    from cloudstac.workflow.outputs import Encoded

    collection, name = item["collection"], item["id"]
    encoded = Encoded.of(result)
    with lease(job.output, f"{collection}/{name}", job.settings.lease_seconds, job.own_storage) as renew:
        stored = job.catalog.get(collection, name)
        if stored and not job.settings.force and _current(stored) == wanted:  # another worker was quicker
            return _outcome(stored, "skipped")
        folder = f"{job.output}/masks/{hrefs.segment(collection)}/{hrefs.segment(name)}/{wanted[:16]}"
        files = encoded.write(f"{folder}/cloud_", job.own_storage)
        stage("publishing")
        problem = "it does not show our fields when read back"
        for pause in BACKOFF:
            if stored and fingerprint.of_inputs(stored) != fingerprint.of_inputs(item):
                raise Unavailable(f"item {name} was replaced while it was being masked; it needs another run")
            base = stored or items.with_hrefs(item, hrefs.unsigned)
            patch = fields.changes(base, result, files, wanted)
            renew()
            try:
                if stored:
                    job.catalog.patch(collection, name, patch)
                else:
                    job.catalog.create(items.merge_patch(base, patch))
            except Conflict as error:
                problem = str(error)
            stage("reading back")
            for wait in (0, pause):  # some servers apply a write a moment after they accept it
                time.sleep(wait)
                stored = job.catalog.get(collection, name)
                if stored and fields.holds(stored, patch):
                    return _outcome(stored, "processed")
    raise Unavailable(f"the catalogue did not take the update of item {name}: {problem}")


def _outcome(item: Json, status: Status) -> Outcome:
    properties, assets = item["properties"], item["assets"]
    return Outcome(
        id=item["id"],
        status=status,
        collection=item["collection"],
        detector=properties.get(fields.DETECTOR),
        mask=assets[items.MASK]["href"],
        preview=assets[items.PREVIEW]["href"],
        cloud_cover=properties[COVER],
        original_cloud_cover=properties.get(fields.ORIGINAL),
        notes=tuple(properties.get(fields.NOTES) or ()),
    )
