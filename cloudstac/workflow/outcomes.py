"""What became of one source."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cloudstac.errors import CloudstacError, InvalidInput, redact
from cloudstac.storage.text import Json

logger = logging.getLogger(__name__)

Status = Literal["processed", "skipped", "invalid", "failed", "pending", "queued"]


@dataclass(frozen=True, slots=True)
class Outcome:
    id: str
    status: Status
    collection: str | None = None
    detector: str | None = None
    mask: str | None = None
    preview: str | None = None
    cloud_cover: float | None = None
    cloud_cover_min: float | None = None
    cloud_cover_max: float | None = None
    original_cloud_cover: float | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None

    def as_json(self) -> Json:
        always = ("id", "status", "detector", "mask", "cloud_cover", "cloud_cover_min", "cloud_cover_max")
        fields = {name: getattr(self, name) for name in self.__slots__}
        return {name: value for name, value in fields.items() if name in always or value not in (None, ())}


def attempt(name: str, work: Callable[[], Outcome]) -> Outcome:
    """Whatever goes wrong with one source becomes its outcome, and the others go on."""
    try:
        return work()
    except Exception as error:
        return failure(name, error)


def failure(name: str, error: Exception) -> Outcome:
    if isinstance(error, CloudstacError):
        return Outcome(redact(name), "invalid" if isinstance(error, InvalidInput) else "failed", error=str(error))
    logger.error("unexpected failure on %s", name, exc_info=error)
    return Outcome(redact(name), "failed", error=redact(f"unexpected {type(error).__name__}: {error}"))
