"""Telling which provider a metadata file is from, and which products a folder holds."""

import re
from dataclasses import dataclass, field
from typing import Protocol

from cloudstac.errors import InvalidInput
from cloudstac.scene.metadata import Scene
from cloudstac.sensors import espa, gaofen, huanjing, inpe, landsat, safe
from cloudstac.sensors.context import Context, Document, Files
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.drivers import is_raster


class ProductReader(Protocol):
    def recognises(self, document: Document) -> bool: ...

    def read(self, document: Document, files: Files, context: Context) -> Scene: ...


SUPPORTED = "Landsat 4-9, Sentinel-2, GF-1, GF-6 WFV, HJ-1 CCD, CBERS-4/4A and Amazonia-1"
_READERS: tuple[ProductReader, ...] = (espa, landsat, safe, gaofen, huanjing, inpe)
_METADATA = re.compile(r"(mtl.*\.(txt|json)|(?<!\.aux)\.xml)$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Product:
    reader: ProductReader
    document: Document


@dataclass(frozen=True, slots=True)
class Products:
    found: list[Product] = field(default_factory=list)
    unreadable: dict[str, InvalidInput] = field(default_factory=dict)  # files that are named as metadata are


def reader_of(document: Document) -> ProductReader | None:
    return next((reader for reader in _READERS if reader.recognises(document)), None)


def is_product_metadata(href: str, storage: Storage) -> bool:
    return reader_of(Document(href, storage.read_text(href))) is not None


def products_among(files: list[str], storage: Storage) -> Products:
    # The MTL's three forms, and INPE's XML per band, describe one product each.
    found: dict[str, Product] = {}
    unreadable: dict[str, InvalidInput] = {}
    for href in sorted(files, key=lambda href: (not href.lower().endswith(".txt"), len(href))):
        name = hrefs.name(href)
        key = re.sub(r"(_?mtl.*|_band\d+)?\.\w+$", "", name.lower())
        if not _METADATA.search(name) or is_raster(name[:-4]) or (key in found and "mtl" in name.lower()):
            continue
        try:
            document = Document(href, storage.read_text(href))
        except InvalidInput as error:
            unreadable[href] = error
            continue
        if gaofen.is_order(document):
            continue
        reader = reader_of(document)
        if reader is None and re.search(r"mtl|^mtd_msi|^gf\d\w*_(wfv|pms)", name.lower()) and key not in found:
            unreadable[href] = InvalidInput(f"{href} is empty or truncated, or is no metadata file of {SUPPORTED}")
        # An ESPA order keeps the Level-1 MTL beside files that it does not describe.
        elif reader is not None and (reader is espa or key not in found):
            found[key] = Product(reader, document)
    distinct = list({product.document.text: product for product in reversed(found.values())}.values())
    usable = [p for p in distinct if not (p.reader is gaofen and gaofen.is_panchromatic(p.document))]
    lost = {href: error for href, error in unreadable.items() if not any(key and key in href.lower() for key in found)}
    return Products(sorted(usable or distinct, key=lambda product: product.document.href), lost)
