"""How a file's values become 16-bit counts that rise with brightness, with one count for fill."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudstac.errors import InvalidInput
from cloudstac.kernels.arrays import Array, Counts
from cloudstac.scene.bands import LEVELS, Band
from cloudstac.scene.metadata import SIX_BANDS, BandFile


@dataclass(frozen=True, slots=True)
class Coding:
    name: str
    file: BandFile
    dtype: str
    nodata: float | None

    @classmethod
    def of(cls, name: str, file: BandFile, dataset: Any) -> "Coding":
        if file.index > dataset.count:
            raise InvalidInput(f"{file.href} has {dataset.count} bands, so its {name} band is missing")
        dtype = dataset.dtypes[file.index - 1]
        tag = dataset.nodatavals[file.index - 1]
        nodata = next((value for value in (file.fill, tag) if value is not None), 0)
        coding = cls(name, file, dtype, nodata)
        if coding.is_direct and not (np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max):
            return dataclasses.replace(coding, nodata=0)
        return coding

    @property
    def is_direct(self) -> bool:
        return self.dtype in ("uint8", "uint16", "int16")

    @property
    def shift(self) -> int:
        return LEVELS // 2 if self.dtype == "int16" else 0

    @property
    def fill(self) -> int:
        return int(self.nodata or 0) + self.shift if self.is_direct else 0

    def counts(self, raw: Array) -> Counts:
        if self.dtype == "int16":
            return raw.view(np.uint16) ^ np.uint16(self.shift)
        if self.is_direct:
            return raw.astype(np.uint16, copy=False)
        return Band.from_values(self.name, np.where(raw == self.nodata, np.nan, self._calibrate(raw))).counts

    def band(self, counts: Counts) -> Band:
        if not self.is_direct:
            return Band(counts, Band.from_values(self.name, np.zeros(0)).table)
        table = self._calibrate(np.arange(LEVELS) - self.shift).astype(np.float32)
        if self.name not in SIX_BANDS:
            table[self.fill] = np.nan if self.name == "lwir" else 0
        saturation = self.file.saturation
        if saturation is not None and self.file.saturated_value is not None:
            table[saturation + self.shift] = self.file.saturated_value
        return Band(counts, table, None if saturation is None else saturation + self.shift)

    def _calibrate(self, raw: Array) -> Array:
        calibration = self.file.calibration
        values: Array = raw * calibration.gain + calibration.offset
        if calibration.planck is None:
            return values
        k1, k2 = calibration.planck
        # The coldest cloud tops fall off the bottom of the sensor's range, to a radiance of zero.
        return np.maximum(k2 / np.log1p(k1 / np.maximum(values, 1e-6)), 150)
