"""Training images: reflectance GeoTIFFs, each with a label beside it or without one."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import BoolImage
from cloudstac.raster.grids import scene_grid
from cloudstac.raster.read import read_bands
from cloudstac.scene import classes
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import FOUR_BANDS, Scene
from cloudstac.sensors import Context, open_source, scene_from_item
from cloudstac.storage import Storage
from cloudstac.storage.rasters import open_raster
from cloudstac.storage.text import Json, parse_json

RESOLUTION = 30.0


@dataclass(frozen=True, slots=True)
class Chip:
    name: str
    group: str  # chips of one scene share it, and fall on one side of every split
    bands: Bands  # top of atmosphere, at about RESOLUTION
    # For clear, cloud and shadow: whether the label leaves that class possible. All three if unlabelled.
    possible: BoolImage

    @property
    def labelled(self) -> BoolImage:
        known: BoolImage = ~self.possible.all(axis=0) & self.bands.valid
        return known


def load_folder(folder: Path, resolution: float = RESOLUTION) -> list[Chip]:
    """Every NAME.tif, with NAME_label.tif where there is one.

    An optional manifest.json lists `image`, `label`, `group`, `split`, `classes_labelled` and
    `label_doubt`. A chip of the test split is never loaded, and a doubtful label is not used.
    """
    storage, manifest = Storage(), folder / "manifest.json"
    files = [Path(href) for href in storage.list(str(folder)) or []]
    entries: list[Json] = [
        {"image": path.name, "label": f"{path.stem}_label{path.suffix}"}
        for path in files
        if path.suffix.lower() in (".tif", ".tiff") and not path.stem.endswith("_label")
    ]
    if manifest in files:
        entries = parse_json(storage.read_text(str(manifest)), str(manifest))
        if not isinstance(entries, list) or not all(
            isinstance(e, dict) and ({"image", "id"} & e.keys()) for e in entries
        ):
            raise InvalidInput(f'{manifest} should be a list of objects, each with an "image"')
    chips = []
    for entry in entries:
        if str(entry.get("split", "train")).strip().lower() != "train":
            continue
        label = folder / entry["label"] if "label" in entry and not entry.get("label_doubt") else None
        if label is not None and not label.exists() and manifest not in files:
            label = None
        image = folder / (entry.get("image") or f"{entry['id']}.tif")
        told = tuple(entry.get("classes_labelled", classes.NAMES))
        chips.append(load_chip(image, label, entry.get("group"), told, resolution))
    if not chips:
        raise InvalidInput(f"{folder} holds no training chips (NAME.tif with NAME_label.tif)")
    return chips


def load_chip(
    source: Path,
    label: Path | None = None,
    group: str | None = None,
    told: tuple[str, ...] = classes.NAMES,
    resolution: float = RESOLUTION,
) -> Chip:
    storage = Storage()
    opened = open_source(str(source), Context(storage), source.parent)
    scene = opened if isinstance(opened, Scene) else scene_from_item(opened, Context(storage))
    scene.require(FOUR_BANDS, "training")
    grid = scene_grid(scene, storage)
    factor = grid.factor(resolution)
    bands = read_bands(scene, tuple(scene.bands), grid, factor, storage).bands.as_toa()
    values = np.zeros(grid.shape, np.uint8)
    if label is not None:
        with open_raster(str(label), storage) as raster:
            values = raster.dataset.read(1)
        if values.shape != grid.shape or not np.isin(values, range(len(classes.NAMES))).all():
            raise InvalidInput(f"{label} must match its image in size, and hold only the mask values 0 to 5")
    centres = (
        np.minimum(np.arange(n) * factor + factor // 2, side - 1)
        for n, side in zip(bands.shape, grid.shape, strict=True)
    )
    values = values[np.ix_(*centres)]
    clear = np.isin(values, (classes.CLEAR, classes.SNOW, classes.WATER))
    possible = np.stack(
        [
            clear,
            (values == classes.CLOUD) | (clear & ("cloud" not in told)),
            (values == classes.SHADOW) | (clear & ("shadow" not in told)),
        ]
    )
    return Chip(source.stem, group or source.stem, bands, possible | (values == classes.NODATA))


def fold_of(group: str, folds: int) -> int:
    return int(hashlib.sha256(group.encode()).hexdigest(), 16) % folds
