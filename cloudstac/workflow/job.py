"""Settings, opened into the parts that the steps take. Only entry points hold a job."""

from cloudstac.catalog import Catalog
from cloudstac.detectors.choice import NO_DEM, models_for
from cloudstac.errors import InvalidInput
from cloudstac.sensors import Context
from cloudstac.settings import Settings
from cloudstac.storage import Storage
from cloudstac.storage.access import Access
from cloudstac.workflow.destination import Destination
from cloudstac.workflow.masker import Masker


class Job:
    def __init__(self, settings: Settings, look_ahead: bool = False) -> None:
        """With `look_ahead`, later scenes count as history too, as they may in a backfill."""
        self.settings = settings
        # Hrefs from events and items are held to the allow list. Places that the settings name are not.
        allowed = settings.allow
        if allowed is not None and (home := settings.output or settings.catalog):
            allowed = (*allowed, f"{home}/products")  # where ingest keeps what it unpacks
        self.storage = Storage(Access(allowed), settings.s3_profiles)
        self.context = Context(
            self.storage,
            settings.bands,
            settings.radiometry,
            settings.calibration,
            sensor=settings.sensor,
            scale=settings.scale,
            offset=settings.offset,
        )
        self.destination = Destination(settings)
        self.masker = Masker(settings, self.context, self.destination, look_ahead)

    @property
    def catalog(self) -> Catalog:
        return self.destination.catalog

    def check(self, writes_items: bool = False) -> None:
        """Refuse bad settings once, before any item is blamed for them."""
        models_for(self.settings)
        if self.settings.detector == "mfmask" and self.settings.dem is None:
            raise InvalidInput(NO_DEM)
        if writes_items:
            _ = self.destination.catalog, self.destination.folder
