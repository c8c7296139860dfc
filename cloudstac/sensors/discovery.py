"""Telling what a source is, and handing it to the module that can read it."""

import dataclasses
import re
from pathlib import Path
from typing import Protocol

from cloudstac.catalog import items
from cloudstac.catalog.items import Item
from cloudstac.errors import InvalidInput, NotFound
from cloudstac.scene.metadata import Scene
from cloudstac.sensors import espa, gaofen, generic, huanjing, inpe, landsat, sentinel2
from cloudstac.sensors.assets import Assets, platform_of
from cloudstac.sensors.context import Context, Document, Files, Folder
from cloudstac.storage import Storage, hrefs
from cloudstac.storage.archives import is_archive, unpack
from cloudstac.storage.text import parse_json


class ProductReader(Protocol):
    def recognises(self, document: Document) -> bool: ...

    def read(self, document: Document, files: Files, context: Context) -> Scene: ...


class ItemReader(Protocol):
    PLATFORMS: str

    def read_item(self, item: Item, assets: Assets, context: Context) -> Scene: ...


_PRODUCT_READERS: tuple[ProductReader, ...] = (espa, landsat, gaofen, huanjing, inpe)
_ITEM_READERS: tuple[ItemReader, ...] = (landsat, sentinel2, gaofen, huanjing, inpe)
_METADATA = re.compile(r"(mtl\w*\.(txt|json)|(?<!\.aux)\.xml)$", re.IGNORECASE)
_RASTER = re.compile(r"\.(tiff?|jp2)$", re.IGNORECASE)
_SUPPORTED = "Landsat 4-9, GF-1 WFV, HJ-1 CCD, CBERS-4/4A and Amazonia-1"


def open_source(source: str, context: Context, workspace: Path) -> Scene | Item:
    """A product's scene, or the item that the source holds. Archives unpack into `workspace`."""
    href = hrefs.absolute(source)
    context.storage.access.check(href)
    if is_archive(href):
        folder = str(unpack(href, workspace, context.storage))
        context = dataclasses.replace(context, storage=context.storage.trusting(folder))
        return _open_folder(folder, context, label=href)
    if Path(href).is_dir() if hrefs.is_local(href) else _is_s3_folder(href):
        return _open_folder(href, context, label=href)
    if _RASTER.search(hrefs.name(href)):
        return _open_raster(href, context)
    document = Document(href, context.storage.read_text(href))
    reader = _reader_of(document)
    if reader is not None:
        return reader.read(document, Folder(hrefs.parent(href), context.storage), context)
    if document.text.startswith(("{", "[")) or href.lower().endswith("json"):
        return Item.parse(parse_json(document.text, href), href)
    raise InvalidInput(
        f"{href} is not a STAC item, a reflectance GeoTIFF or the metadata file (MTL or XML) "
        f"of a supported sensor: {_SUPPORTED}"
    )


def is_product_metadata(href: str, storage: Storage) -> bool:
    return _reader_of(Document(href, storage.read_text(href))) is not None


def _load_item(href: str, context: Context) -> Item:
    href = hrefs.absolute(href)
    return Item.parse(parse_json(context.storage.read_text(href), href), href)


def scene_from_item(item: Item, context: Context) -> Scene:
    assets, platform = Assets(item, context.storage), platform_of(item)
    reader = next((reader for reader in _ITEM_READERS if re.search(reader.PLATFORMS, platform)), None)
    scene = (reader or generic).read_item(item, assets, context)
    return dataclasses.replace(scene, id=item.id, collection=item.collection)


def _is_s3_folder(href: str) -> bool:
    suffix = re.search(r"\.[a-z][a-z0-9]{1,6}$", hrefs.name(href), re.IGNORECASE)
    return hrefs.scheme(href) == "s3" and (href.endswith("/") or suffix is None)


def _reader_of(document: Document) -> ProductReader | None:
    return next((reader for reader in _PRODUCT_READERS if reader.recognises(document)), None)


def _open_raster(href: str, context: Context) -> Scene:
    from cloudstac.sensors import geotiff  # rasterio is slow to import, and other sources do without

    return geotiff.read(href, context)


def _open_folder(folder: str, context: Context, label: str) -> Scene | Item:
    files = Folder(folder, context.storage)
    # The MTL's three forms, and INPE's XML per band, describe one product each.
    products: dict[str, tuple[ProductReader, Document]] = {}
    unreadable: list[InvalidInput] = []
    for href in sorted(files.all(), key=lambda href: not href.lower().endswith(".txt")):
        name = hrefs.name(href)
        key = re.sub(r"(_?mtl\w*|_band\d+)?\.\w+$", "", name.lower())
        if not _METADATA.search(name) or (key in products and "mtl" in name.lower()):
            continue
        try:
            document = Document(href, context.storage.read_text(href))
        except InvalidInput as error:
            unreadable.append(error)
            continue
        reader = _reader_of(document)
        # An ESPA order keeps the Level-1 MTL beside files that it does not describe.
        if reader is espa or (reader is not None and key not in products):
            products[key] = reader, document
    if len(products) > 1:
        names = ", ".join(hrefs.name(document.href) for _, document in list(products.values())[:3])
        raise InvalidInput(f"{label} holds {len(products)} products ({names}): name their metadata files")
    if products:
        ((reader, document),) = products.values()
        return reader.read(document, files, context)
    if unreadable:
        raise unreadable[0]
    return _open_bare_folder(files.all(), context, label)


def _open_bare_folder(entries: list[str], context: Context, label: str) -> Scene | Item:
    if not entries:
        raise NotFound(f"{label} holds no files")
    documents = [href for href in entries if href.lower().endswith(".json")]
    rasters = [href for href in entries if _RASTER.search(href)]
    if len(documents) == 1 and items.is_item(parse_json(context.storage.read_text(documents[0]), documents[0])):
        return _load_item(documents[0], context)
    if len(rasters) == 1 and len(entries) == 1:
        return _open_raster(rasters[0], context)
    nested = any(hrefs.is_local(href) and Path(href).is_dir() for href in entries)
    raise InvalidInput(
        f"{label} has no metadata file (MTL or XML) of a supported sensor ({_SUPPORTED}), "
        "and calibration is never guessed" + ("; if its subfolders are products, name each of them" if nested else "")
    )
