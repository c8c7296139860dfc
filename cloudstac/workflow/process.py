"""An announced item, brought up to date in the catalogue.

Files are written first, under a key that holds the fingerprint, and the item changes last. A crash
at any point leaves the old item or the new one, and never a link to a missing file.
"""

import time
from typing import TYPE_CHECKING

from cloudstac.catalog import Catalog, Conflict, fields, items
from cloudstac.catalog.base import COVER
from cloudstac.catalog.items import Item
from cloudstac.errors import Unavailable
from cloudstac.progress import stage
from cloudstac.sensors import scene_from_item
from cloudstac.storage import hrefs
from cloudstac.workflow import fingerprint
from cloudstac.workflow.destination import Destination
from cloudstac.workflow.masker import Masker
from cloudstac.workflow.outcomes import Outcome, Status

if TYPE_CHECKING:
    from cloudstac.masking.compose import Result

BACKOFF = (0.2, 0.5, 1.0, 2.0, 4.0)


def process(announced: Item, masker: Masker, to: Destination, dry_run: bool = False, fresh: bool = False) -> Outcome:
    """The catalogue's own copy of the item counts where there is one, since an event may be stale.

    `fresh` says that `announced` is that copy.
    """
    stored = announced if fresh else _stored(announced, to.catalog)
    item, force = stored or announced, masker.settings.force
    series = masker.series(item)
    wanted = masker.fingerprint(item, series)
    if stored and not force and masker.is_current(stored, series, wanted):
        return _outcome(item, "skipped")
    if dry_run:
        return Outcome(item.id, "pending", item.collection)
    return _publish(item, masker.mask(scene_from_item(item, masker.context), series), wanted, to, force)


def _stored(item: Item, catalog: Catalog) -> Item | None:
    found = catalog.get(item.collection, item.id)
    return Item.parse(found) if found else None


def _publish(item: Item, result: "Result", wanted: str, to: Destination, force: bool) -> Outcome:
    from cloudstac.workflow.outputs import Encoded

    encoded = Encoded.of(result)
    with to.lock(item.collection, item.id) as renew:
        stored = _stored(item, to.catalog)
        if stored and not force and fingerprint.held_by(stored) == wanted:  # another worker was quicker
            return _outcome(stored, "skipped")
        folder = f"{to.folder}/masks/{hrefs.segment(item.collection)}/{hrefs.segment(item.id)}/{wanted[:16]}"
        files = encoded.write(f"{folder}/cloud_", to.storage)
        stage("publishing")
        problem = "it does not show our fields when read back"
        for pause in BACKOFF:
            if stored and fingerprint.of_inputs(stored) != fingerprint.of_inputs(item):
                raise Unavailable(f"item {item.id} was replaced while it was being masked; it needs another run")
            patch = fields.changes(stored or item, result, files, wanted)
            renew()
            try:
                if stored:
                    to.catalog.patch(item.collection, item.id, patch)
                else:
                    to.catalog.create(items.merge_patch(item.to_store(), patch))
            except Conflict as error:
                problem = str(error)
            stage("reading back")
            for wait in (0, pause):  # some servers apply a write a moment after they accept it
                time.sleep(wait)
                stored = _stored(item, to.catalog)
                if stored and fields.holds(stored, patch):
                    return _outcome(stored, "processed")
    raise Unavailable(f"the catalogue did not take the update of item {item.id}: {problem}")


def _outcome(item: Item, status: Status) -> Outcome:
    properties, assets = item.properties, item.assets
    return Outcome(
        id=item.id,
        status=status,
        collection=item.collection,
        detector=properties.get(fields.DETECTOR),
        mask=assets[items.MASK]["href"],
        preview=assets[items.PREVIEW]["href"],
        cloud_cover=properties[COVER],
        cloud_cover_min=properties.get(fields.COVER_MIN),
        cloud_cover_max=properties.get(fields.COVER_MAX),
        original_cloud_cover=properties.get(fields.ORIGINAL),
        notes=tuple(properties.get(fields.NOTES) or ()),
    )
