"""Every figure in docs/accuracy.md, as Markdown. Settings are chosen with --split train, never on the test split."""

import argparse
import json
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cloudstac
from benchmarks import simulated
from benchmarks.measure import table
from cloudstac.detectors import cards
from cloudstac.learning.evaluation import measures
from cloudstac.scene.metadata import FOUR_BANDS, SIX_BANDS
from cloudstac.storage.text import Json
from tests.support.command import read
from tests.support.environment import OFFLINE

HEADINGS = (
    "detector",
    "chips",
    "cloud IoU",
    "95% interval",
    "accuracy",
    "cover MAE",
    "shadow chips",
    "shadow IoU",
    "95%",
)
NO_MWGF = {"thresholds": {"mwgf_weight": 0}}
CSMASK = {"model": "csmask", **NO_MWGF}
# A title, the bands that a chip must have, and the runs.
TABLES: tuple[tuple[str, tuple[str, ...], dict[str, Json]], ...] = (
    (
        "All chips",
        FOUR_BANDS,
        {
            "auto": {},
            "fecn": {"detector": "fecn"},
            "fecn without MWGF": {"detector": "fecn", **NO_MWGF},
            "fecn, MWGF at full weight": {"detector": "fecn", "thresholds": {"mwgf_weight": 1}},
            "fecn-4band": {"model": cards.SHIPPED / "fecn-4band.json"},
            "mfc": {"detector": "mfc"},
            "auto --fast": {"fast": True},
            "mfc --fast": {"detector": "mfc", "fast": True},
            "ukis-csmask": CSMASK,
        },
    ),
    (
        "Chips with SWIR",
        SIX_BANDS,
        {
            "auto": {},
            "fecn-6band": {"detector": "fecn"},
            "fecn, four bands": {"model": cards.SHIPPED / "fecn-4band.json"},
            "ukis-csmask": CSMASK,
        },
    ),
    (
        "Chips with a thermal band",
        ("lwir",),
        {"auto": {}, "fmask": {"detector": "fmask"}, "svm": {"detector": "svm"}, "ukis-csmask": CSMASK},
    ),
)


def select(folder: Path, split: str, bands: Sequence[str], radiometry: str = "toa") -> list[Json]:
    return [
        chip | {"image": folder / chip["image"], "label": folder / chip["label"]}
        for chip in json.loads((folder / "manifest.json").read_text())
        if chip["split"] == split
        and chip["radiometry"].startswith(radiometry)
        and set(bands) <= set(chip["bands"])
        and not chip["label_doubt"]
    ]


def score(chips: list[Json], **options: Any) -> Json:
    """Pixels are pooled. A class is scored on the chips where it was labelled and the detector looked for it."""
    results = [cloudstac.mask(chip["image"], **options) for chip in chips]
    scores = {}
    for name in ("cloud", "shadow"):
        counts = np.array(
            [
                measures.SceneScore.of("", result.mask.values, read(chip["label"])).counts[name]
                for result, chip in zip(results, chips, strict=True)
                if name in chip["classes_labelled"] and f"{name}_cover" in result.attrs
            ]
        )
        if len(counts):
            pooled = measures.measures(counts.sum(axis=0))
            scores[name] = {
                "chips": len(counts),
                "iou": pooled["iou"],
                "interval": measures.iou_interval(counts),
                "accuracy": pooled["accuracy"],
                "cover_mae": measures.cover_errors(counts)["cover_mae"],
            }
    return scores


def rows(chips: list[Json], runs: dict[str, Json], to_cards: bool) -> Iterator[Sequence[object]]:
    for name, options in runs.items():
        scores = score(chips, **options)
        if to_cards and (path := cards.SHIPPED / f"{name}.json").exists():
            card = json.loads(path.read_text())
            card["scores"]["labelled test chips"] = scores
            path.write_text(json.dumps(card, indent=2) + "\n")
        cloud, shadow = scores["cloud"], scores.get("shadow", {})
        cells = (*cloud.values(), *(shadow.get(key) for key in ("chips", "iou", "interval")))
        yield name, *map(_shown, cells)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "{:.2f} to {:.2f}".format(*value)
    return f"{value:.3f}" if isinstance(value, float) else str(value or "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True)
    parser.add_argument("--split", choices=("test", "train"), default="test")
    parser.add_argument("--cards", action="store_true", help="write the test scores onto the shipped model cards")
    args = parser.parse_args()
    os.environ.update(OFFLINE)
    logging.disable(logging.WARNING)
    folder = args.shared / "data/chips"
    for title, bands, runs in TABLES:
        chips = select(folder, args.split, bands)
        table(f"{title}, {args.split} split", HEADINGS, rows(chips, runs, args.cards and args.split == "test"))
    if surface := select(folder, args.split, FOUR_BANDS, "surface"):
        runs = {"auto": {}, "fecn": {"detector": "fecn"}, "ukis-csmask": CSMASK}
        table(f"Surface reflectance, {args.split} split", HEADINGS, rows(surface, runs, False))
    if args.split == "test":
        simulated.report(args.shared / "data")


if __name__ == "__main__":
    main()
