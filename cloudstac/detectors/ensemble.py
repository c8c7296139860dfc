"""The network, with a physical detector as a second opinion on cloud, and for snow and water.

The second opinion is Fmask where there is SWIR (MFmask with a DEM), and MFC where not. It moves the
probability that the network must reach. Shadow is the network's.
"""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np

from cloudstac.detectors import fecn, fmask, mfc
from cloudstac.detectors.base import Aids, Detection, Detector, by_strip
from cloudstac.detectors.cards import Card
from cloudstac.detectors.mfc.cloud import detect_cloud, find_water
from cloudstac.detectors.spectra import is_water, normalised_difference, whiteness
from cloudstac.detectors.tiles import CERTAIN
from cloudstac.kernels.arrays import BoolImage
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import FOUR_BANDS, SIX_BANDS


@dataclass(frozen=True, slots=True)
class Thresholds(fecn.Thresholds):
    # `cloud_probability` holds where the second opinion changes nothing.
    fmask_disagrees: float = 0.7
    mfc_agrees: float = 0.35
    cirrus_agrees: float = 0.25
    cirrus: float = 0.01  # reflectance in the cirrus band, which the network does not see
    snow_blue: float = 0.35  # these two find snow without SWIR
    snow_whiteness: float = 0.35


def detect(card: Card, bands: Bands, limits: Thresholds, aids: Aids) -> Detection:
    likelihood, found = fecn.predict(card, bands, limits, aids)
    bands = bands.as_toa()
    has_swir = all(name in bands for name in SIX_BANDS)
    second = (
        fmask.detect(bands, fmask.Thresholds(), Aids(True, False, aids.elevation))
        if has_swir
        else _four_band(bands, limits)
    )
    assert second.snow is not None

    def decide(rows: slice) -> BoolImage:
        def above(probability: float) -> BoolImage:
            return likelihood[rows] > int(probability * CERTAIN)

        agrees = second.cloud[rows]
        if not has_swir:
            return above(limits.cloud_probability) | (agrees & above(limits.mfc_agrees))
        cloud = above(limits.fmask_disagrees) | (agrees & above(limits.cloud_probability))
        if "cirrus" in bands:  # high snow shows in that band too
            high = (bands.values("cirrus", rows) > limits.cirrus) & ~second.snow[rows]  # type: ignore[index]
            cloud |= high & above(limits.cirrus_agrees)
        return cloud

    cloud = by_strip(decide, bands.shape)
    notes = (*found.notes, *second.notes)
    if not has_swir and (white := np.count_nonzero(second.snow & ~cloud) / np.count_nonzero(bands.valid)) > 0.01:
        doubt = "without SWIR it may be snow, salt or featureless cloud"
        notes += (f"{100 * white:.0f}% of the scene is bright white and was not counted as cloud: {doubt}",)
    opinion = ("fmask" if aids.elevation is None else "mfmask") if has_swir else "mfc"
    facts = {**found.facts, **second.facts, "second_opinion": opinion}
    return dataclasses.replace(found, cloud=cloud, snow=second.snow, water=second.water, notes=notes, facts=facts)


def _four_band(bands: Bands, limits: Thresholds) -> Detection:
    def snow(rows: slice) -> BoolImage:
        blue, green, red, nir = bands.stack(FOUR_BANDS, rows)
        white: BoolImage = whiteness(blue, green, red) < limits.snow_whiteness
        bright: BoolImage = (blue > limits.snow_blue) & (blue > 0.85 * red) & (nir > 0.11)
        return white & bright

    def water(rows: slice) -> BoolImage:
        red, nir = bands.stack(("red", "nir"), rows)
        return is_water(normalised_difference(nir, red), nir)

    cloud = detect_cloud(bands, find_water(bands, mfc.Thresholds()), mfc.Thresholds())
    return Detection(cloud, snow=by_strip(snow, bands.shape), water=by_strip(water, bands.shape))


def detector(card: Card, has_swir: bool) -> Detector:
    network = fecn.detector(card)
    return dataclasses.replace(
        network,
        name="ensemble",
        run=partial(detect, card),
        thresholds=Thresholds(),
        uses=("swir16", "swir22", "cirrus", "lwir"),
        terrain="optional" if has_swir else "unused",
    )
