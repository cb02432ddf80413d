"""The loss on one life that holds several policies.

The life dies at one quantile of each row's own lifetime: when that row's hazard since the
valuation reaches one exponential variable. Everything here is an integral over that variable.
"""

import numpy as np
from numpy.polynomial import legendre

from .cells import NODES, ORDER, WEIGHTS
from .valuation import Policy, quietly

_LAST = 700.0  # a hazard that leaves no survivors in double precision
_STEPS = np.concatenate([[0], 2.0 ** np.arange(-45, 0), np.arange(1, 100), [_LAST]])
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))


class Struck:
    """A life of whom a further share die in the year from `now`."""

    def __init__(self, life, now, share):
        self.life, self.now, self.added = life, now, -np.log1p(-share)

    def __getattr__(self, name):
        return getattr(self.life, name)

    def hazard(self, t):
        return self.life.hazard(t) + self.added * np.clip(t - self.now, 0, 1)

    def force(self, t):
        return self.life.force(t) + self.added * (t < self.now + 1)

    def knots(self, stop):
        return np.append(self.life.knots(stop), self.now + 1)


class Loss:
    """One policy's loss, as a function of the hazard at death."""

    def __init__(self, policy, catastrophe):
        if catastrophe:
            life = Struck(policy.valuation.life, policy.contract.duration, catastrophe)
            policy.valuation = policy.valuation._replace(life=life)
        projection = policy.project()
        premiums, benefits, expenses = policy.totals(projection.endings()[2])
        losses = benefits + expenses - premiums
        self.life, self.edges = policy.valuation.life, projection.cells.edges
        self.on_death, self.if_alive = losses[:-1].reshape(projection.cells.t.shape), losses[-1]
        hazards = self.life.hazard(self.edges.astype(np.longdouble))
        self.start, self.hazards = float(hazards[0]), (hazards - hazards[0]).astype(float)

    def at(self, hazard):
        cell = np.searchsorted(self.hazards, hazard, side="right") - 1
        dies, found = cell < len(self.on_death), np.full(hazard.shape, self.if_alive)
        if dies.any():
            found[dies] = self.within(cell[dies], hazard[dies])
        return found

    def within(self, cell, hazard):
        if self.on_death.shape[1] == 1:
            return self.on_death[cell, 0]
        left, width, share = self.edges[cell], np.diff(self.edges)[cell], np.full(len(cell), 0.5)
        for halving in range(2, 44):
            early = self.life.hazard(left + share * width) - self.start < hazard
            share += np.where(early, 1, -1) * 2.0**-halving
        series = (self.on_death @ _TO_SERIES.T)[cell]
        return legendre.legval(2 * share - 1, series.T, tensor=False)


@quietly
def life_outcomes(rows, basis, catastrophe=0.0):
    """Probabilities, and in each outcome the loss on one policy of each row."""
    policies = [Policy(row, basis) for row in rows]
    losses = [Loss(p, catastrophe) if p.contract.in_force else None for p in policies]
    edges = np.concatenate([_STEPS, *(loss.hazards for loss in losses if loss)])
    edges = np.unique(edges[edges <= _LAST])
    width = np.diff(edges)[:, None]
    hazard = (edges[:-1, None] + width * NODES).ravel()
    chances = (width * WEIGHTS).ravel() * np.exp(-hazard)
    return chances, np.array([loss.at(hazard) if loss else 0 * hazard for loss in losses])


def life_moments(rows, basis, catastrophe=0.0):
    """The mean, the variance and the third central moment of the rows' total loss."""
    chances, losses = life_outcomes(rows, basis, catastrophe)
    total = losses.sum(axis=0, dtype=np.longdouble)
    mean = chances @ total
    return float(mean), *(float(chances @ (total - mean) ** power) for power in (2, 3))
