"""Finding the other dates of a place, for the temporal detector. No pixel is read here."""

from datetime import datetime, timedelta
from functools import partial

from cloudstac.catalog import Catalog, Query
from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import FOUR_BANDS
from cloudstac.scene.series import Observation, Series, month_of, month_start
from cloudstac.sensors import Context, scene_from_item
from cloudstac.sensors.assets import Assets
from cloudstac.storage.text import Json
from cloudstac.workflow import fingerprint

MONTHS = 12
_SAME_PASS = timedelta(minutes=15)  # another level or tile of the same pass shows the same clouds
_COARSEST = 100  # metres


def find_series(catalog: Catalog, context: Context, name: str, time: datetime, area: Json, look_ahead: bool) -> Series:
    """The twelve months before the scene's own, or six on each side."""
    month = month_of(time)
    first, end = month - MONTHS, time + _SAME_PASS
    if look_ahead:
        first, end = month - MONTHS // 2, month_start(month + MONTHS // 2 + 1) - timedelta(microseconds=1)
    others, own = [], None
    for found in catalog.search(Query(intersects=area, start=month_start(first), end=end)):
        try:
            item = Item.parse(found)
            seen = Observation(item.id, fingerprint.of_inputs(item), item.time, partial(scene_from_item, item, context))
        except InvalidInput:
            continue
        if item.id == name:
            own = seen.inputs
        elif (
            abs(seen.time - time) > _SAME_PASS and month_start(first) <= seen.time <= end and _comparable(item, context)
        ):
            others.append(seen)
    return Series(tuple(sorted(others, key=lambda seen: (seen.time, seen.inputs))), own)


def _comparable(item: Item, context: Context) -> bool:
    size = item.properties.get("gsd")
    coarse = isinstance(size, int | float) and size > _COARSEST
    return not coarse and set(FOUR_BANDS) <= Assets(item, context.storage).bands.keys()
