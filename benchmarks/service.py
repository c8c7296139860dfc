"""What a deployment pays for besides masking: reads from S3, skips and searches."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.measure import best_of, cloudstac, table, verdict
from benchmarks.products import Products
from cloudstac.catalog import Query, items
from cloudstac.catalog.embedded import EmbeddedCatalog
from cloudstac.storage.text import timestamp
from tests.support.items import bare_item, item_of
from tests.support.servers import Request, files_of, scripted

SEARCHES = {
    "cover at most 20": Query(max_cloud=20),
    "cover at most 1": Query(max_cloud=1),
    "cover at most 0.55": Query(max_cloud=0.55),  # where the plan changes index
    "cover at most 0.1": Query(max_cloud=0.1),
    "cover at most 20, clearest first": Query(max_cloud=20, sortby=(("eo:cloud_cover", False),)),
}


def report(products: Products, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        headings = ("job", "requests", "MB fetched", "MB fetched twice", "MB in the files read")
        table("From S3 (a stand-in on loopback)", headings, _from_s3(products, Path(name)))
        table("Light commands", ("command", "seconds", "of numba, dask, onnxruntime", ""), _light(products, Path(name)))
        table("First page of ten", ("search", "10,000 items, ms", "100,000, ms", "ratio", ""), _searches(Path(name)))


def _from_s3(products: Products, scratch: Path) -> Iterator[Sequence[object]]:
    item = items.with_hrefs(item_of(products.landsat), lambda href: f"s3://landsat/{Path(href).name}")
    (scratch / "item.json").write_text(json.dumps(item))
    for options in ("--detector fmask", "--detector fmask --fast"):
        with scripted(files_of(products.work)) as (url, seen), patch.dict(os.environ, AWS_ENDPOINT_URL=url):
            cloudstac("mask", scratch / "item.json", "--output", scratch, *options.split())
        yield f"Landsat, {options.removeprefix('--detector ')}", len(seen), *_megabytes(seen, products.work)


def _megabytes(seen: list[Request], root: Path) -> tuple[float, float, float]:
    fetched = twice = total = 0
    for path in {request.path for request in seen}:
        times = np.zeros((root / path.lstrip("/")).stat().st_size, np.uint8)
        for request in (r for r in seen if (r.method, r.path) == ("GET", path)):
            first, last = map(int, re.findall(r"\d+", request.headers.get("Range", f"0-{len(times)}")))
            times[first : last + 1] += 1
        fetched, twice, total = fetched + times.sum(), twice + np.count_nonzero(times > 1), total + len(times)
    return fetched / 1e6, twice / 1e6, total / 1e6


def _light(products: Products, scratch: Path) -> Iterator[Sequence[object]]:
    (scratch / "event.json").write_text(json.dumps(item_of(products.tenth)))
    invoke = ("invoke", scratch / "event.json", "--catalog", scratch / "catalog")
    cloudstac(*invoke)
    for name, command in {"--help": ("--help",), "invoke, item up to date": invoke}.items():
        done = cloudstac(*command, repeats=3)
        yield name, done.seconds, ", ".join(done.heavy_imports) or "none", verdict(not done.heavy_imports)


def _searches(scratch: Path) -> Iterator[Sequence[object]]:
    catalogs = [_filled(scratch / str(count), count) for count in (10_000, 100_000)]
    for name, query in SEARCHES.items():
        small, large = (1000 * best_of(30, partial(catalog.page, query, 10)) for catalog in catalogs)
        yield name, small, large, large / small, verdict(large <= 2 * small)


def _filled(folder: Path, count: int) -> EmbeddedCatalog:
    catalog, start = EmbeddedCatalog(folder), datetime(2015, 1, 1, tzinfo=UTC)
    draws = np.random.default_rng(0).uniform((0, 0, -180, -70), (100, 3650, 178, 70), (count, 4)).tolist()
    catalog.create(
        *(
            bare_item(str(n), cover=cover, time=timestamp(start + timedelta(days)), box=(x, y, x + 2, y + 2))
            for n, (cover, days, x, y) in enumerate(draws)
        )
    )
    return catalog
