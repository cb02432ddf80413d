"""Lapses on anniversaries, which are independent of death."""

import numpy as np

from .common import SAME, dates, whole


class Lapses:
    """`leaving` is the chance of lapsing on each of the `dates`, for a life that does not die."""

    def __init__(self, spec, contract, now, stop):
        spec = spec or {"rates": [0.0]}
        until = contract.end if spec.get("paid_up") else contract.premium_end
        due = dates(whole(now) + 1, min(until, stop + 3 * SAME), 1)
        rates = np.array(spec["rates"])[np.minimum(due.astype(int), len(spec["rates"])) - 1]
        self.dates, rates = due[rates > 0], rates[rates > 0]
        self.left = np.cumprod([1, *(1 - rates)])
        self.leaving = self.left[:-1] * rates

    def staying(self, t):
        """The chance of no lapse before t."""
        return self.left[np.searchsorted(self.dates, t)]
