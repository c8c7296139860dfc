"""What a sensor module is handed: the user's choices, a metadata file and the files beside it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol
from xml.etree.ElementTree import Element

from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import Radiometry
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.text import number, parse_xml


@dataclass(frozen=True, slots=True)
class Context:
    storage: Storage
    band_names: tuple[str, ...] | None = None
    radiometry: Radiometry | None = None
    calibration: str | None = None  # the href of the user's table
    sensor: str | None = None
    scale: float | None = None
    offset: float | None = None


@dataclass(frozen=True)
class Document:
    href: str
    text: str

    @cached_property
    def xml(self) -> Element:
        return parse_xml(self.text, self.href)

    def mentions(self, pattern: str) -> bool:
        return re.search(pattern, self.text, re.IGNORECASE) is not None

    def field(self, tag: str) -> str:
        """The text of the first XML element at this tag or path; empty if there is none."""
        return (self.xml.findtext(f".//{tag.lower()}") or "").strip()

    def number(self, tag: str) -> float:
        return number(self.field(tag), f"{tag} in {self.href}")


class Files(Protocol):
    """The files of a product: a folder's entries or an item's assets."""

    def band(self, name: str, filename: str) -> str | None:
        """The file of a band, given its common name and the name that its provider gives the file."""

    def named(self, filename: str) -> str | None: ...

    def all(self) -> list[str]: ...


class Folder:
    def __init__(self, folder: str, storage: Storage) -> None:
        self._folder, self._storage = folder, storage
        self._entries = storage.list(folder)

    def all(self) -> list[str]:
        return [href for href in self._entries or [] if not hrefs.name(href).startswith("._")]

    def band(self, name: str, filename: str) -> str | None:
        return self.named(filename)

    def named(self, filename: str) -> str | None:
        if self._entries is not None:
            return pick_named(self._entries, filename)
        href = hrefs.join(self._folder, hrefs.name(filename))
        return href if self._storage.exists(href) else None


def pick_named(candidates: Iterable[str], filename: str) -> str | None:
    """The file of that name in any letter case, with .tif and .tiff as one."""

    def plain(name: str) -> str:
        return re.sub(r"\.tiff$", ".tif", name.lower())

    found = list(dict.fromkeys(href for href in candidates if plain(hrefs.name(href)) == plain(filename)))
    exact = [href for href in found if hrefs.name(href) == filename]
    if len(found) > 1 and not exact:
        raise InvalidInput(f"both {found[0]} and {found[1]} could be {filename}: remove one")
    return next(iter(exact or found), None)
