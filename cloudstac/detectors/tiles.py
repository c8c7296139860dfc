"""Running an ONNX network over a scene in overlapping tiles that fade into each other."""

import os
import threading
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from cloudstac.detectors.cards import Card
from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import Array, Counts, FloatImage
from cloudstac.kernels.blocks import parallel
from cloudstac.kernels.morphology import spread_into_gaps
from cloudstac.scene.bands import Bands

CERTAIN = 10_000  # probabilities are summed as integers, so the order of the tiles cannot change them
_CACHED = 8192  # pixels whose hidden layers stay in the processor's cache


@lru_cache(maxsize=4)
def _session(weights: bytes) -> Any:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # on by default, and read at import
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # tiles run side by side instead
    options.enable_mem_pattern = False  # it would keep a plan's worth of memory for each tile shape
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])


class Network:
    def __init__(self, card: Card) -> None:
        self.card = card
        weights = card.weights()
        try:
            self._session = _session(weights)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise InvalidInput(f"ONNX Runtime cannot load model {card.name}: {error}") from None

    def predict(self, reflectance: FloatImage) -> FloatImage:
        """Class probabilities for one tile."""
        card, (_, height, width) = self.card, reflectance.shape
        if card.scaling is not None:
            mean, std = np.array([card.scaling.mean, card.scaling.std], np.float32)[..., None, None]
            reflectance = (reflectance - mean) / std
        padding = ((0, 0), (0, -height % card.tiling.multiple), (0, -width % card.tiling.multiple))
        batch = (np.pad(reflectance, padding, "symmetric") if any(map(any, padding)) else reflectance)[None]
        try:
            scores: FloatImage = self._session.run(None, {self._session.get_inputs()[0].name: batch})[0][0]
        except Exception as error:
            raise InvalidInput(f"model {card.name} does not take the input that its card describes: {error}") from None
        if scores.shape != (len(card.classes), *batch.shape[2:]) or not np.isfinite(scores.sum()):
            raise InvalidInput(
                f"model {card.name} does not give a finite score for each pixel and each class on its card"
            )
        if card.output == "logits":
            if len(scores) == 1:
                return np.asarray(1 / (1 + np.exp(-np.clip(scores[:, :height, :width], -30, 30))))
            scores -= scores.max(axis=0)
            np.exp(scores, out=scores)
            scores /= scores.sum(axis=0)
        return scores[:, :height, :width]

    def predict_pixels(self, values: FloatImage) -> FloatImage:
        """For a model that sees no surroundings, on bands of any shape."""
        row = values.reshape(len(values), 1, -1)
        parts = [self.predict(row[..., start : start + _CACHED]) for start in range(0, row.shape[2], _CACHED)]
        return np.concatenate(parts, axis=2).reshape(-1, *values.shape[1:])

    def predict_scene(self, bands: Bands) -> dict[str, Counts]:
        """The probability of each class but clear, from 0 to CERTAIN."""
        card, lock = self.card, threading.Lock()
        totals = {name: np.zeros(bands.shape, np.uint16) for name in card.classes if name != "clear"}

        def run(tile: tuple[tuple[slice, FloatImage], ...]) -> None:
            (rows, row_weights), (columns, column_weights) = tile
            valid = np.ascontiguousarray(bands.valid[rows, columns])
            if not valid.any():
                return
            top, left = (_occupied(np.flatnonzero(valid.any(axis=1 - axis)), card) for axis in (0, 1))
            window = _within(rows, top), _within(columns, left)
            reflectance = bands.stack(card.bands, window)
            if not valid.all():
                spread_into_gaps(reflectance, np.ascontiguousarray(valid[top, left]))
            if "lwir" in card.bands:  # the one band whose gaps are NaN
                np.nan_to_num(reflectance, copy=False)
            weights = np.outer(row_weights[top], column_weights[left] * CERTAIN)
            for name, probability in zip(card.classes, self.predict(reflectance), strict=True):
                if name in totals:
                    share = (np.clip(probability, 0, 1) * weights + 0.5).astype(np.uint16)
                    with lock:
                        totals[name][window] += share

        parallel(run, list(product(*(spans(side, card.tiling.size, card.tiling.overlap) for side in bands.shape))))
        return totals


def spans(length: int, size: int, overlap: int) -> list[tuple[slice, FloatImage]]:
    """Tiles along one axis, with weights that sum to one and fall to zero well before a tile's inner edge."""
    starts = range(0, max(length - overlap, 1), size - overlap)
    fade = np.clip((np.arange(overlap, dtype=np.float32) + 0.5) / max(overlap, 1) * 2 - 0.5, 0, 1)
    tiles = []
    for start in starts:
        weights = np.ones(min(size, length - start), np.float32)
        if start > 0:
            weights[:overlap] = fade
        if start != starts[-1]:
            weights[size - overlap :] = 1 - fade
        tiles.append((slice(start, start + len(weights)), weights))
    return tiles


def _occupied(with_data: Array, card: Card) -> slice:
    """The part of a tile with data, cut where the network's pooling grid stays in step."""
    first, last = with_data[[0, -1]]
    return slice(int(first) // card.tiling.multiple * card.tiling.multiple, int(last) + 1)


def _within(outer: slice, inner: slice) -> slice:
    return slice(outer.start + inner.start, outer.start + inner.stop)
