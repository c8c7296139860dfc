"""What the place and the season lead one to expect of a scene."""

from dataclasses import dataclass

import numpy as np

from cloudstac.kernels.arrays import FloatImage

LAPSE_RATE = 0.0065  # kelvin per metre of height


@dataclass(frozen=True, slots=True)
class Climate:
    """Each field is known at every `step`th row and column of the working grid, to beyond its last."""

    step: int
    air: FloatImage  # the month's mean air temperature, as it would be at sea level
    colder_air: FloatImage  # the same, but lower after a much colder month, since snow lingers
    peaks: FloatImage  # metres: about the highest ground nearby

    def at(self, field: FloatImage, window: tuple[slice, slice]) -> FloatImage:
        """A field, or any function of them, for each pixel of a window."""
        rows, columns = (np.arange(part.start, part.stop) / self.step for part in window)
        first, last = int(rows[0]), int(rows[-1]) + 1
        nodes = np.arange(field.shape[1])
        wide = np.array([np.interp(columns, nodes, line) for line in field[first : last + 1]], np.float32)
        above = rows.astype(int) - first
        share = (rows % 1).astype(np.float32)[:, None]
        spread: FloatImage = wide[above] + share * (wide[above + 1] - wide[above])
        return spread
