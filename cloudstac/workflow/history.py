"""Finding the other dates of a place, for the temporal detector. No pixel is read here."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cloudstac.catalog import Query, items
from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import FOUR_BANDS
from cloudstac.sensors.assets import Assets
from cloudstac.storage.text import Json
from cloudstac.workflow import fingerprint
from cloudstac.workflow.job import Job

MONTHS = 12
_SAME_PASS = timedelta(minutes=15)  # another level or tile of the same pass shows the same clouds
_COARSEST = 100  # metres


@dataclass(frozen=True, slots=True)
class Observation:
    inputs: str
    time: datetime
    item: Json


@dataclass(frozen=True, slots=True)
class Series:
    others: tuple[Observation, ...]
    own: str | None  # the scene's own inputs, if the catalogue has it


def month_of(time: datetime) -> int:
    return time.year * 12 + time.month - 1


def month_start(month: int) -> datetime:
    return datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)


def find_series(job: Job, name: str, time: datetime, area: Json, look_ahead: bool) -> Series:
    """The twelve months before the scene's own, or six on each side."""
    month = month_of(time)
    first, end = month - MONTHS, time + _SAME_PASS
    if look_ahead:
        first, end = month - MONTHS // 2, month_start(month + MONTHS // 2 + 1) - timedelta(microseconds=1)
    others, own = [], None
    for found in job.history.search(Query(intersects=area, start=month_start(first), end=end)):
        try:
            item = items.checked(found)
            seen = Observation(fingerprint.of_inputs(item), items.time_of(item), item)
        except InvalidInput:
            continue
        if item["id"] == name:
            own = seen.inputs
        elif abs(seen.time - time) > _SAME_PASS and month_start(first) <= seen.time <= end and _comparable(item, job):
            others.append(seen)
    return Series(tuple(sorted(others, key=lambda seen: (seen.time, seen.inputs))), own)


def _comparable(item: Json, job: Job) -> bool:
    size = item["properties"].get("gsd")
    coarse = isinstance(size, int | float) and size > _COARSEST
    return not coarse and set(FOUR_BANDS) <= Assets(item, job.storage).bands.keys()
