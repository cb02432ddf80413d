"""Laws of mortality, each as a force and its integral over age."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

NAMED = {
    "sult": {"law": "makeham", "a": 0.00022, "b": 2.7e-6, "c": 1.124},
    "ilt": {"law": "makeham", "a": 0.0007, "b": 0.00005, "c": 10**0.04},
}

# Cells no wider than their distance from a singularity keep Gauss nodes at full accuracy.
GRADED = 2.0 ** np.arange(-40, 1)


@dataclass
class Law:
    hazard: Callable
    force: Callable
    last_force: float = np.inf  # the limit at great ages
    end: float = np.inf
    kinks: tuple = ()  # ages at which the force jumps or is singular
    graded: tuple = ()  # further ages that close in on the singularities


def makeham(a, b, c):
    if c == 1 or b == 0:
        return piecewise([0], [a + b])
    log_c = np.log(np.longdouble(c))
    return Law(
        lambda x: a * x + b * np.expm1(x * log_c.astype(x.dtype)) / log_c.astype(x.dtype),
        lambda x: a + b * c**x,
        np.inf if c > 1 else a,
    )


def piecewise(ages, mu):
    ages, mu = np.array(ages, dtype=float), np.array(mu, dtype=float)
    before = np.concatenate([[0], np.cumsum(np.diff(ages) * mu[:-1])])

    def piece(x):
        return np.searchsorted(ages, x, side="right") - 1

    def hazard(x):
        k = piece(x)
        return before[k] + mu[k] * (x - ages[k])

    return Law(hazard, lambda x: mu[piece(x)], mu[-1], kinks=tuple(ages))


def de_moivre(omega, alpha):
    return Law(
        lambda x: -alpha * np.log(np.maximum(omega - x, 0) / omega),
        lambda x: alpha / (omega - x),
        end=omega,
        kinks=(omega,),
        graded=tuple(omega - GRADED),
    )


def weibull(k, n):
    last = np.inf if n > 0 else k if n == 0 else 0
    return Law(lambda x: k * x ** (n + 1) / (n + 1), lambda x: k * x**n, last, graded=tuple(GRADED))


def lognormal(mu, sigma):
    def score(x):
        return (np.log(x.astype(float)) - mu) / sigma

    def force(x):
        z = score(x)
        return np.exp(-z * z / 2 - log_ndtr(-z)) / (x * sigma * np.sqrt(2 * np.pi))

    return Law(lambda x: -log_ndtr(-score(x)), force, 0, graded=tuple(GRADED))


def mixture(components):
    parts = [(np.log(c["weight"]), read_law(c)) for c in components if c["weight"] > 0]

    def hazard(x):
        return -np.logaddexp.reduce([share - law.hazard(x) for share, law in parts])

    def force(x):
        total = hazard(x)
        alive = [np.exp(share - law.hazard(x) + total) for share, law in parts]
        return sum(
            np.where(p > 0, p * law.force(x), 0) for p, (_, law) in zip(alive, parts, strict=True)
        )

    laws = [law for _, law in parts]
    return Law(
        hazard,
        force,
        min(law.last_force for law in laws),
        max(law.end for law in laws),
        sum((law.kinks for law in laws), ()),
        sum((law.graded for law in laws), ()),
    )


def read_law(spec):
    spec = NAMED.get(spec.get("table") or spec.get("law"), spec)
    match spec["law"]:
        case "constant_force":
            return piecewise([0], [spec["mu"]])
        case "piecewise_force":
            return piecewise(spec["ages"], spec["mu"])
        case "de_moivre":
            return de_moivre(spec["omega"], spec.get("alpha", 1))
        case "gompertz":
            return makeham(0, spec["b"], spec["c"])
        case "makeham":
            return makeham(spec["a"], spec["b"], spec["c"])
        case "weibull":
            return weibull(spec["k"], spec["n"])
        case "lognormal":
            return lognormal(spec["mu"], spec["sigma"])
        case "mixture":
            return mixture(spec["components"])
    raise KeyError(spec["law"])


def scaled(law, multiple):
    return Law(
        lambda x: multiple * law.hazard(x),
        lambda x: multiple * law.force(x),
        multiple * law.last_force,
        law.end,
        law.kinks,
        law.graded,
    )


def interpolated(year_of, assumption, last_force, end):
    """A law from `year_of(k)`: the hazard up to whole age k, and the hazard in that year."""

    def split(x):
        k = np.minimum(np.floor(x), end - 1)
        first = int(k.min())
        before, within = year_of(np.arange(first, int(k.max()) + 1))
        index = k.astype(int) - first
        return x - k, before.astype(x.dtype)[index], within.astype(x.dtype)[index]

    def hazard(x):
        s, before, h = split(x)
        uniform = -np.log1p(np.minimum(s, 1) * np.expm1(-h))
        if assumption == "udd":
            return before + uniform
        part = s * h if assumption == "constant_force" else np.log1p(s * np.expm1(h))
        return before + np.where(np.isinf(h), uniform, part)

    def force(x):
        s, _, h = split(x)
        q = -np.expm1(-h)
        uniform = q / (1 - s * q)
        if assumption == "udd":
            return uniform
        part = h if assumption == "constant_force" else q / (np.exp(-h) + s * q)
        return np.where(np.isinf(h), uniform, part)

    graded = []
    if assumption == "balducci":
        # The force has a pole p / q before each birthday, close by when q is large.
        ages = np.arange(int(min(end, 200)))
        for age, h in zip(ages, year_of(ages)[1].astype(float), strict=True):
            if 0.5 < h < 200:
                graded.extend(age + GRADED[np.exp(-h) / 2 < GRADED])
    return Law(hazard, force, last_force, end, graded=tuple(graded))
