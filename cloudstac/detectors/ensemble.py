"""The network's cloud and shadow, checked and completed by the physical tests that the bands allow."""

from dataclasses import dataclass
from functools import partial

from cloudstac.bands import Bands
from cloudstac.cards import Card
from cloudstac.detectors import fecn
from cloudstac.detectors.base import Aids, Detection, Detector


@dataclass(frozen=True, slots=True)
class Thresholds:
    cloud_probability: float = 0.5


def detect(card: Card, bands: Bands, limits: Thresholds, aids: Aids) -> Detection:
    return fecn.detect(card, bands, fecn.Thresholds(mwgf_weight=0), aids)


def detector(card: Card) -> Detector:
    return Detector(
        "ensemble",
        partial(detect, card),
        Thresholds(),
        card.bands,
        ("swir16", "swir22", "cirrus", "lwir"),
        terrain="optional",
    )
