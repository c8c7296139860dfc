"""Train the shipped FECN by distillation. About 100 minutes on two cores, with 12 GB of scratch files.

Run it again to resume. With --hold-out, two fifths of the scenes stay unseen, for choosing settings.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import torch
from rich.progress import track
from training_data import CREDIT, load_all, teacher

from cloudstac.detectors import cards
from cloudstac.learning.training import distil, network
from cloudstac.learning.training.chips import RESOLUTION, fold_of
from cloudstac.learning.training.fit import Schedule, fit
from cloudstac.scene.metadata import SIX_BANDS

SHARDS, WORKERS = 40, 2
FOLDS, HELD_OUT = 5, (0, 3)
KNOWN_FAILURES = (
    "Thin cloud and haze are a judgement, on which the label sets disagree with each other.",
    "Terrain shadow and dark water beside cloud can be taken for cloud shadow.",
    "It has seen Landsat and Sentinel-2 only, and no real GF-1, HJ-1 or CBERS pixel.",
)
WITHOUT_SWIR = "Snow, ice and salt flats can be taken for cloud, and featureless overcast for ice."


def fill(data: Path, pool: Path, hold_out: bool, worker: int) -> None:
    torch.set_num_threads(1)
    chips = [chip for chip in load_all(data) if not (hold_out and fold_of(chip.group, FOLDS) in HELD_OUT)]
    distil.fill_pool(pool, chips, teacher, range(worker, SHARDS, WORKERS))


def export(model: network.Fecn, steps: int, folder: Path) -> None:
    for count in (4, 6):
        cards.save(
            folder,
            f"fecn-{count}band",
            network.to_onnx(model, count),
            bands=SIX_BANDS[:count],
            resolution=RESOLUTION,
            classes=network.CLASSES,
            tiling=cards.Tiling(multiple=network.STRIDE),
            data=f"{SHARDS * distil.SHARD} scenes of {distil.SIZE} px, cut from the train split, unlabelled chips and "
            "Landsat scenes, then mixed and given simulated cloud. They are model-labelled by the teacher, "
            "which the datasets' own labels and the simulation overrule.",
            credit=CREDIT,
            recipe=f"models/fit_fecn.py, {steps} steps",
            known_failures=KNOWN_FAILURES + ((WITHOUT_SWIR,) if count == 4 else ()),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--steps", type=int, default=18_000)
    parser.add_argument("--hold-out", action="store_true")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent)
    args = parser.parse_args()

    scratch = args.scratch / ("held-out" if args.hold_out else "all")
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        for filling in [pool.submit(fill, args.data, scratch, args.hold_out, n) for n in range(WORKERS)]:
            filling.result()
    torch.manual_seed(0)
    model, schedule = network.Fecn(), Schedule(args.steps, soft_targets=True)
    for _ in track(fit(model, distil.Pool(scratch).draw, schedule, scratch / "checkpoint.pt"), total=args.steps):
        pass
    export(model, args.steps, args.output)


if __name__ == "__main__":
    main()
