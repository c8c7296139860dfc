"""Files of many items, read an item at a time: ItemCollections, NDJSON, stac-geoparquet and static catalogues."""

import gzip
import json
import math
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import IO, Any, TypeAlias

from cloudstac.catalog.items import Item, is_item
from cloudstac.errors import CloudstacError, InvalidInput
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.text import Json, decode, lines, parse_json, timestamp

# What to call an entry, and its item or why there is none.
Entry: TypeAlias = tuple[str, Item | CloudstacError]

MAX_BYTES = 512 * 2**20  # of a file that has to be parsed whole
_LINES = re.compile(r"\.(ndjson|jsonl|geojsonl|geojsons|ldjson)(\.gz)?$", re.IGNORECASE)
_PARQUET = re.compile(r"\.(geo)?parquet$", re.IGNORECASE)
_BATCH = 256


def is_streamed(href: str) -> bool:
    return bool(_LINES.search(hrefs.name(href)) or _PARQUET.search(hrefs.name(href)))


def is_item_file(href: str) -> bool:
    """By its name; an MTL may be JSON too."""
    name = hrefs.name(href).lower()
    return is_streamed(href) or (name.endswith((".json", ".geojson")) and "mtl" not in name)


def has_links(href: str, storage: Storage) -> bool:
    """Whether a catalogue or collection leads to items. One that lies beside its items may not."""
    return re.search(r'"rel"\s*:\s*"(item|child)"', storage.read_text(href, MAX_BYTES)) is not None


def read_items(href: str, storage: Storage, text: str | None = None) -> Iterator[Entry]:
    """At least one entry, or an error for the file as a whole. `text` is its content, if that has been read."""
    if _PARQUET.search(hrefs.name(href)):
        entries = _from_parquet(href, storage)
    elif is_streamed(href):
        entries = _from_lines(href, storage)
    else:
        entries = _from_json(href, storage, storage.read_text(href, MAX_BYTES) if text is None else text)
    empty = True
    for entry in entries:
        empty = False
        yield entry
    if empty:
        raise InvalidInput(f"{href} holds no items, and links to none; a STAC API is read by backfill --source")


def _entry(document: Any, name: str, location: str, collection: str | None = None) -> Entry:
    if collection and is_item(document) and not document.get("collection"):
        document = document | {"collection": collection}
    try:
        return name, Item.parse(document, location)
    except InvalidInput as error:
        return name, InvalidInput(str(error).replace(location, name, 1))


def _from_lines(href: str, storage: Storage) -> Iterator[Entry]:
    with storage.open(href) as file:
        try:
            stream: Any = gzip.GzipFile(fileobj=file) if hrefs.name(href).lower().endswith(".gz") else file
            yield from _numbered(lines(stream, href), href)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InvalidInput(f"{href} is truncated or corrupt: {error}") from None


def _numbered(rows: Iterator[bytes], href: str) -> Iterator[Entry]:
    for count, row in enumerate(rows, 1):
        name = f"{href}, line {count}"
        try:
            if text := decode(row.strip(b"\x1e\0\x1a"), name):  # GeoJSON sequences open a line with a separator
                yield _entry(parse_json(text, name), name, href)
        except InvalidInput as error:
            yield name, error


def _from_json(href: str, storage: Storage, text: str) -> Iterator[Entry]:
    if _is_one_object_a_line(text):
        yield from _numbered((row.encode() for row in text.split("\n")), href)
        return
    seen = {href}
    waiting: list[tuple[str, str | None]] = []
    yield from _contents(parse_json(text, href), href, None, waiting)
    while waiting:
        link, collection = waiting.pop()
        if link not in seen:
            seen.add(link)
            try:
                document = parse_json(storage.read_text(link, MAX_BYTES), link)
            except CloudstacError as error:
                yield link, error
                continue
            yield from _contents(document, link, collection, waiting)


def _is_one_object_a_line(text: str) -> bool:
    first, _, rest = text.partition("\n")
    try:
        return bool(rest) and first.rstrip().endswith("}") and isinstance(json.loads(first), dict)
    except (ValueError, RecursionError):
        return False


def _contents(
    document: Any, href: str, collection: str | None, waiting: list[tuple[str, str | None]]
) -> Iterator[Entry]:
    """The items in a document. Those that it links to are added to `waiting`, which is a stack."""
    listed = document.get("features") if isinstance(document, dict) else document
    if isinstance(listed, list):
        for count, feature in enumerate(listed, 1):
            yield _entry(feature, f"{href}, item {count}", href, collection)
    elif isinstance(document, dict) and not is_item(document) and isinstance(document.get("links"), list):
        if "extent" in document and isinstance(document.get("id"), str):
            collection = document["id"]
        for link in reversed(document["links"]):
            if isinstance(link, dict) and link.get("rel") in ("item", "child") and isinstance(link.get("href"), str):
                waiting.append((hrefs.join(hrefs.parent(href), link["href"].replace("\\", "/")), collection))
    else:
        yield _entry(document, href, href, collection)


def _from_parquet(href: str, storage: Storage) -> Iterator[Entry]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InvalidInput(f"reading {href} needs cloudstac[geoparquet]: install that") from None
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(storage.open(href))
        if not hrefs.is_local(href):  # the index is at the end
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy)
            file = copy
        try:
            table, count = pyarrow.parquet.ParquetFile(file), 0
            if lacking := {"id", "geometry", "assets"} - set(table.schema_arrow.names):
                raise InvalidInput(f"{href} is not stac-geoparquet: it has no column {' or '.join(sorted(lacking))}")
            for batch in table.iter_batches(_BATCH):
                for row in _rows(batch):
                    count += 1
                    name = f"{href}, row {count}"
                    yield (
                        (name, InvalidInput(f"{name} is no item: {row}"))
                        if isinstance(row, str)
                        else _entry(row, name, href)
                    )
        except (pyarrow.ArrowException, OSError) as error:
            raise InvalidInput(f"{href} is truncated or is not Parquet: {error}") from None


def _rows(batch: Any) -> list[Json | str]:
    """Each row's item, or what is wrong with it."""
    import pyarrow

    try:
        from stac_geoparquet.arrow import stac_table_to_items
    except ImportError:
        raise InvalidInput("reading stac-geoparquet needs cloudstac[geoparquet]: install that") from None
    try:
        return [_as_item(row) for row in stac_table_to_items(pyarrow.Table.from_batches([batch]))]
    except Exception as error:  # the library raises whatever a bad row makes Python raise
        if batch.num_rows == 1:
            return [f"{type(error).__name__}: {error}"]
        return [row for start in range(batch.num_rows) for row in _rows(batch.slice(start, 1))]


def _as_item(row: Json) -> Json:
    """A table gives every item the fields of all, with null for those that it lacks."""
    item: Json = _without_nulls(row)
    item.setdefault("properties", {}).setdefault("datetime", None)
    item["assets"] = {key: asset for key, asset in item.get("assets", {}).items() if asset}
    return {"type": "Feature", "geometry": None, "links": []} | item


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(child) for key, child in value.items() if child is not None}
    if isinstance(value, list | tuple):
        return [_without_nulls(child) for child in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # as STAC spells a nodata value
    return timestamp(value if value.tzinfo else value.replace(tzinfo=UTC)) if isinstance(value, datetime) else value
