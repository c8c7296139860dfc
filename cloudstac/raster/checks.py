"""Refusing pixels that cannot be what the metadata say, before they become a published figure."""

import dataclasses

import numpy as np

from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import FloatImage
from cloudstac.scene.bands import Bands
from cloudstac.scene.metadata import FOUR_BANDS, SIX_BANDS, Scene

_SAMPLE = 100_000
_KELVIN = (170, 350)
_DARKEST_SKY = 0.03  # scattering alone makes any pixel brighter than this in blue, seen from orbit


def checked(bands: Bands, scene: Scene) -> tuple[Bands, list[str]]:
    """The bands without a blank thermal band, and notes on what was found."""
    if not bands.valid.any():
        blank = [name for name, band in bands.bands.items() if name in SIX_BANDS and np.ptp(band.counts) == 0]
        cause = f": {' and '.join(blank)} is all fill" if 0 < len(blank) < len(FOUR_BANDS) else ": all is nodata"
        raise InvalidInput(f"{scene.id} has no valid pixel{cause}")
    lattice, notes = bands.lattice(_SAMPLE), []
    valid = bands.valid[lattice]
    sample = {name: bands.values(name, lattice)[valid] for name in bands.bands}
    if problem := _implausible(sample, scene):
        raise InvalidInput(
            f"{scene.id} has implausible reflectance after calibration ({problem}), so it was not masked; "
            "check its gains, scale and offset (--calibration takes your own gains)"
        )
    if "lwir" in sample:
        kelvin = sample["lwir"][~np.isnan(sample["lwir"])]
        # A dead thermal band holds its lowest count, which calibrates to the floor of 150 K.
        if kelvin.size < 0.01 * valid.sum() or (np.ptp(kelvin) == 0 and 100 < kelvin[0] < _KELVIN[0]):
            bands = bands.without("lwir")
            notes.append("the thermal band is blank, and was left out")
        elif not 140 < np.median(kelvin) < _KELVIN[1]:
            raise InvalidInput(
                f"{scene.id} has an implausible temperature after calibration (median {np.median(kelvin):.4g}): "
                "its thermal band must scale to kelvin"
            )
    if scene.radiometry_assumed:
        dark = np.percentile(sample["blue"], 1) < _DARKEST_SKY
        bands = dataclasses.replace(bands, radiometry="surface" if dark else "toa")
        taken = "surface reflectance, since its blue is darker than any sky" if dark else "top-of-atmosphere"
        notes.append(f"the item does not give its processing level: taken as {taken} (--radiometry sets it)")
    return bands, notes


def _implausible(sample: dict[str, FloatImage], scene: Scene) -> str | None:
    # Under a low sun, slopes and cloud sides that face it far outshine level ground.
    low_sun = scene.sun is not None and scene.sun.elevation < 20
    ceiling = 2.5 if low_sun else 1.45
    for name in (name for name in SIX_BANDS if name in sample):
        low, median, high = np.percentile(sample[name], [25, 50, 90])
        if median > ceiling or high > ceiling + 0.35:
            return f"a tenth of {name} is above {high:.2f}"
        if low < -0.06 and not low_sun:
            return f"a quarter of {name} is below {low:.2f}"
    blue, nir = sample["blue"], sample["nir"]
    if not low_sun and np.mean((nir > 0.9) & (blue < 0.55 * nir)) > 0.25:
        return "much of it is far brighter in the near infrared than any vegetation or soil"
    toa = scene.radiometry == "toa" and not scene.radiometry_assumed
    if np.percentile(blue, 99) < (0.02 if toa else 0) and np.percentile(nir, 99) < 0.05:
        return f"blue is below {np.percentile(blue, 99):.3f} almost everywhere"
    return None
