"""The plain job in other actuarial libraries, each by its fastest route.

Each library works out every policy's insurance and endowment factors. The same few lines then
make premiums, reserves and variances of them, which spares it its slower ready-made functions.
Nothing is remembered from one policy to the next: that would time a look-up, and not the library.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import plain_job as job
import polars as pl

Valuer = Callable[[pl.DataFrame], job.Answers]
# From the ages at issue, now and at the end: three pairs of factors, as `unit_values` takes them.
Factors = Callable[..., tuple]


@dataclass(frozen=True)
class Peer:
    name: str
    modules: tuple[str, ...]
    route: str
    prepare: Callable[[], Valuer]

    @property
    def installed(self) -> bool:
        return all(map(find_spec, self.modules))


def _valuer(factors: Factors, whole_columns: bool = False) -> Valuer:
    def value(book: pl.DataFrame) -> job.Answers:
        product, age, term, duration, amount = job.arrays(book)
        ages = (age, age + duration, np.where(product == job.WHOLE_LIFE, job.OMEGA, age + term))
        if whole_columns:
            found = np.asarray(factors(*ages))
        else:
            found = np.array(list(map(factors, *(column.tolist() for column in ages)))).T
        legs = [leg[product] for leg in (job.ON_DEATH, job.ON_SURVIVAL, job.WHILE_ALIVE)]
        return job.scaled(job.unit_values(legs, duration == 0, *found.reshape(3, 2, -1)), amount)

    return value


def _heavylight() -> Valuer:
    from heavylight import Model

    rates = job.death_rates()

    class Cover(Model):
        def lives(self, t: int) -> np.ndarray:
            return np.ones(len(self.age)) if t == 0 else self.lives(t - 1) - self.deaths(t - 1)

        def deaths(self, t: int) -> np.ndarray:
            return self.lives(t) * rates.take(self.age + t, mode="clip")

    def project(age: np.ndarray, end: np.ndarray) -> np.ndarray:
        # Policies with the same years to run go together, so that none is projected past its end.
        years = (end - age).astype(np.uint8)
        order, out = years.argsort(kind="stable"), np.empty((4, len(age)))
        for group in np.split(order, np.flatnonzero(np.diff(years[order])) + 1):
            n = int(years[group[0]])
            discount = np.power.outer([job.V, job.V**2], np.arange(1, n + 1))
            for rows in np.array_split(group, -(-len(group) // 8192)):
                model: Any = Cover(age=age[rows], proj_len=n + 1)
                out[::2, rows] = discount @ np.array(model.deaths.values[:n])
                out[1::2, rows] = discount[:, -1:] * model.lives(n)
                # A model refers to itself, so its arrays would wait for the garbage collector.
                vars(model.lives).clear()
                vars(model.deaths).clear()
        return out

    def factors(age: np.ndarray, now: np.ndarray, end: np.ndarray) -> tuple:
        return (*project(age, end)[:2], *project(now, end))

    return _valuer(factors, whole_columns=True)


def _riskpy() -> Valuer:
    from riskpy.life import Commutation, LifeTable

    table = LifeTable(job.death_rates().tolist())
    first, second = (Commutation(table, 1 / job.V**moment - 1) for moment in (1, 2))

    def factors(age: int, now: int, end: int) -> tuple:
        m, d = first.M(end), first.D(end)
        at_issue, today, squared = first.D(age), first.D(now), second.D(now)
        return (
            *((first.M(age) - m) / at_issue, d / at_issue),
            *((first.M(now) - m) / today, d / today),
            *((second.M(now) - second.M(end)) / squared, second.D(end) / squared),
        )

    return _valuer(factors)


def _actuarialmath() -> Valuer:
    from actuarialmath import SULT

    life = SULT(i=1 / job.V - 1, maxage=job.OMEGA)

    def pair(age: int, end: int, moment: int = 1) -> tuple[float, float]:
        # A_x sums over the term alone, where term_insurance sums twice over the whole of life.
        return life.A_x(age, t=end - age, moment=moment), life.E_x(age, t=end - age, moment=moment)

    return _valuer(lambda age, now, end: (*pair(age, end), *pair(now, end), *pair(now, end, 2)))


PEERS = (
    Peer("heavylight", ("heavylight",), "projection on arrays", _heavylight),
    Peer("open-riskpy", ("riskpy",), "commutation functions", _riskpy),
    Peer("actuarialmath", ("actuarialmath", "IPython"), "sums over years", _actuarialmath),
)
