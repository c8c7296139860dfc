"""The embedded catalogue: a folder with a SQLite database, which any number of processes may share."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from cloudstac.catalog import items
from cloudstac.catalog.base import COVER, Conflict, Measure, Query, new_collection
from cloudstac.errors import InvalidInput, Unavailable
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.text import Json, parse_json, timestamp

FORMAT_VERSION = 1
DATABASE = "catalog.sqlite"
_PAGE = 200
_SCHEMA = (
    """CREATE TABLE items (
        key INTEGER PRIMARY KEY, collection TEXT NOT NULL, id TEXT NOT NULL,
        time REAL NOT NULL, start REAL NOT NULL, end REAL NOT NULL, cover REAL,
        document TEXT NOT NULL, UNIQUE (id, collection))""",
    "CREATE INDEX by_time ON items (time, key, cover, collection, start, end)",
    "CREATE INDEX by_cover ON items (coalesce(cover, 9e999), key, time, cover, collection, start, end)",
    # An item has two boxes where it crosses the antimeridian: 2 * key and 2 * key + 1.
    "CREATE VIRTUAL TABLE boxes USING rtree(key, west, east, south, north)",
    """CREATE TABLE collections (
        id TEXT PRIMARY KEY, start REAL, end REAL, longest REAL, west REAL, south REAL, east REAL, north REAL)""",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_WIDEN = """
    INSERT INTO collections VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    start = min(start, excluded.start), end = max(end, excluded.end), longest = max(longest, excluded.longest),
    west = min(west, excluded.west), south = min(south, excluded.south),
    east = max(east, excluded.east), north = max(north, excluded.north)"""

logger = logging.getLogger(__name__)


class EmbeddedCatalog:
    def __init__(self, folder: Path, create: bool = True, announce: bool = True) -> None:
        self._announce = announce
        self.folder = Path(hrefs.absolute(str(folder)))
        if not (self.folder / DATABASE).exists():
            if not create or self.folder.is_file():
                raise InvalidInput(f"{folder} is not a catalogue folder; `cloudstac ingest` makes one")
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise Unavailable(f"cannot create the catalogue {folder}: {error.strerror}") from None
        with self._connect() as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version == 0:
                self._initialise(database)
            elif version > FORMAT_VERSION:
                raise InvalidInput(f"the catalogue {folder} has format {version}, which needs a newer cloudstac")

    def _initialise(self, database: sqlite3.Connection) -> None:
        for attempt in range(100, -1, -1):
            try:
                database.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError:  # this statement does not wait for another process's lock
                if not attempt:
                    raise
                time.sleep(0.05)
        database.execute("BEGIN IMMEDIATE")
        if database.execute("PRAGMA user_version").fetchone()[0] == 0:
            logger.log(logging.INFO if self._announce else logging.DEBUG, "creating a catalogue in %s", self.folder)
            for statement in _SCHEMA:
                database.execute(statement)
        database.execute("COMMIT")

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.folder / DATABASE, timeout=60, isolation_level=None)) as database:
                yield database
        except sqlite3.OperationalError as error:
            raise Unavailable(f"cannot use the catalogue {self.folder}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InvalidInput(f"{self.folder / DATABASE} is damaged or is not a catalogue: {error}") from None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connect() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")

    def get(self, collection: str, item_id: str) -> Json | None:
        with self._connect() as database:
            row = _find(database, collection, item_id)
        return row and self._as_read(json.loads(row[1]))

    def create(self, *new: Json) -> None:
        with self._transaction() as database:
            for item in new:
                if _find(database, item["collection"], item["id"]):
                    raise Conflict(f"item {item['id']} already exists")
                self._store(database, None, item)

    def replace(self, item: Json) -> None:
        with self._transaction() as database:
            self._store(database, _existing(database, item["collection"], item["id"])[0], item)

    def patch(self, collection: str, item_id: str, changes: Json) -> None:
        with self._transaction() as database:
            key, document = _existing(database, collection, item_id)
            self._store(database, key, items.merge_patch(json.loads(document), changes))

    def _store(self, database: sqlite3.Connection, key: int | None, item: Json) -> None:
        from cloudstac.scene import shapes  # shapely is slow to import, and reading does without it

        name, cover = item["collection"], item["properties"].get(COVER)
        instant, start, end = (moment.timestamp() for moment in (items.time_of(item), *items.time_span(item)))
        geometry = item.get("geometry")
        boxes = shapes.boxes(shapes.parse(geometry, f"the geometry of item {item['id']}")) if geometry else []
        document = json.dumps(items.with_hrefs(item, self._portable), separators=(",", ":"))
        row = (key, name, item["id"], instant, start, end, cover if type(cover) in (int, float) else None, document)
        key = database.execute("INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid
        assert key is not None
        database.executemany("DELETE FROM boxes WHERE key = ?", [(2 * key,), (2 * key + 1,)])
        for side, (west, south, east, north) in enumerate(boxes):
            database.execute("INSERT INTO boxes VALUES (?, ?, ?, ?, ?)", (2 * key + side, west, east, south, north))
        longest = max(abs(instant - start), abs(end - instant))
        for box in boxes or [(180, 90, -180, -90)]:
            database.execute(_WIDEN, (name, start, end, longest, *box))
        if not self._collection_file(name).exists():
            text = json.dumps(new_collection(name), indent=2) + "\n"
            Storage().write(str(self._collection_file(name)), text.encode(), "application/json")

    def _collection_file(self, name: str) -> Path:
        return self.folder / "collections" / f"{hrefs.segment(name)}.json"

    def _portable(self, href: str) -> str:
        """Files inside the folder are stored relative to it, so that it can be moved."""
        inside = f"{self.folder}/"
        return "./" + href.removeprefix(inside) if href.startswith(inside) else href

    def _as_read(self, item: Json) -> Json:
        for asset in item["assets"].values():
            for location in items.locations(asset):
                if location["href"].startswith("./"):
                    location["href"] = f"{self.folder}{location['href'][1:]}"
        return items.with_collection_link(item, str(self._collection_file(item["collection"])))

    def page(
        self, query: Query, limit: int, token: str | None = None, measure: Measure | None = None
    ) -> tuple[list[Json], str | None]:
        """Up to `limit` matches, and the token of the next page if there is one."""
        from cloudstac.catalog.sql import find_page

        def measured(item: Json) -> Json:
            return measure(self._as_read(item)) if measure else {}

        with self._connect() as database:
            found, token = find_page(database, query, limit, token, measured if measure else None)
        return [self._as_read(item) for item in found], token

    def search(self, query: Query) -> Iterator[Json]:
        found, token = self.page(query, _PAGE)
        yield from found
        while token:
            found, token = self.page(query, _PAGE, token)
            yield from found

    def collections(self) -> list[Json]:
        """Each collection's file, which users may edit, with the extent of its items."""
        with self._connect() as database:
            rows = database.execute("SELECT * FROM collections ORDER BY id").fetchall()
        described = []
        for name, start, end, _, *box in rows:
            path = self._collection_file(name)
            written = parse_json(Storage().read_text(str(path)), str(path)) if path.exists() else {}
            interval = [timestamp(datetime.fromtimestamp(seconds, UTC)) for seconds in (start, end)]
            extent = {
                "spatial": {"bbox": [box if box[0] <= box[2] else [-180, -90, 180, 90]]},
                "temporal": {"interval": [interval]},
            }
            described.append(new_collection(name) | written | {"id": name, "extent": extent})
        return described


def _find(database: sqlite3.Connection, collection: str, item_id: str) -> tuple[int, str] | None:
    statement = "SELECT key, document FROM items WHERE id = ? AND collection = ?"
    row: tuple[int, str] | None = database.execute(statement, (item_id, collection)).fetchone()
    return row


def _existing(database: sqlite3.Connection, collection: str, item_id: str) -> tuple[int, str]:
    row = _find(database, collection, item_id)
    if row is None:
        raise Conflict(f"item {item_id} is not in collection {collection}")
    return row
