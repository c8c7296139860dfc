"""Opening a raster with GDAL under our access rules, with its errors told apart."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import AWSSession, DummySession

from cloudstac.errors import CloudstacError, InvalidInput, Unavailable
from cloudstac.storage import drivers, hrefs
from cloudstac.storage.store import Storage, local_errors

MAX_PIXELS = 1_000_000_000
_OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,  # each block is read once, so a larger cache only costs memory
    "GDAL_HTTP_MAX_RETRY": "3",
    "GDAL_HTTP_RETRY_DELAY": "0.3",
    "GDAL_HTTP_CONNECTTIMEOUT": "10",
    "GDAL_HTTP_LOW_SPEED_TIME": "60",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    "GDAL_HTTP_MERGE_CONSECUTIVE_RANGES": "YES",
    # A warm process must not remember that a file was missing, or what it used to hold.
    "CPL_VSIL_CURL_NON_CACHED": "/vsis3/:/vsicurl/",
}
_NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


@dataclass(frozen=True, slots=True)
class Raster:
    """An open dataset, and what another reader needs to open it too (`path` is None if none may)."""

    dataset: Any
    path: str | None
    session: Any
    options: dict[str, Any]


@contextmanager
def open_raster(href: str, storage: Storage) -> Iterator[Raster]:
    """GDAL's errors inside the block come out as ours, naming this file."""
    storage.access.check(href)
    path, session, options = _locate(href, storage)
    failures: list[CloudstacError] = []
    opener = _guarded_opener(path, storage, failures) if hrefs.is_http(href) and storage.access.restricted else None
    try:
        with ExitStack() as stack:
            stack.enter_context(rasterio.Env(session, **options))
            dataset = stack.enter_context(_open(path, opener, drivers.drivers_for(href, storage.access)))
            if dataset.width * dataset.height > MAX_PIXELS:
                size = f"{dataset.width} x {dataset.height}"
                raise InvalidInput(f"{href} has {size} pixels, over the limit of {MAX_PIXELS:,}")
            if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                raise InvalidInput(f"{href} points at another file for its overviews, which is not allowed")
            yield Raster(dataset, None if opener else path, session, options)
    except (RasterioError, CPLE_BaseError) as error:
        raise (failures[0] if failures else _explain(error, href, storage)) from None
    if failures:
        raise failures[0]


def _open(path: str, opener: Any, allowed: list[str]) -> Any:
    # rasterio.open takes a single driver, so try each in turn.
    first: Exception | None = None
    for driver in allowed:
        try:
            return rasterio.open("raster" if opener else path, driver=driver, sharing=False, opener=opener)
        except RasterioError as error:
            if "not recognized" not in str(error):
                raise
            first = first or error
    assert first is not None
    raise first


def _locate(href: str, storage: Storage) -> tuple[str, Any, dict[str, Any]]:
    if hrefs.is_local(href):
        path = hrefs.absolute(href)
        with local_errors(href):
            Path(path).open("rb").close()
        return path, DummySession(), _OPTIONS | (_NO_SIDECARS if storage.access.restricted else {})
    if hrefs.is_http(href):
        return storage.signed(href).replace(" ", "%20"), DummySession(), _OPTIONS | _NO_SIDECARS
    arguments, options = storage.s3.gdal_access(hrefs.bucket_and_key(href)[0])
    session = AWSSession(**arguments, requester_pays=storage.pays_for(href))
    return "/vsis3/" + href[len("s3://") :], session, _OPTIONS | _NO_SIDECARS | options


def _guarded_opener(url: str, storage: Storage, failures: list[CloudstacError]) -> Any:
    from cloudstac.storage.web import WebFile, ranged_size

    size = ranged_size(storage.web, url)

    def opener(name: str, mode: str = "rb") -> WebFile:
        if name != "raster":
            raise FileNotFoundError(name)
        return WebFile(storage.web, url, size, failures)

    return opener


def _explain(error: BaseException, href: str, storage: Storage) -> CloudstacError:
    while error.__cause__ is not None:
        error = error.__cause__
    if not hrefs.is_local(href):
        # GDAL's words for a failed request are vague, so ask again for the true cause.
        try:
            with storage.open(href) as file:
                start = file.read(12)
        except CloudstacError as cause:
            return cause
        if start.startswith((b"II", b"MM")) or b"jP" in start:
            return Unavailable(f"cannot read {href}: the transfer failed or the file is truncated ({error})")
    elif not re.search("not recognized", str(error)):
        return InvalidInput(f"{href} is truncated or corrupt; fetch it again ({error})")
    return drivers.unreadable(href, storage.access)
