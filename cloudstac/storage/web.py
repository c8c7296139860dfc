"""HTTP reads in which every redirect is checked like the URL that led to it."""

from typing import Any
from urllib.parse import urljoin

import requests
from fsspec.spec import AbstractBufferedFile

from cloudstac.errors import CloudstacError, InvalidInput, NotFound, Unavailable
from cloudstac.storage.access import Access

TIMEOUT = (10, 60)
MAX_REDIRECTS = 5


class Web:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._session = requests.Session()

    def get(self, url: str, byte_range: tuple[int, int] | None = None) -> requests.Response:
        """A successful response whose body is still to be read."""
        headers = {"Range": "bytes={}-{}".format(*byte_range)} if byte_range else {}
        for _ in range(MAX_REDIRECTS + 1):
            self._access.check(url)
            try:
                response = self._session.get(url, headers=headers, stream=True, timeout=TIMEOUT, allow_redirects=False)
            except ValueError as error:
                raise InvalidInput(f"{url} is not a usable URL: {error}") from None
            except requests.RequestException as error:
                raise Unavailable(f"cannot reach {url}: {error}") from None
            if response.ok and not response.is_redirect:
                return response
            response.close()
            if not response.is_redirect:
                raise status_error(response.status_code, url)
            url = urljoin(url, response.headers["Location"])
        raise InvalidInput(f"{url} redirects more than {MAX_REDIRECTS} times")


def status_error(status: int, href: str) -> CloudstacError:
    if status in (404, 410):
        return NotFound(f"{href} does not exist (HTTP {status})")
    if status in (401, 403):
        return Unavailable(f"access to {href} was denied (HTTP {status}); check the credentials")
    kind = Unavailable if status in (408, 409, 425, 429) or status >= 500 else InvalidInput
    return kind(f"{href} answered HTTP {status}")


class WebFile(AbstractBufferedFile):  # type: ignore[misc]
    """A seekable file for GDAL, which left to itself follows redirects anywhere.

    An exception cannot cross GDAL, so a failure is kept in `failures` and shows there as a short read.
    """

    def __init__(self, web: Web, url: str, size: int, failures: list[CloudstacError]) -> None:
        self._web, self._url, self._failures = web, url, failures
        options = {"maxblocks": 16}
        super().__init__(None, url, block_size=2**20, cache_type="blockcache", cache_options=options, size=size)
        self.details = {"name": url, "size": size}  # or fsspec would ask a file system, and there is none

    def _fetch_range(self, start: int, end: int) -> bytes:
        end = min(end, self.size)
        if start >= end:
            return b""
        try:
            with self._web.get(self._url, (start, end - 1)) as response:
                data = response.content if response.status_code == 206 else b""
        except requests.RequestException as error:
            raise Unavailable(f"reading {self._url} broke off: {error}") from None
        if len(data) != end - start:
            raise Unavailable(f"{self._url} answered a range request with the wrong number of bytes")
        return data

    def read(self, length: int = -1) -> Any:
        try:
            return super().read(length)
        except CloudstacError as error:
            self._failures.append(error)
            return b""


def ranged_size(web: Web, url: str) -> int:
    with web.get(url, (0, 0)) as response:
        size = response.headers.get("Content-Range", "").rpartition("/")[2]
    if not size.isdigit():
        raise InvalidInput(f"the server of {url} does not support range requests, which rasters need")
    return int(size)
