"""Training scenes made from few chips: warped, relit, recoloured, mixed and clouded over."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch.nn import functional

from cloudstac.kernels.arrays import Array, FloatImage
from cloudstac.kernels.morphology import spread_into_gaps
from cloudstac.learning.simulate import ground, sky
from cloudstac.learning.simulate.noise import fractal, log_uniform, standardised
from cloudstac.learning.training.chips import RESOLUTION, Chip
from cloudstac.scene.metadata import FOUR_BANDS, SIX_BANDS

_CLEAR, _CLOUD, _SHADOW = np.eye(3, dtype=np.float32)[..., None, None]
# Snow and bright ground come up more often than in nature: they are what gets taken for cloud.
_PALETTE = {
    "forest": 2, "crop": 1.5, "dry grass": 2, "soil": 2, "red sand": 2, "pale sand": 2, "dark rock": 1.5,
    "pale rock": 2, "town": 2, "water": 2, "turbid water": 1, "snow": 2.5,
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Sample:
    bands: FloatImage  # six; SWIR is NaN where the source has none
    possible: FloatImage  # as in Chip, between 0 and 1


class Source:
    """A chip made ready for cutting."""

    def __init__(self, chip: Chip) -> None:
        names = SIX_BANDS if all(name in chip.bands for name in SIX_BANDS) else FOUR_BANDS
        layers = np.full((9, *chip.bands.shape), np.nan, np.float32)
        layers[: len(names)], layers[6:] = chip.bands.stack(names), chip.possible
        spread_into_gaps(layers, chip.bands.valid)
        self.layers = torch.from_numpy(layers)[None]
        self.centres = np.argwhere(chip.bands.valid)
        size = chip.bands.geometry.pixel_size
        self.scale = RESOLUTION / size if size < 2 * RESOLUTION else 1.0
        self.weight = min(len(self.centres), 300_000) ** 0.7 * (1.5 if chip.labelled.any() else 1)

    def cut(self, size: int, rng: np.random.Generator) -> Sample:
        """A square at a random place, angle and scale, mirrored where it leaves the chip."""
        height, width = self.layers.shape[2:]
        exact = rng.random() < 0.4  # interpolation smooths away the sensor's own noise
        angle = rng.integers(4) * np.pi / 2 if exact else rng.uniform(0, 2 * np.pi)
        scale = 1.0 if exact else self.scale * log_uniform(rng, 0.6, 1.4)
        y, x = (np.indices((size, size)) - size // 2) * scale
        row, column = self.centres[rng.integers(len(self.centres))] + 0.5
        columns, rows = (column + x * np.cos(angle) - y * np.sin(angle), row + x * np.sin(angle) + y * np.cos(angle))
        grid = torch.from_numpy(np.stack([2 * columns / width - 1, 2 * rows / height - 1], -1)[None]).float()
        layers = functional.grid_sample(self.layers, grid, padding_mode="reflection", align_corners=False)[0]
        return Sample(layers[:6].numpy(), layers[6:].numpy())


def pick(sources: list[Source], rng: np.random.Generator) -> Source:
    weights = np.array([source.weight for source in sources])
    return sources[rng.choice(len(sources), p=weights / weights.sum())]


def synthesise(sources: list[Source], clear: list[Source], size: int, rng: np.random.Generator) -> Sample:
    """`clear` are the sources known to hold no cloud, on which simulated cloud has a known truth."""
    kind = rng.choice(["real", "mixed", "clear", "clouded"], p=[0.27, 0.16, 0.15, 0.42])
    if kind == "real":
        sample = pick(sources, rng).cut(size, rng)
    elif kind == "mixed":
        sample = _mixed(pick(sources, rng).cut(size, rng), _clear_ground(clear, size, rng), rng)
    else:
        bands = _clear_ground(clear, size, rng)
        sample = _clouded(bands, rng) if kind == "clouded" else Sample(bands, (1 - _CLOUD) * np.ones_like(bands[:3]))
    return Sample(_relit(sample.bands, rng), sample.possible)


def _patches(shape: tuple[int, ...], rng: np.random.Generator, edge: float) -> FloatImage:
    field = fractal(shape, rng, log_uniform(rng, 30, 250), rng.uniform(1.5, 2.3))
    return np.clip((field - rng.normal(0, 0.6)) / edge + 0.5, 0, 1)


def _clear_ground(clear: list[Source], size: int, rng: np.random.Generator) -> FloatImage:
    def one() -> FloatImage:
        bands = pick(clear, rng).cut(size, rng).bands
        return _recoloured(bands, rng) if rng.random() < 0.4 else bands

    bands = one()
    if rng.random() < 0.4:
        other = one()
        bands = bands + _patches(bands.shape[1:], rng, log_uniform(rng, 0.02, 0.4)) * (other - bands)
    return bands


def _recoloured(bands: FloatImage, rng: np.random.Generator) -> FloatImage:
    """The chip's real patterns in other materials."""

    def pattern() -> FloatImage:
        return standardised(np.tensordot(rng.normal(size=4), np.log(np.maximum(bands[:4], 0.01)), 1))

    chances = np.array(list(_PALETTE.values()))
    names = rng.choice(list(_PALETTE), 2, p=chances / chances.sum())
    first, second = (
        ground.spectrum(name) * np.exp(rng.normal(0, 0.06, (6, 1, 1)) + rng.normal(0, 0.12)) for name in names
    )
    share = np.clip(0.5 + (pattern() - rng.normal(0, 1.2)) * log_uniform(rng, 0.15, 1.5), 0, 1)
    surface = (first + share * (second - first)) * np.exp(np.clip(pattern(), -4, 2.5) * log_uniform(rng, 0.02, 0.25))
    if "town" in names:
        roofs = ndimage.maximum_filter(rng.random(share.shape) < log_uniform(rng, 5e-4, 0.02), rng.integers(1, 4))
        brightness = ndimage.gaussian_filter(roofs * rng.uniform(0.3, 1, share.shape), 0.6)
        surface = surface + brightness * (ground.spectrum("roof") * rng.uniform(0.7, 1.5) - surface)
    return np.asarray(np.minimum(ground.PATH + ground.TRANSMITTANCE * surface, 1.2), np.float32)


def _mixed(real: Sample, other: FloatImage, rng: np.random.Generator) -> Sample:
    """Real cloud thinned out over, or breaking up above, some other ground."""
    share: Array = np.float32(rng.uniform(0.15, 0.9)) * np.ones(other.shape[1:], np.float32)
    if rng.random() < 0.65:
        share = _patches(other.shape[1:], rng, log_uniform(rng, 0.2, 3))
    return Sample(other + share * (real.bands - other), np.where(share > 0.95, real.possible, 1))


def _clouded(bands: FloatImage, rng: np.random.Generator) -> Sample:
    size = bands.shape[1]
    shape = (size + 64, size + 64)  # shadows come in from clouds outside the picture too
    kind = rng.choice(["cumulus", "sheet", "veil", "overcast"], p=[0.36, 0.22, 0.24, 0.18])
    cover, scale, thickness = {
        "cumulus": (log_uniform(rng, 0.02, 0.6), log_uniform(rng, 8, 80), log_uniform(rng, 4, 30)),
        "sheet": (rng.uniform(0.2, 1.1), log_uniform(rng, 40, 300), log_uniform(rng, 2, 30)),
        "veil": (rng.uniform(0.3, 1.4), log_uniform(rng, 50, 400), log_uniform(rng, 0.4, 3)),
        "overcast": (1.0, log_uniform(rng, 20, 400), log_uniform(rng, 2, 40)),
    }[kind]
    depth = sky.cloud_field(shape, rng, cover, scale, thickness, rng.uniform(1.7, 2.6))
    if kind == "overcast":
        depth = depth * rng.random() + thickness
    elif kind != "cumulus" and rng.random() < 0.4:  # streaks, as wind draws them
        depth = np.ascontiguousarray(
            ndimage.uniform_filter1d(depth, int(rng.integers(5, 60)), axis=int(rng.integers(2)))
        )
    elif rng.random() < 0.3:
        depth = depth + sky.cloud_field(shape, rng, rng.uniform(0.2, 1), 150, log_uniform(rng, 0.3, 2))
    down, right = rng.integers(-32, 33, 2)
    inner = np.s_[32 : 32 + size, 32 : 32 + size]
    shade = depth[32 - down : 32 - down + size, 32 - right : 32 - right + size] * rng.uniform(0.6, 1.3)
    top = ndimage.gaussian_filter(np.sqrt(np.abs(depth)) * (1 + 0.15 * fractal(shape, rng, 12, 2.0)), 0.8)
    slope = sum(gradient * towards for gradient, towards in zip(np.gradient(top), (down, right), strict=True))
    lit = np.tanh(slope / (np.hypot(down, right) + 1) * log_uniform(rng, 0.1, 3))[inner]
    depth = depth[inner]
    ice = rng.random() ** (2.5 if kind == "cumulus" else 0.8)
    relief = rng.uniform(0.85, 1.25) * (1 + 0.45 * lit)
    seen = sky.seen_through(bands, depth, shade, ice, relief)
    # Between certain cloud and certain clear sky lies a judgement, which is left to the teacher.
    visible = depth > 1.6 + 15 * np.maximum(bands[0] - 0.25, 0)  # snow hides thin cloud
    possible = np.where(visible, _CLOUD, np.ones_like(bands[:3]))
    open_sky = ndimage.maximum_filter(depth, 5) < 0.03
    possible = np.where(open_sky, np.where(shade > 3, _SHADOW, 1 - _CLOUD), possible)
    return Sample(seen, possible.astype(np.float32))


def _relit(bands: FloatImage, rng: np.random.Generator) -> FloatImage:
    """Another atmosphere and another sensor."""
    bands = bands + ground.PATH * rng.uniform(-0.15, 0.3) * np.clip(1 - bands, 0, 1)
    bands = bands * np.exp(rng.normal(0, 0.07) + rng.normal(0, 0.015, (6, 1, 1)))
    if rng.random() < 0.12:  # TM and ETM+ saturate over cloud and snow
        ceilings = np.array([0.36, 0.75, 0.62, 0.85, 0.52, 0.75])[:, None, None] * rng.uniform(0.85, 1.5)
        bands = np.minimum(
            bands, ceilings if rng.random() < 0.5 else np.where(np.arange(6) < 3, 0.4, 0.6)[:, None, None]
        )
    noisy: FloatImage = bands + rng.standard_normal(bands.shape, np.float32) * log_uniform(rng, 1e-4, 2.5e-3)
    return np.clip(noisy, 0, 1.5).astype(np.float32)
