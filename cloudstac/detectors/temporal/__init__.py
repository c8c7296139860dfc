"""Cloud told from snow with four bands and other dates (Bian et al. 2016)."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cloudstac.arrays import BoolImage
from cloudstac.bands import Bands
from cloudstac.blocks import each_strip
from cloudstac.detectors import mfc
from cloudstac.detectors.base import NO_SUN, Aids, Detection, Detector, Reference
from cloudstac.detectors.mfc.cloud import detect_cloud, find_water
from cloudstac.detectors.mfc.shadow import detect_shadow
from cloudstac.detectors.spectra import haze, whiteness
from cloudstac.detectors.temporal.regions import changed_regions
from cloudstac.detectors.temporal.thresholds import Thresholds
from cloudstac.kernels.morphology import count_around
from cloudstac.progress import stage
from cloudstac.scene import FOUR_BANDS


@dataclass(frozen=True, slots=True)
class _Tests:
    white: BoolImage  # cloud or snow
    brightened: BoolImage
    doubtful: BoolImage  # where the regional test may overrule `brightened`
    snowy: BoolImage


def detect(bands: Bands, limits: Thresholds, aids: Aids) -> Detection:
    reference, single = aids.reference, mfc.Thresholds()
    known = np.zeros(bands.shape, bool) if reference is None else reference.bands.valid & bands.valid
    share = np.count_nonzero(known) / np.count_nonzero(bands.valid)
    cloud, snow, notes = np.zeros(bands.shape, bool), None, []
    if reference is not None and share > 0:
        stage("change")
        tests = _pixel_tests(bands, reference, limits)
        cloud = tests.brightened
        if limits.region_distance > 0:
            stage("regional covariance")
            cloud = _overrule(
                cloud, changed_regions(bands, reference.bands, tests.doubtful, limits), tests.doubtful
            )
        cloud &= tests.white
        snow = tests.snowy & ~cloud
    with_shadow = bands.geometry.has_sun and not aids.cloud_only
    water = find_water(bands, single) if share < 1 or with_shadow else known
    if share < 1:
        cloud |= detect_cloud(bands, water, single) & ~known
        notes.append(
            f"history gives no clear view of {100 * (1 - share):.3g}% of the scene: "
            "MFC decided there, and may take snow for cloud"
        )
    if not bands.geometry.has_sun and not aids.cloud_only:
        notes.append(NO_SUN)
    shadow = (
        detect_shadow(bands, cloud, water, dataclasses.replace(single, shadow_area=np.inf))
        if with_shadow
        else None
    )
    # A snow cover that left out most of the scene would be wrong, so it is then not given.
    facts = {"reference_cover": round(100 * share, 2)}
    return Detection(cloud, shadow, snow if share >= 0.5 else None, notes=tuple(notes), facts=facts)


def _pixel_tests(bands: Bands, reference: Reference, limits: Thresholds) -> _Tests:
    tests = _Tests(*(np.empty(bands.shape, bool) for _ in range(4)))

    def strip(rows: slice) -> None:
        blue, green, red, nir = bands.stack(FOUR_BANDS, rows)
        before = reference.bands.values("blue", rows)
        grey, hazy = (
            whiteness(blue, green, red) < limits.whiteness,
            haze(blue, red) > limits.haze,
        )  # eq. 2 and 3
        white = (
            (grey | hazy) & (blue > limits.darkest_cloud) & bands.valid[rows] & reference.bands.valid[rows]
        )
        days = reference.days[rows].astype(np.float32)
        rise = (blue - before) / (
            limits.blue_rise * (1 + np.minimum(days, limits.most_days) / limits.rise_days)
        )  # eq. 8
        tests.white[rows], tests.brightened[rows] = white, white & (rise > 1)
        over_snow = before > limits.snow_blue
        tests.doubtful[rows] = white & (over_snow | (hazy & (rise > limits.faintest_rise) & (rise <= 1)))
        tests.snowy[rows] = white & hazy & (blue > limits.snow_blue) & (nir > limits.snow_nir)

    each_strip(strip, bands.shape)
    return tests


def _overrule(cloud: BoolImage, changed: BoolImage, doubtful: BoolImage) -> BoolImage:
    """Nine pixels give a noisy verdict, so each doubtful pixel follows the majority around it."""
    verdict = (doubtful & changed) | (~doubtful & cloud)
    return (doubtful & (count_around(verdict, 2) > count_around(doubtful | cloud, 2) // 2)) | (
        ~doubtful & cloud
    )


DETECTOR = Detector("temporal", detect, Thresholds(), FOUR_BANDS, history=True)
