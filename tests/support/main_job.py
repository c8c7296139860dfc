"""The main job's steps, and the checks on what it leaves."""

import json
import re
import sqlite3
from contextlib import closing

import pystac


def announce(cli, catalog, ids, *options):
    """`event`, then `invoke`. Returns each item's status, with what the catalogue then says of it."""
    event = catalog.with_name("event.json")
    event.write_text(cli("event", *ids, "--catalog", catalog).out)
    finished = cli("invoke", event, "--catalog", catalog, *options)
    assert finished.row == {"batchItemFailures": []}
    stored = {item["id"]: item for item in cli("search", "--catalog", catalog, "--json").rows}
    return [
        {
            "id": name,
            "status": status,
            "mask": stored[name]["assets"]["cloud_mask"]["href"],
            "cloud_cover": stored[name]["properties"]["eo:cloud_cover"],
        }
        for status, name in re.findall(r"^(processed|skipped): (\S+):", finished.err, re.MULTILINE)
    ]


def contents(catalog):
    with closing(sqlite3.connect(catalog / "catalog.sqlite")) as database:
        rows = list(database.iterdump())
    return rows, {path: path.read_bytes() for path in catalog.glob("masks/**/*") if path.is_file()}


def validate(item):
    """Against the schemas that pystac carries. The item goes through JSON as a client would get it."""
    item = json.loads(json.dumps(item))
    assert len(pystac.validation.validate_dict(item)) == 1 + len(item["stac_extensions"])
