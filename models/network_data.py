"""The images that the shipped network learns from, and the teacher that labels what people have not."""

import dataclasses
import json
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from scipy import special
from training_data import SCENES

from cloudstac.detectors import cards
from cloudstac.learning.training import distil
from cloudstac.learning.training.chips import Chip, load_chip, load_folder
from cloudstac.learning.training.cuts import Source

FINEST = 20.0  # metres: small Sentinel-2 chips would shrink to nothing at 30
# The default detector's tests run on these, so the network must not have seen them.
KEPT_FOR_TESTS = ("l5-pre-bighorn-800m", "l8-c1-carolina-900m", "l8-c2-momotombo", "l8-c2l2-greenland")
CLEAR, CLOUD = np.eye(3, dtype=bool)[:2, :, None, None]


@cache
def _compiled(band_count: int):
    import openvino  # where the processor has bfloat16, it runs the teacher in two fifths of ONNX Runtime's time

    card, core = cards.shipped(f"csmask-{band_count}band-toa"), openvino.Core()
    model = core.read_model(card.weights())
    model.reshape([1, band_count, distil.SIZE, distil.SIZE])
    mean, std = np.array([card.scaling.mean, card.scaling.std], np.float32)[..., None, None]
    return core.compile_model(model, "CPU", {"INFERENCE_NUM_THREADS": 1}), mean, std


def teacher(bands: np.ndarray) -> np.ndarray:
    count = 4 if np.isnan(bands[4:]).any() else 6
    model, mean, std = _compiled(count)
    return special.softmax(model(((bands[:count] - mean) / std)[None])[0][0], axis=0)


def _all(chip: Chip, possible: np.ndarray) -> Chip:
    return dataclasses.replace(chip, possible=np.broadcast_to(possible, chip.possible.shape))


def unlabelled_images(data: Path) -> list[Chip]:
    """Those that no person labelled. What a manifest or CFMask says of one is a model's label too."""
    chips = []
    for folder in (data / "unlabelled", data / "more-unlabelled"):
        entries = json.loads((folder / "manifest.json").read_text())
        for entry, chip in zip(entries, load_folder(folder, FINEST), strict=True):
            if entry.get("cloud_free_model_labelled"):
                chip = _all(chip, CLEAR)
            chips.append(_all(chip, CLOUD) if entry["content"].endswith("overcast") else chip)
    scenes = {name: load_chip(data / "scenes" / name) for name in SCENES if name not in KEPT_FOR_TESTS}
    scenes["l8-c1-sudan"] = _all(scenes["l8-c1-sudan"], CLEAR)
    scenes["l7-c1-sw-montana"] = _all(scenes["l7-c1-sw-montana"], CLOUD)
    with rasterio.open(next((data / "scenes/l8-c2l2-colombia").glob("*QA_PIXEL.TIF"))) as file:
        cloud = file.read(1) & 8 > 0  # at 445 m the teacher is out of its depth
    scenes["l8-c2l2-colombia"] = _all(scenes["l8-c2l2-colombia"], np.where(cloud, CLOUD, ~CLOUD))
    return chips + list(scenes.values())


def labelled_images(data: Path) -> list[Chip]:
    return load_folder(data / "chips", FINEST)


def source_of(chip: Chip, scratch: Path) -> Source:
    path = scratch / "taught" / f"{chip.name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, distil.taught(chip, teacher))
    return Source(chip, np.load(path))
