"""The first two raw moments of a Markov chain's payments, by SciPy's ODE solver.

Amounts are present values. Nothing here shares the engine's equation for the variance.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def moments(size, now, end, forces=None, lump=None, stream=None, due=None, jumps=None, per=1):
    """The mean and variance by state at `now`, of what is paid up to `end`.

    forces(year, left) is a matrix, with `left` of the policy year to run. lump(year, t) is paid on
    each move, stream(t) continuously and due(t) at each 1/`per` of a year. jumps(t) lists the
    (chances, amounts) of the moves at such a time, which come in order before what is due.
    """

    def slopes(left, y, year):
        mu, t, (v, w) = np.array(forces(year, left)), year + 1 - left, y.reshape(2, size)
        c = np.array(lump(year, t)) if lump else 0.0
        b = np.array(stream(t)) if stream else 0.0
        first = b + (mu * (c + v - v[:, None])).sum(1)
        second = 2 * b * v + (mu * (c * c + 2 * c * v + w - w[:, None])).sum(1)
        return np.concatenate([first, second])

    def add_due(t, v, w):
        a = np.array(due(t)) if due and abs(t * per - round(t * per)) < 1e-9 else 0.0
        return v + a, w + 2 * a * v + a * a

    grid = [k / per for k in range(math.ceil(end * per)) if now < k / per < end]
    v, w = add_due(end, np.zeros(size), np.zeros(size))
    for t, knot in reversed(list(pairwise([now, *grid, end]))):
        for chances, amounts in reversed(jumps(knot) if jumps else []):
            p, c = np.array(chances, float), np.array(amounts) * (1 - np.eye(size))
            p += np.diag(1 - p.sum(1))
            v, w = (p * (c + v)).sum(1), (p * (c * c + 2 * c * v + w)).sum(1)
        if forces:
            year = int(t)
            # A rate of 1 has an infinite force at the very end of its year.
            span = (max(year + 1 - knot, 1e-14), year + 1 - t)
            y = np.concatenate([v, w])
            found = solve_ivp(slopes, span, y, "DOP853", args=(year,), rtol=1e-12, atol=1e-14)
            assert found.success
            v, w = found.y[:, -1].reshape(2, size)
        v, w = add_due(t, v, w)
    return v, w - v * v


def assert_moments(row, expected, state=0):
    found, wanted = (row["loss_mean"], row["loss_variance"]), [x[state] for x in expected]
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)
