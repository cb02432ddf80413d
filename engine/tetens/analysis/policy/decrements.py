"""A multiple-decrement table, from independent rates or from dependent ones."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import polars as pl

from tetens.analysis.arguments import Numbers, numbers, shape_of
from tetens.errors import InputError, suggest
from tetens.kernels.layout import OLDEST
from tetens.kernels.runtime.records import Floats

_FRACTIONALS = ("udd", "single_udd", "constant_force")
_ROUNDING = 1e-12
_MOST_ROUNDS = 20_000


def decrement_table(
    rates: Mapping[str, Numbers],
    *,
    dependent: bool = False,
    fractional: str = "udd",
    at: Mapping[str, float] | None = None,
    first_age: float = 0,
    radix: float = 100_000,
) -> pl.DataFrame:
    """A multiple-decrement table, from each cause's yearly rates: independent, or `dependent`.

    `fractional` spreads exits through the year: "udd", evenly in the multiple-decrement table;
    "single_udd", evenly in each cause's own table; or "constant_force". A cause named in `at` acts
    only at that time of year, from 0 to 1. Causes at one instant are exclusive.

    age, lx, qx: x, the number in force out of `radix` in the first row, and Σⱼ q⁽ʲ⁾.
    NAME_exits: d⁽ʲ⁾ = lₓ q⁽ʲ⁾.
    NAME_dependent: q⁽ʲ⁾ = ∫₀¹ ₜp μ⁽ʲ⁾ dt, the chance of leaving by the cause, with all acting.
    NAME_independent: q′⁽ʲ⁾ = 1 − exp(−∫₀¹ μ⁽ʲ⁾ dt), the chance if it acted alone.
    """
    if fractional not in _FRACTIONALS:
        raise InputError(f"fractional is {fractional!r}; {suggest(str(fractional), _FRACTIONALS)}")
    given = _read_rates(rates)
    ages = _number("first_age", first_age, 0, OLDEST) + np.arange(given.shape[1], dtype=np.float64)
    year = _Year(_read_instants(at or {}, list(rates)), fractional, ages)
    if dependent:
        _check_total(given, ages, "the dependent rates")
    exits = given if dependent else year.dependent(given)
    alone = year.independent(given) if dependent else given
    total = np.minimum(exits.sum(axis=0), 1.0)
    lx = _number("radix", radix, 1e-100, 1e100) * np.cumprod(np.append(1.0, 1 - total[:-1]))
    columns = {"age": ages if ages[0] % 1 else ages.astype(np.int64), "lx": lx, "qx": total}
    for kind, values in (("exits", lx * exits), ("dependent", exits), ("independent", alone)):
        columns |= {f"{name}_{kind}": x for name, x in zip(rates, values, strict=True)}
    return pl.DataFrame(columns)


class _Year:
    """How causes compete within a year. Rates are arrays of [cause, age].

    Except under "single_udd", the causes that act all year keep their forces in proportion. They
    are then pooled in the first of them, and share its exits.
    """

    def __init__(self, instants: Floats, fractional: str, ages: Floats) -> None:
        self._instants, self._fractional, self._ages = instants, fractional, ages
        self._spread = np.flatnonzero(np.isnan(instants))
        self._pooled = self._spread[: 0 if fractional == "single_udd" else None]
        self._times = np.unique([0.0, *instants[~np.isnan(instants)], 1.0])
        self._nodes, self._weights = np.polynomial.legendre.leggauss(len(instants))

    def dependent(self, alone: Floats) -> Floats:
        for time in self._times:
            _check_total(alone[self._instants == time], self._ages, f"the rates at {time:g}")
        certain = alone[self._pooled] == 1
        for age in self._ages[certain.sum(axis=0) > 1]:
            raise InputError(
                f"at age {age:g} two causes have an independent rate of 1, so neither has a known "
                'share of the exits; lower one, or use fractional="single_udd"'
            )
        with np.errstate(divide="ignore"):
            forces = -np.log1p(-alone[self._pooled])
        rates = self._pool(alone, -np.expm1(-forces.sum(axis=0)))
        exits = rates * self._exposures(rates)
        shares = _shares(np.where(certain.any(axis=0), certain, forces))
        exits[self._pooled] = shares * exits[self._pooled].sum(axis=0)
        return np.asarray(exits)

    def independent(self, exits: Floats) -> Floats:
        """q′ = q / exposure. The exposures rest on q′, so the two are found in turn."""
        rates = wanted = self._pool(exits, exits[self._pooled].sum(axis=0))
        for _ in range(_MOST_ROUNDS):
            before = rates
            rates = np.minimum(wanted / np.maximum(self._exposures(rates), 1e-300), 1.0)
            if np.all(np.abs(rates - before) <= 1e-15 * rates):
                break
        missed = np.abs(rates * self._exposures(rates) - wanted).max(axis=0) > 1e-8
        for age in self._ages[missed]:
            raise InputError(
                f"at age {age:g} no independent rates give these dependent ones; lower them, or "
                "change `fractional` or `at`"
            )
        shares, pooled = _shares(exits[self._pooled]), rates[self._pooled].sum(axis=0)
        with np.errstate(all="ignore"):
            rates[self._pooled] = np.where(shares > 0, -np.expm1(shares * np.log1p(-pooled)), 0.0)
        return rates

    def _pool(self, rates: Floats, total: Floats) -> Floats:
        rates = rates.copy()
        rates[self._pooled] = 0.0
        rates[self._pooled[:1]] = np.minimum(total, 1.0)
        return rates

    def _exposures(self, rates: Floats) -> Floats:
        """q / q′ for each cause."""
        exposures, spared, own = np.zeros_like(rates), np.ones(rates.shape[1]), rates[self._spread]
        for start, stop in pairwise([*self._times, 1.0]):
            now = self._instants == start
            exposures[now] = spared * self._kept(own, start).prod(axis=0)
            spared = spared * np.maximum(1 - rates[now].sum(axis=0), 0.0)
            exposures[self._spread] += spared * self._within(own, start, stop)
        return exposures

    def _kept(self, rates: Floats, time: float) -> Floats:
        """ₜp′."""
        return (1 - rates) ** time if self._fractional == "constant_force" else 1 - time * rates

    def _within(self, rates: Floats, start: float, stop: float) -> Floats:
        """The exits between two times, over q′, if only the causes that act all year did."""
        if self._fractional == "constant_force":
            with np.errstate(all="ignore"):
                lost = -np.expm1((stop - start) * np.log1p(-rates)) if stop > start else 0.0
                return np.where(rates > 0, self._kept(rates, start) * lost / rates, stop - start)
        # Gauss's rule is exact for the product of the other causes' ₜp′, and never reaches t = 1.
        half, total = (stop - start) / 2, np.zeros_like(rates)
        for node, weight in zip(self._nodes, self._weights, strict=True) if half else ():
            kept = self._kept(rates, start + half * (1 + node))
            total += half * weight * kept.prod(axis=0) / kept
        return total


def _shares(amounts: Floats) -> Floats:
    total = amounts.sum(axis=0)
    return np.asarray(amounts / np.where(total > 0, total, 1.0))


def _check_total(rates: Floats, ages: Floats, what: str) -> None:
    total = rates.sum(axis=0)
    for k in np.flatnonzero(total > 1 + _ROUNDING):
        raise InputError(
            f"at age {ages[k]:g} {what} add up to {total[k]:.12g}, so more would leave than are "
            "in force; lower them to 1 or less in total"
        )


def _read_rates(rates: Mapping[str, Numbers]) -> Floats:
    if not (isinstance(rates, Mapping) and rates):
        raise InputError('rates must name each cause; give, say, {"death": [0.01], "lapse": [0.1]}')
    each = {name: numbers(f"a rate of {name}", x, 0, 1) for name, x in rates.items()}
    shape = shape_of(each) or (1,)
    if len(shape) > 1 or not shape[0]:
        raise InputError(f"the rates have the shape {shape}; give each cause one for each age")
    return np.array([np.broadcast_to(x, shape) for x in each.values()])


def _read_instants(at: Mapping[str, float], causes: list[str]) -> Floats:
    if not isinstance(at, Mapping):
        raise InputError(f'at is {at!r}; name the cause, as in {{"{causes[-1]}": 1}}')
    for name in at.keys() - causes:
        raise InputError(f"at names '{name}', which has no rates; {suggest(name, causes)}")
    return np.array([_number(f"at for {n}", at[n], 0, 1) if n in at else np.nan for n in causes])


def _number(name: str, given: object, low: float, high: float) -> float:
    if (value := numbers(name, given, low, high)).ndim:
        raise InputError(f"{name} is an array; give one number")
    return float(value)
