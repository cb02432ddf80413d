"""Lapses at the end of each policy year, or of each equal part of it, independent of death."""

import numpy as np

from .common import SAME, begun, dates, whole
from .contract import frequency


class Lapses:
    """`leaving` is the chance of lapsing on each of the `dates`, for a life that does not die."""

    def __init__(self, spec, contract, now, stop):
        spec = spec or {"rates": [0.0]}
        until = contract.end if spec.get("paid_up") else contract.paying_until
        m = frequency(spec.get("frequency", 1))
        due = dates((whole(now * m) + 1) / m, min(until, stop + 3 * SAME), m)
        rates = np.array(spec["rates"])[np.minimum(begun(due).astype(int), len(spec["rates"])) - 1]
        rates = 1 - (1 - rates) ** (1 / m) if m > 1 else rates
        self.dates, rates = due[rates > 0], rates[rates > 0]
        self.left = np.cumprod([1, *(1 - rates)])
        self.leaving = self.left[:-1] * rates

    def staying(self, t):
        """The chance of no lapse before t."""
        return self.left[np.searchsorted(self.dates, t)]
