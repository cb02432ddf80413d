"""A fitted model of mortality by age and year, its random walk, and its file.

The predictor at age x in year t is η = a(x) + Σ bⱼ(x) kⱼ(t), and the indices k follow a random
walk with drift from the last fitted year.
"""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tetens.io.assumptions.rates import ImprovementScale
from tetens.io.settings import Section, read_toml
from tetens.kernels.runtime.records import Floats

MODELS = {"lee_carter": "Lee–Carter", "cbd": "Cairns–Blake–Dowd"}
LINKS = ("logit", "log")
CLOSING_AGE = 120  # at which the rate of death is 1
HORIZON = 150  # years projected
FEWEST = 5  # ages, and years
_SLOPE_AGES = 10

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class Trend:
    """`indices` has k for Lee–Carter, or k1 and k2 for CBD, which has no `a` or `b`."""

    model: str
    link: str
    first_age: int
    last_age: int
    first_year: int
    indices: tuple[Numbers, ...]
    a: Numbers = ()
    b: Numbers = ()

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.indices[0]) - 1

    @property
    def drift(self) -> Floats:
        """The mean yearly step of each index."""
        return np.diff(self.indices).mean(axis=1)

    @cached_property
    def covariance(self) -> Floats:
        """The sample covariance of the yearly steps."""
        return np.atleast_2d(np.cov(np.diff(self.indices)))

    @cached_property
    def slope(self) -> float:
        """The rise in η for each year of age past the last, in the last fitted year."""
        if self.model == "cbd":
            return self.indices[1][-1]
        top = (np.array(self.a) + np.array(self.b) * self.indices[0][-1])[-_SLOPE_AGES:]
        return float(np.polyfit(np.arange(len(top)), top, 1)[0])

    @cached_property
    def _by_age(self) -> tuple[Floats, Floats]:
        ages = np.arange(self.first_age, CLOSING_AGE)
        if self.model == "cbd":
            centred = ages - (self.first_age + self.last_age) / 2
            return np.zeros(len(ages)), np.column_stack([np.ones(len(ages)), centred])
        fitted = np.minimum(ages, self.last_age)
        a, b = (np.array(x)[fitted - self.first_age] for x in (self.a, self.b))
        return a + self.slope * (ages - fitted), b[:, None]

    def walk(self, seed: int = 0, path: int = 0) -> Floats:
        """k by [index, year], from the last fitted year. Path 0 is the central one."""
        steps = np.tile(self.drift, (HORIZON, 1))
        if path:
            # The ridge lets an index that never varies be factored.
            ridge = np.diag(1e-12 * self.covariance.diagonal() + 1e-300)
            draws = np.random.default_rng([seed, path]).standard_normal(steps.shape)
            # A scale's last year runs on for ever, so it has no shock.
            steps[:-1] += draws[:-1] @ np.linalg.cholesky(self.covariance + ridge).T
        start = np.array(self.indices)[:, -1]
        return np.cumsum(np.vstack([start, steps]), axis=0).T

    def rates(self, indices: Floats) -> Floats:
        """q by [age, year], from the first fitted age to the one before the closing age."""
        a, b = self._by_age
        grown = np.exp(np.clip(a[:, None] + b @ indices, -200, 200))
        rates = grown / (1 + grown) if self.link == "logit" else -np.expm1(-grown)
        return np.minimum(rates, 1 - 1e-12)  # a rate of 1 would end the table

    def kept(self, seed: int = 0, path: int = 0) -> Floats:
        """q(x, t) / q(x, t − 1), by [age, year], from the year after the last fitted."""
        rates = self.rates(self.walk(seed, path))
        return rates[:, 1:] / rates[:, :-1]

    def text(self) -> str:
        """The model's file, in TOML."""
        lines = [f'model = "{self.model}"', f'link = "{self.link}"']
        lines += [
            f"{key} = {getattr(self, key)}" for key in ("first_age", "last_age", "first_year")
        ]
        return "\n".join([*lines, *(f"{k} = {list(x)}" for k, x in self.parameters.items()), ""])

    @property
    def parameters(self) -> dict[str, Numbers]:
        if self.model == "cbd":
            return {"k1": self.indices[0], "k2": self.indices[1]}
        return {"a": self.a, "b": self.b, "k": self.indices[0]}


def read_trend(path: Path) -> Trend:
    top = Section(read_toml(path), str(path), path.parent)
    if "model" not in top:
        raise top.error("holds no fitted model; write one with tetens project --projection FILE")
    model = top.choice("model", MODELS)
    by_age, by_year = ((), ("k1", "k2")) if model == "cbd" else (("a", "b"), ("k",))
    top.only("model", "link", "first_age", "last_age", "first_year", *by_age, *by_year)
    first = top.whole("first_age", low=0, high=CLOSING_AGE - FEWEST)
    last = top.whole("last_age", low=first + FEWEST - 1, high=CLOSING_AGE - 1)
    years = max(len(top.numbers(by_year[0])), FEWEST)
    for keys, count, noun in ((by_age, last - first + 1, "age"), (by_year, years, "year")):
        for key in keys:
            if len(top.numbers(key)) != count:
                raise top.error(f"needs {count} numbers, one for each {noun}; fit it again", key)
    start = top.whole("first_year", low=1800, high=2201 - years)
    indices = tuple(map(top.numbers, by_year))
    link = top.choice("link", LINKS)
    return Trend(model, link, first, last, start, indices, *map(top.numbers, by_age))


@dataclass(frozen=True)
class PathScale:
    """A scale that multiplies the rates of `usual` by q(path) / q(central) at each age and year.

    Its rates are worked out when they are asked for, so that thousands of paths take no room.
    """

    name: str
    seed: int
    path: int
    source: str  # a hash of the next two, which are long
    trend: Trend = field(repr=False, compare=False)
    usual: ImprovementScale | None = field(repr=False, compare=False)
    first_age: int = 0

    @classmethod
    def central(cls, trend: Trend, usual: ImprovementScale | None, seed: int) -> "PathScale":
        source = hashlib.sha256(repr((trend, usual)).encode()).hexdigest()
        return cls(MODELS[trend.model], seed, 0, source, trend, usual)

    def along(self, path: int) -> "PathScale":
        return replace(self, name=f"{self.name} path {path}", path=path)

    @property
    def first_year(self) -> int:
        own = self.usual.first_year if self.usual else None
        return min(self.trend.last_year, own or self.trend.last_year)

    @property
    def rates(self) -> Floats:
        trend, usual = self.trend, self.usual or ImprovementScale("", 0, None, ((0.0,),))
        falls = np.array(usual.rates)
        ages = np.arange(max(CLOSING_AGE, usual.first_age + len(falls)))
        end = max(trend.last_year + HORIZON + 2, (usual.first_year or 0) + falls.shape[1])
        years = np.arange(self.first_year, end)
        falls = falls.take(ages - usual.first_age, 0, mode="clip")
        falls = falls.take(years - (usual.first_year or 0), 1, mode="clip")
        shocks = trend.kept(self.seed, self.path) / trend.kept()
        shocks = np.pad(shocks, ((0, 0), (1, 1)), constant_values=1)
        shocks = shocks.take(ages - trend.first_age, 0, mode="clip")
        return 1 - (1 - falls) * shocks.take(years - trend.last_year, 1, mode="clip")
