"""Cells of time, and Gauss quadrature within them."""

import numpy as np
from numpy.polynomial import legendre

from .common import SAME

ORDER = 10
_X, _W = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_X + 1) / 2, _W / 2
# From a function's values at the nodes to its integrals from the cell's start to each node.
_INTERPOLANTS = np.linalg.inv(legendre.legvander(_X, ORDER - 1))
PARTIAL = legendre.legval(_X, legendre.legint(_INTERPOLANTS, lbnd=-1)) / 2


def running_total(x):
    """0 and the cumulative sums, added up in extended precision."""
    return np.concatenate([[0], np.cumsum(x, dtype=np.longdouble)]).astype(float)


class Cells:
    """The cells between the knots from start to stop. Arrays have a row for each cell.

    `inside` is well within the gap between two knots, even for a tiny cell cut by `finer`, so it
    tells safely on which side of a date the cell lies.
    """

    def __init__(self, start, stop, knots, finer=(), gauss=True):
        knots = np.sort(knots[(knots > start + SAME) & (knots < stop - SAME)])
        knots = knots[np.diff(knots, prepend=start) > SAME]
        coarse = np.concatenate([[start], knots, [stop] if stop > start + SAME else []])
        finer = np.asarray(finer, dtype=float)
        self.edges = np.union1d(coarse, finer[(finer > start) & (finer < coarse[-1])])
        left = self.edges[:-1]
        parent = np.searchsorted(coarse, left, side="right") - 1
        self.inside = ((coarse[parent] + coarse[parent + 1]) / 2)[:, None]
        self.width = np.diff(self.edges)[:, None]
        self.t = left[:, None] + self.width * (NODES if gauss else 0.5)
        self.weight = self.width * (WEIGHTS if gauss else 1)

    def integral(self, f):
        """The integrals of f from the start to each node, and to the stop."""
        before = running_total((f * self.weight).sum(axis=1))
        return before[:-1, None] + self.width * (f @ PARTIAL), before[-1]
