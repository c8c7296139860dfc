"""MFmask and the temporal detector under simulated cloud, since no labelled scene here suits either."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.measure import table
from tests.support import mountains, snow_series

# Other clouds than the tests use and the thresholds were chosen on.
SEEDS = (101, 102, 103)
MOUNTAIN_RUNS = {
    "fmask": (False, {}),
    "mfmask": (True, {}),
    "mfmask without SCS+C": (True, {"illumination_samples": 0}),
    "mfmask without double projection": (True, {"double_projection": 0}),
}


def report(data: Path) -> None:
    headings = ("simulated", "shadow recall", "shadow precision", "worst lapse rate error, K/km")
    table("Simulated cloud over a Himalayan DEM", headings, _mountains(data))
    headings = ("simulated", "cloud accuracy", "snow accuracy", "snow called cloud", "cloud found")
    table("Simulated cloud over calibrated snow", headings, _snow(data))


def _mountains(data: Path) -> Iterator[Sequence[object]]:
    scenes = {
        rate: mountains.himalaya(data, seed, lapse_rate=rate) for seed, rate in zip(SEEDS, (-4, -6.5, -9), strict=True)
    }
    for name, (terrain, thresholds) in MOUNTAIN_RUNS.items():
        scores, errors = [], []
        for rate, scene in scenes.items():
            mask, found = mountains.detect(scene, terrain, **thresholds)
            scores.append(mountains.recall_and_precision(mask, scene))
            errors += [abs(found.facts["lapse_rate"] - rate)] if terrain else []
        yield name, *np.mean(scores, axis=0), max(errors, default="")


def _snow(data: Path) -> Iterator[Sequence[object]]:
    def cases(days: int = 6, faint: bool = False) -> dict[str, list]:
        found = {}
        for name, seed in zip(snow_series.GROUNDS, SEEDS, strict=True):
            scenes = snow_series.series(snow_series.ground(data, name), seed, days=days, faint=faint)
            found[name] = [snow_series.with_reference(scenes, number) for number in range(12, 20)]
        return found

    def row(name: str, *parts: list, **thresholds: float) -> Sequence[object]:
        return name, *snow_series.score_temporal([case for part in parts for case in part], **thresholds).values()

    usual = cases()
    yield row("temporal", *usual.values())
    for name, part in usual.items():
        yield row(f"on the {name} alone", part)
    yield row("a scene every 16 days", *cases(days=16).values())
    yield row("cloud that hardly brightens snow", *cases(faint=True).values())
    yield row("without the regional covariance", *usual.values(), region_distance=0)
    with patch("cloudstac.detectors.temporal.highest_around", lambda image: image):
        yield row("without the 3 x 3 maximum", *usual.values())
    yield row("no history: MFC", *([(bands, truth, None) for bands, truth, _ in part] for part in usual.values()))
