"""Fit the shipped support vector machine: python models/fit_svm.py DATA"""

import sys
from pathlib import Path

from training_data import CREDIT, load_all, with_model_labels

from cloudstac.detectors import cards
from cloudstac.detectors.svm import BANDS
from cloudstac.learning.training.svm import fit_svm

if __name__ == "__main__":
    chips = [with_model_labels(chip) for chip in load_all(Path(sys.argv[1])) if "lwir" in chip.bands]
    fitted = fit_svm(chips, seed=0)
    cards.save(
        Path(__file__).parent,
        "svm",
        fitted.arrays,
        kind="svm",
        bands=BANDS,
        resolution=30,
        classes=("clear", "cloud", "shadow"),
        data=f"{len(chips)} Landsat images with a thermal band: "
        "the L8 Biome training chips, and model-labelled scenes.",
        credit=CREDIT,
        recipe="models/fit_svm.py",
        scores=fitted.scores,
        known_failures=(
            "It judges each pixel by absolute temperature, so it misses warm thin cloud "
            "and takes cold bright ground for cloud.",
            "Its shadow is any dark pixel: it has no geometry.",
        ),
    )
    print(fitted.scores)
