"""Lee–Carter and Cairns–Blake–Dowd by maximum likelihood. Arrays are by [age, year]."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln

from tetens.arrays import Flags
from tetens.basis.projection import Trend
from tetens.errors import InputError
from tetens.io.assumptions.projection_data import Observed
from tetens.kernels.runtime.records import Floats

_MOST_ROUNDS = 2000
FEW_DEATHS = 25  # more would hardly pass twice the years lived by chance
_SETTLED = 1e-11  # the largest change in η over a round


@dataclass(frozen=True)
class Likelihood:
    """Binomial deaths on initial exposure (logit), or Poisson on central (log).

    A cell that is left out has no deaths and no exposure.
    """

    link: str
    deaths: Floats
    exposure: Floats
    all_died: Flags  # the cells whose exposure was raised to their deaths

    def log(self, eta: Floats) -> float:
        used = self.exposure > 0
        d, e, eta = self.deaths[used], self.exposure[used], eta[used]
        if self.link == "log":
            return float(np.sum(d * (eta + np.log(e)) - e * np.exp(eta) - gammaln(d + 1)))
        n, k = np.round(e), np.round(d)
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return float(np.sum(d * eta - e * np.logaddexp(0, eta) + ways))

    def step(self, eta: Floats, design: Floats, by_age: bool) -> Floats:
        """Newton's step for each age's, or each year's, coefficients of the design's columns."""
        rate = expit(eta) if self.link == "logit" else np.exp(eta)
        score = self.deaths - self.exposure * rate
        weight = self.exposure * rate * (1 - rate if self.link == "logit" else 1)
        score, weight = (score, weight) if by_age else (score.T, weight.T)
        information = np.einsum("rc,ci,cj->rij", weight, design, design)
        step = np.linalg.solve(information, (score @ design)[..., None])[..., 0]
        # Far from the maximum a whole step can overshoot.
        return step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True), 1)


def likelihood_of(seen: Observed, link: str, trim_cohorts: int) -> Likelihood:
    """Initial exposure is central exposure + deaths / 2."""
    born = np.array(seen.years) - np.array(seen.ages)[:, None]
    used = (born >= born.min() + trim_cohorts) & (born <= born.max() - trim_cohorts)
    deaths, given = seen.deaths * used, seen.exposure * used
    initial = given if seen.is_initial else given + deaths / 2
    # Poisson deaths may pass the exposure by chance where there are few lives, but not in bulk.
    bulk = deaths.sum() > initial.sum()
    short = (deaths > initial) & (link == "logit" or seen.is_initial or bulk)
    for x, t in np.argwhere(short & (bulk | (deaths > FEW_DEATHS)))[:1]:
        raise seen.death_cells[seen.ages[x], seen.years[t]].error(
            f"is more deaths than the {initial[x, t]:g} lives exposed; correct it, or narrow the "
            "ages"
        )
    for axis, noun, labels in ((1, "age", seen.ages), (0, "year", seen.years)):
        for k in np.flatnonzero(np.count_nonzero(deaths, axis=axis) < 2)[:1]:
            raise InputError(
                f"{seen.name}: {noun} {labels[k]} has fewer than two cells with deaths, so it "
                f"cannot be fitted; narrow the {noun}s"
                + ", or trim fewer cohorts"
                * (trim_cohorts > 0)
            )
    initial = np.where(short, deaths, initial)  # all of a few lives died, early in the year
    return Likelihood(link, deaths, initial if link == "logit" else initial - deaths / 2, short)


def fit_trend(seen: Observed, likelihood: Likelihood, model: str) -> tuple[Trend, Floats]:
    """The model at the maximum, and its η."""
    try:
        with np.errstate(all="ignore"):
            eta, indices, by_age = (_cbd if model == "cbd" else _lee_carter)(likelihood)
    except (np.linalg.LinAlgError, ArithmeticError):
        raise InputError(
            f"{seen.name}: the likelihood has no clear maximum, as deaths are too few or do not "
            "change over the years; narrow the ages to those with many deaths, or add years"
        ) from None
    span = seen.ages[0], seen.ages[-1], seen.years[0]
    k, ab = (tuple(tuple(x.tolist()) for x in rows) for rows in (indices, by_age))
    return Trend(model, likelihood.link, *span, k, *ab), eta


_Found = tuple[Floats, list[Floats], list[Floats]]


def _crude(data: Likelihood) -> Floats:
    """A start for η. Each cell is drawn towards its age's rate, which also fills the gaps."""
    usual = data.deaths.sum(axis=1, keepdims=True) / data.exposure.sum(axis=1, keepdims=True)
    rate = (data.deaths + 1) / (data.exposure + 1 / usual)
    return np.log(rate / np.maximum(1 - rate, 1e-3) if data.link == "logit" else rate)


def _cbd(data: Likelihood) -> _Found:
    """η = k1(t) + (x − mean age) k2(t)."""
    ages = np.arange(len(data.deaths))
    design = np.column_stack([np.ones(len(ages)), ages - ages.mean()])
    k = np.linalg.lstsq(design, _crude(data))[0]
    for _ in range(_MOST_ROUNDS):
        step = data.step(design @ k, design, by_age=False).T
        k += step
        if np.abs(design @ step).max() < _SETTLED:
            return design @ k, list(k), []
    raise ArithmeticError


def _lee_carter(data: Likelihood) -> _Found:
    """η = a(x) + b(x) k(t), with Σ b = 1 and Σ k = 0. Ages and years take steps in turn."""
    eta = _crude(data)
    a, sizes = eta.mean(axis=1), np.sqrt(data.deaths.sum(axis=1))
    # Weighted, so that the noise of thin ages does not choose the start.
    k = np.linalg.svd((eta - a[:, None]) * sizes[:, None], full_matrices=False)[2][0]
    b = (eta - a[:, None]) @ k
    for _ in range(_MOST_ROUNDS):
        before = a[:, None] + np.outer(b, k)
        k = k + data.step(before, b[:, None], by_age=False)[:, 0]
        design = np.column_stack([np.ones(len(k)), k])
        step = data.step(a[:, None] + np.outer(b, k), design, by_age=True)
        a, b = a + step[:, 0], b + step[:, 1]
        eta = a[:, None] + np.outer(b, k)
        if np.abs(eta - before).max() < _SETTLED and abs(b.sum()) > 1e-9:
            return eta, [(k - k.mean()) * b.sum()], [a + b * k.mean(), b / b.sum()]
    raise ArithmeticError
