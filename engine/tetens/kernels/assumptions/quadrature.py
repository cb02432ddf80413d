"""The times within a step at which its exits and streams are taken, and their weights."""

import numpy as np

from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats

MOST_NODES = 6
# Models are solved by a Runge–Kutta rule on five evenly spaced nodes. All other counts are Gauss's.
EVEN_NODES = 5


def _rule(count: int) -> tuple[Floats, Floats]:
    if count == EVEN_NODES:
        return np.linspace(0, 1, count), np.array([7, 32, 12, 32, 7]) / 90
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _tables() -> tuple[Floats, Floats, Floats]:
    size = MOST_NODES + 1
    nodes, weights = np.ones((size, LANES)), np.zeros((size, LANES))
    so_far = np.zeros((size, MOST_NODES, MOST_NODES))
    for count in range(1, size):
        u, w = nodes[count, :count], weights[count, :count] = _rule(count)
        for k in range(count):
            others = np.delete(u, k)
            basis = np.prod(np.outer(u, u)[..., None] - others, axis=-1) / np.prod(u[k] - others)
            so_far[count, :count, k] = u * (basis @ w) / w[k]
    return nodes, weights, so_far


# All are by the number of nodes. The nodes are shares of a step, and are followed by its end, 1.
# SO_FAR[count, g, k] is the share of node k's weight that lies before node g.
NODES, WEIGHTS, SO_FAR = _tables()
