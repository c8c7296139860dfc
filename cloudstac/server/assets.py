"""The catalogue's local files, over HTTP."""

from pathlib import Path
from urllib.parse import quote

from fastapi.responses import FileResponse

from cloudstac.catalog import items
from cloudstac.catalog.embedded import EmbeddedCatalog
from cloudstac.errors import CloudstacError, NotFound
from cloudstac.sensors import is_product_metadata
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.text import Json

ROUTE = "/collections/{collection}/items/{item_id}/assets/{key}/{filename}"
_IMAGES = {
    ".tif": "image/tiff",
    ".tiff": "image/tiff",
    ".jp2": "image/jp2",
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
}


def with_urls(item: Json, item_url: str) -> Json:
    assets = {}
    for key, asset in item["assets"].items():
        url = f"{item_url}/assets/{quote(key, safe='')}/{quote(hrefs.name(asset['href']), safe='')}"
        assets[key] = asset | {"href": url} if hrefs.is_local(asset["href"]) else asset
    return item | {"assets": assets}


def respond(catalog: EmbeddedCatalog, collection: str, item_id: str, key: str, filename: str) -> FileResponse:
    """Only a file that an item names, and only if it is imagery or its metadata: an event can name any path."""
    item = catalog.get(collection, item_id)
    href = item["assets"].get(key, {}).get("href") if item else None
    absent = NotFound(f"item {item_id} has no such asset to serve")
    if href is None or not hrefs.is_local(href) or hrefs.is_relative(href):
        raise absent
    sidecar = key == items.MASK and filename == f"{hrefs.name(href)}.aux.xml"
    path = Path(hrefs.absolute(href) + (".aux.xml" if sidecar else "")).resolve()
    if not path.is_file() or not (sidecar or filename == hrefs.name(href)):
        raise absent
    media_type = _IMAGES.get(path.suffix.lower())
    if media_type is None and not (path.name.endswith(".tif.aux.xml") if sidecar else _is_metadata(path)):
        raise absent
    # Never the item's own media type, which could make the browser run the file as a page.
    return FileResponse(path, media_type=media_type or "text/plain", headers={"X-Content-Type-Options": "nosniff"})


def _is_metadata(path: Path) -> bool:
    if path.suffix.lower() not in (".txt", ".xml", ".json"):
        return path.suffix.lower() == ".rpb"
    try:
        return is_product_metadata(str(path), Storage())
    except CloudstacError:
        return False
