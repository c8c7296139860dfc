"""MFmask and the temporal detector under simulated cloud, since no labelled scene here suits either."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from cloudstac.settings import Settings
from cloudstac.workflow.files import mask_to_files
from cloudstac.workflow.ingest import ingest
from cloudstac.workflow.job import Job
from tests.support import mountains, snow_series
from tests.support.command import read

# Other clouds, and for Everest mostly other ground, than the tests use and the thresholds were chosen on.
SEEDS = (101, 102, 103)
EVEREST = np.s_[255:, 400:]
MOUNTAIN_RUNS = {
    "fmask": (False, {}),
    "mfmask": (True, {}),
    "mfmask without SCS+C": (True, {"illumination_samples": 0}),
    "mfmask without double projection": (True, {"double_projection": 0}),
}
SNOW_RUNS = {
    "mfc": ("mfc", {}),
    "temporal: blue difference": ("temporal", {"region_distance": 0}),
    "temporal: and regional covariance": ("temporal", {"snow_ndvi_rise": 9}),
    "temporal: and NDVI rise (all of it)": ("temporal", {}),
    "temporal: all but regional covariance": ("temporal", {"region_distance": 1e9}),
}


def report(data: Path) -> None:
    headings = ("simulated", "shadow recall", "shadow precision", "worst lapse rate error, K/km")
    table("Simulated cloud over a Himalayan DEM", headings, _mountains(data))
    headings = ("simulated", "cloud accuracy", "snow accuracy", "snow called cloud", "cloud found")
    table("Simulated cloud over Everest's snow", headings, _snow(data))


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
    with tempfile.TemporaryDirectory() as folder:
        series = snow_series.write_series(data, Path(folder), SEEDS[0], EVEREST)
        for path in series:
            job = Job(Settings(catalog=folder))
            ingest(str(path), job.context, job.destination)
        paths = list(series)[12:]
        for name, (detector, thresholds) in SNOW_RUNS.items():
            job = Job(Settings(detector=detector, thresholds=thresholds, history=folder, output=folder))
            masks = [read(mask_to_files(str(path), job.masker, job.destination, {}).mask) for path in paths]
            yield name, *snow_series.scores(masks, [series[path] for path in paths]).values()
