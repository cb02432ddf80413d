"""Gompertz's and Makeham's laws, by maximum likelihood, from exact ages or grouped deaths."""

import numpy as np

from tetens.kernels.runtime.records import Floats

LAWS = ("gompertz", "makeham")
FIT_COLUMNS = ("a", "b", "c", "a_se", "b_se", "c_se", "log_likelihood", "aic")
_LEAST_SLOPE, _MOST_SLOPE = 1e-3, 3.0  # of ln μ, a year


class _Likelihood:
    """ℓ = Σ ln μ(age at death) − Σ ∫ μ, for μ = a + exp(α + βu) and u = age − `centre`."""

    def __init__(self, ages: Floats, net: Floats, events: Floats) -> None:
        self.centre = float(np.average(ages, weights=events))
        self.u, self.left = ages - self.centre, -net
        self.at, self.deaths = self.u[events > 0], events[events > 0]
        self.exposure = self._integrals(0.0, 0.0)[0]

    def _integrals(self, alpha: float, beta: float) -> tuple[float, float, float]:
        """∫ uᵏ exp(α + βu) du over all spells, for k = 0, 1 and 2, by parts."""
        if not beta:
            return float(self.left @ self.u), np.nan, np.nan
        grown = self.left * np.exp(alpha + beta * self.u)
        i0 = grown.sum() / beta
        i1 = (grown @ self.u - i0) / beta
        return i0, i1, (grown @ self.u**2 - 2 * i1) / beta

    def start(self, beta: float) -> float:
        """The α of the best Gompertz law with this slope."""
        return np.log(self.deaths.sum() / self._integrals(0.0, beta)[0])

    def spread(self, beta: float) -> tuple[float, float]:
        """ln of what is fitted over the force at a point, and its slope in β."""
        return 0.0, 0.0

    def __call__(self, x: Floats) -> tuple[float, Floats, Floats]:
        """ℓ, its gradient and the observed information, at (a, α, β)."""
        a, alpha, beta = x
        i0, i1, i2 = self._integrals(alpha, beta)
        rising = np.exp(alpha + beta * self.at)
        force = a + rising
        slopes = np.array([np.ones_like(force), rising, rising * self.at]) / force
        score = slopes @ self.deaths - [self.exposure, i0, i1]
        information = (slopes * self.deaths) @ slopes.T
        bend = i2 - slopes[2] @ (self.deaths * self.at)
        information[1:, 1:] += [[-score[1], -score[2]], [-score[2], bend]]
        return float(self.deaths @ np.log(force) - a * self.exposure - i0), score, information

    def climb(self, x: Floats, free: slice) -> Floats | None:
        """Newton's method, with steps halved until they gain. None if there is no maximum."""
        value, score, information = self(x)
        for _ in range(200):
            scale = 1 / np.sqrt(np.abs(np.diag(information)[free]))
            scaled = information[free, free] * np.outer(scale, scale)
            if not np.isfinite(scaled).all():
                return None
            curves, axes = np.linalg.eigh(scaled)
            step = np.zeros(3)
            step[free] = scale * (axes @ (axes.T @ (scale * score[free]) / np.abs(curves)))
            if step @ score < 1e-12 * (1 + 1e-3 * abs(value)):
                return x + step if curves.min() > 1e-9 else None
            for _ in range(40):
                trial, step = x + step, step / 2
                if trial[0] >= 0 and _LEAST_SLOPE < trial[2] < _MOST_SLOPE:
                    found = self(trial)
                    if found[0] >= value - 1e-13 * abs(value):
                        break
            else:
                return None
            x, (value, score, information) = trial, found
        return None


class _Grouped(_Likelihood):
    """Poisson deaths, with μ the mean force over each year of age, at whose middle u is."""

    def _integrals(self, alpha: float, beta: float) -> tuple[float, float, float]:
        grown = -self.left * np.exp(alpha + beta * self.u)
        return grown.sum(), float(grown @ self.u), float(grown @ self.u**2)

    def spread(self, beta: float) -> tuple[float, float]:
        return np.log(np.sinh(beta / 2) / (beta / 2)), 0.5 / np.tanh(beta / 2) - 1 / beta


def fit_law(law: str, ages: Floats, net: Floats, events: Floats, grouped: bool) -> dict[str, float]:
    """μₓ = a + b cˣ with a ≥ 0 and c > 1, or nothing if the likelihood has no such maximum.

    At each age, `net` is those entering less those leaving, or if `grouped` the exposure. Standard
    errors come from the inverse of the observed information, and for b and c by the delta method.
    """
    if np.count_nonzero(events) < 2:
        return {}
    of, free = (_Grouped if grouped else _Likelihood)(ages, net, events), slice(1, 3)
    with np.errstate(all="ignore"):
        level = of.start(0.09)
        x = of.climb(np.array([0.0, level, 0.09]), free)
        if law == "makeham" and (x is None or of(x)[1][0] > 0):
            free, crude = slice(0, 3), events.sum() / of.exposure
            start = [crude / 2, level - 1, 0.09] if x is None else [crude / 20, x[1], x[2]]
            x = of.climb(np.array(start), free)
        if x is None:
            return {}
        value, _, information = of(x)
    covariance = np.zeros((3, 3))
    covariance[free, free] = np.linalg.inv(information[free, free])
    spread, slope = of.spread(x[2])
    a, b, c = max(x[0], 0.0), np.exp(x[1] - x[2] * of.centre - spread), np.exp(x[2])
    change = np.array([[1, 0, 0], [0, b, -b * (of.centre + slope)], [0, 0, c]])
    errors = np.sqrt(np.diag(change @ covariance @ change.T))
    aic = 2 * (2 + (law == "makeham")) - 2 * value
    found = (a, b, c, errors[0] or np.nan, *errors[1:], value, aic)
    return dict(zip(FIT_COLUMNS, map(float, found), strict=True))
