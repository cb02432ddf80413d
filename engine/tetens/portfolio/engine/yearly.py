"""Lists by year, laid end to end so that kernels can read any eight at a time."""

from collections.abc import Sequence

import numpy as np

from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats


class Yearly:
    def __init__(self) -> None:
        self._items: list[float] = [0.0]
        self._places: dict[tuple[float, ...], int] = {}

    def add(self, values: Sequence[float]) -> int:
        """The place of the first. The first runs back, and the last runs on."""
        values = tuple(values)
        if values not in self._places:
            self._places[values] = len(self._items) + LANES
            self._items += (*values[:1] * LANES, *values, *values[-1:] * LANES)
        return self._places[values]

    def array(self) -> Floats:
        return np.array(self._items, np.float64)
