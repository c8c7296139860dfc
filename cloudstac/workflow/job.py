"""Settings, with the storage and catalogues that they name opened once."""

import copy
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from cloudstac.catalog import Catalog, Credentials, open_catalog
from cloudstac.detectors.choice import NO_DEM, models_for
from cloudstac.errors import CloudstacError, InvalidInput, redact
from cloudstac.sensors import Context
from cloudstac.settings import Settings
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.access import Access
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
    original_cloud_cover: float | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None

    def as_json(self) -> Json:
        always = ("id", "status", "detector", "mask", "cloud_cover")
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


class Job:
    def __init__(self, settings: Settings, look_ahead: bool = False) -> None:
        """With `look_ahead`, later scenes count as history too, as they may in a backfill."""
        self.settings, self.look_ahead = settings, look_ahead
        # Hrefs from events and items are held to the allow list. Places that the settings name are not.
        allowed = settings.allow
        if allowed is not None and (home := settings.output or settings.catalog):
            allowed = (*allowed, f"{home}/products")  # where ingest keeps what it unpacks
        self.storage = Storage(Access(allowed), settings.s3_profiles)
        self.own_storage = Storage(profiles=settings.s3_profiles)
        self.context = Context(self.storage, settings.bands, settings.radiometry, settings.calibration)

    def check(self, writes_items: bool = False) -> None:
        """Refuse bad settings once, before any item is blamed for them."""
        models_for(self.settings)
        if self.settings.detector == "mfmask" and self.settings.dem is None:
            raise InvalidInput(NO_DEM)
        if writes_items:
            _ = self.catalog, self.output

    def with_detector(self, name: str) -> "Job":
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"detector": name})
        return other

    @cached_property
    def catalog(self) -> Catalog:
        if self.settings.catalog is None:
            raise InvalidInput("no catalogue is set: pass --catalog, or set CLOUDSTAC_CATALOG")
        token = self.settings.token and self.settings.token.get_secret_value()
        if self.settings.token_secret:
            from cloudstac.storage.aws import read_secret

            token = read_secret(self.settings.token_secret)
        return open_catalog(self.settings.catalog, Credentials(token or None, self.settings.sigv4))

    def other_catalog(self, location: str | None) -> Catalog:
        """Any catalogue but our own is only read, and gets no credentials."""
        return self.catalog if location in (None, self.settings.catalog) else open_catalog(str(location), create=False)

    @cached_property
    def history(self) -> Catalog:
        if self.settings.history is None and self.settings.catalog is None:
            raise InvalidInput("temporal needs other dates of the same place: pass --history with a catalogue of them")
        return self.other_catalog(self.settings.history)

    @cached_property
    def output(self) -> str:
        output, catalog = self.settings.output, self.settings.catalog
        if output is None and catalog is not None and hrefs.is_local(catalog):
            return catalog
        if output is None:
            raise InvalidInput("there is nowhere to put the masks: pass --output, a folder or an s3:// prefix")
        if hrefs.scheme(output) not in ("", "s3"):
            raise InvalidInput(f"--output must be a folder or an s3:// prefix, and is {output}")
        return output
