"""Scenes that are kept as a file for each band, with no metadata file: blue.tif, or HLS's and Sentinel-2's B02."""

import re
from collections.abc import Iterable

from cloudstac.sensors import names
from cloudstac.storage import hrefs
from cloudstac.storage.drivers import is_raster

_FEWEST = 4


def families(files: Iterable[str]) -> list[list[str]]:
    """Rasters whose names differ only in the band."""
    groups: dict[str, dict[str, str]] = {}
    for href in sorted(filter(is_raster, files)):
        stem = hrefs.stem(href)
        if (rest := names.without_band(stem)) is not None:
            # Sentinel-2 has a band at several resolutions, and the finest sorts first.
            groups.setdefault(rest, {}).setdefault(re.sub(r"\b\d0m\b", "", names.plain(stem)), href)
    return [list(group.values()) for group in groups.values() if len(group) >= _FEWEST]


def name_of(family: list[str]) -> str:
    """What the files' names start with, or else their folder's name."""
    shared = hrefs.stem(family[0])[: names.shared_length([hrefs.stem(href) for href in family])]
    shared = re.sub(r"([._ -]+s[rt]?)?[._ -]*(b(and)?_?\d?)?$|^s[rt]?_?b?$", "", shared, flags=re.IGNORECASE)
    return shared or hrefs.name(hrefs.parent(family[0]))
