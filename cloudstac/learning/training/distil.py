"""A pool of synthetic scenes, model-labelled by a teacher network, for a small network to learn from."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from cloudstac.kernels.arrays import Array, FloatImage
from cloudstac.learning.training.chips import Chip
from cloudstac.learning.training.synthesis import Sample, Source, synthesise

# Six bands (SWIR may be NaN) of SIZE pixels squared, to probabilities of clear, cloud and shadow.
Teacher: TypeAlias = Callable[[FloatImage], FloatImage]

SIZE = 256
SHARD = 250
TRUST_IN_LABELS = 0.8  # where a label or the simulation contradicts the teacher


def corrected(probabilities: FloatImage, possible: FloatImage) -> FloatImage:
    within = (probabilities + 1e-3) * possible
    within /= np.maximum(within.sum(axis=0), 1e-9)
    return TRUST_IN_LABELS * within + (1 - TRUST_IN_LABELS) * probabilities


def fill_pool(folder: Path, chips: list[Chip], teacher: Teacher, shards: range) -> None:
    """Write each shard that is not there yet. Its number is its seed, so processes can share the work."""
    sources = [Source(chip) for chip in chips]
    clear = [source for chip, source in zip(chips, sources, strict=True) if _is_clear(chip, source, teacher)]
    folder.mkdir(parents=True, exist_ok=True)
    for number in shards:
        path = folder / f"{number:04}.npy"
        if path.exists():
            continue
        rng, shard = np.random.default_rng(number), np.empty((SHARD, 9, SIZE, SIZE), np.float16)
        for scene in shard:
            sample = synthesise(sources, clear, SIZE, rng)
            scene[:6], scene[6:] = sample.bands, corrected(teacher(sample.bands), sample.possible)
        with path.with_suffix(".partial").open("wb") as file:
            np.save(file, shard)
        path.with_suffix(".partial").replace(path)


def _is_clear(chip: Chip, source: Source, teacher: Teacher) -> bool:
    if not chip.possible[1].any():
        return True
    rng = np.random.default_rng(0)
    cuts = (source.cut(SIZE, rng) for _ in range(2 if len(source.centres) < SIZE**2 else 8))
    return all((corrected(teacher(cut.bands), cut.possible)[1] > 0.5).mean() < 0.003 for cut in cuts)


class Pool:
    def __init__(self, *folders: Path) -> None:
        paths = sorted(path for folder in folders for path in folder.glob("*.npy"))
        self._shards: list[Array] = [np.load(path, mmap_mode="r") for path in paths]

    def draw(self, size: int, rng: np.random.Generator) -> Sample:
        """The sample's `possible` holds probabilities here."""
        shard = self._shards[rng.integers(len(self._shards))]
        row, column = rng.integers(SIZE - size + 1, size=2)
        crop = shard[rng.integers(len(shard)), :, row : row + size, column : column + size]
        return Sample(crop[:6], crop[6:])
