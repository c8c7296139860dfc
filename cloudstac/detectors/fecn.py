"""FECN with multi-window guided filtering (Wu and Shi 2018). It runs any ONNX network that has a card."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cloudstac.detectors.base import Aids, Detection, Detector, by_strip, percent
from cloudstac.detectors.cards import Card
from cloudstac.detectors.tiles import CERTAIN, Network
from cloudstac.kernels.arrays import BoolImage, Counts, FloatImage
from cloudstac.kernels.blocks import each_strip
from cloudstac.kernels.guided import Moments, cell_for
from cloudstac.progress import stage
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import FOUR_BANDS


@dataclass(frozen=True, slots=True)
class Thresholds:
    cloud_probability: float = 0.5
    shadow_probability: float = 0.5  # given that the pixel is not cloud
    # MWGF. The windows are taken as radii. At the paper's weight of 1 it eats small clouds; 0 turns it off.
    mwgf_weight: float = 0.25
    small_window: int = 10
    medium_window: int = 400
    large_window: int = 500
    regulariser: float = 1e-6


def refine(cloud: Counts, bands: Bands, limits: Thresholds) -> Counts:
    """Algorithm 1: the mean of guided filters of several sizes, guided by brightness."""
    if limits.mwgf_weight == 0:
        return cloud
    stage("guided filtering")
    names = tuple(name for name in FOUR_BANDS if name in bands)

    def brightness(rows: slice) -> FloatImage:  # eq. 7
        total: FloatImage = bands.stack(names, rows).sum(axis=0, keepdims=True)
        return total / len(names)

    radii = (limits.small_window, limits.medium_window, limits.large_window)
    filters = []
    for cell in dict.fromkeys(map(cell_for, radii)):
        moments = Moments.of(brightness, lambda rows: cloud[rows], bands.valid, cell)
        filters += [moments.fit(radius, limits.regulariser) for radius in radii if cell_for(radius) == cell]
    refined = np.empty_like(cloud)

    def strip(rows: slice) -> None:
        guide = brightness(rows)
        mean = sum(fitted.apply(guide, rows) for fitted in filters) / len(filters)  # eq. 15
        refined[rows] = np.clip(
            limits.mwgf_weight * mean + (1 - limits.mwgf_weight) * cloud[rows].astype(np.float32), 0, CERTAIN
        )

    each_strip(strip, bands.shape)
    return refined


def predict(card: Card, bands: Bands, limits: Thresholds, aids: Aids) -> tuple[Counts, Detection]:
    """The refined probability of cloud, from 0 to CERTAIN, and the detection that follows from it."""
    stage("network")
    found = Network(card).predict_scene(bands)
    raw = found.pop("cloud")

    def likely(probability: Counts, rows: slice) -> BoolImage:
        # The other classes share what cloud leaves, so that they meet its edge wherever filtering moves that.
        left = np.maximum(CERTAIN - raw[rows].astype(np.float32), 1)
        return probability[rows] > limits.shadow_probability * left

    others = {name: by_strip(partial(likely, found.pop(name)), bands.shape) for name in list(found)}
    cloud, probability = refine(raw, bands, limits), None
    if aids.probability:
        probability = by_strip(lambda rows: percent(cloud[rows] / np.float32(CERTAIN)), bands.shape, np.uint8)
    shadow, snow, water = (others.get(name) for name in ("shadow", "snow", "water"))
    certain = cloud > int(limits.cloud_probability * CERTAIN)
    size, notes = bands.geometry.pixel_size, list[str]()
    if size > 2 * card.resolution:
        notes.append(f"{card.name} is made for {card.resolution:g} m pixels, and at {size:.0f} m it may miss cloud")
    return cloud, Detection(certain, shadow, snow, water, probability, tuple(notes), {"model": card.name})


def detect(card: Card, bands: Bands, limits: Thresholds, aids: Aids) -> Detection:
    return predict(card, bands, limits, aids)[1]


def detector(card: Card) -> Detector:
    needs = tuple(dict.fromkeys((*FOUR_BANDS, *card.bands)))
    return Detector("fecn", partial(detect, card), Thresholds(), needs, (), card.resolution, card.radiometry)
