"""Mortality tables and improvement scales as plain data, and the checks on their values."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Literal

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.cells import Cell, Number


@dataclass(frozen=True)
class RateTable:
    """One-year rates of death, which stop at the first 1. The table need not be closed.

    `ultimate[k]` is the rate at age `first_age + k`. `select[j][t]` is the rate t years after
    issue at age `first_select_age + j`; after that row a life goes on to the ultimate rates.
    A row is short only where the table ends. NaN marks leading cells that have no rate.
    """

    name: str
    first_age: int
    ultimate: tuple[float, ...]
    first_select_age: int = 0
    select: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True)
class ImprovementScale:
    """Yearly falls in mortality, `rates[age][year]`. By age alone, there is no `first_year`."""

    name: str
    first_age: int
    first_year: int | None
    rates: tuple[tuple[float, ...], ...]


def table_from_values(
    name: str, first_age: int, values: Sequence[float], kind: Literal["qx", "lx"]
) -> RateTable:
    """A table written in place, as rates or survivors at each age from `first_age`."""
    if not 0 <= first_age <= limits.LAST_AGE:
        raise InputError(f"{name}: first_age is {first_age}; give 0 to {limits.LAST_AGE}")
    if not 0 < len(values) <= limits.LAST_AGE + 1 - first_age:
        raise InputError(
            f"{name}: {kind} has {len(values)} values; give one for each age from {first_age}, "
            f"up to age {limits.LAST_AGE} at most"
        )
    numbers: list[Number] = []
    for age, value in enumerate(values, first_age):
        cell = Cell(str(value), f"{name}, {kind} at age {age}")
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise cell.error("is not a number; correct it")
        numbers.append(Number(float(value), cell))
    return RateTable(name, first_age, death_rates(numbers, kind))


def table_by_age(name: str, values: Mapping[int, Number], kind: str) -> RateTable:
    """The table in a file's column of rates or survivors at single ages."""
    check_consecutive(name, values, "age")
    numbers = [values[age] for age in sorted(values)]
    rates = list(death_rates(numbers, kind))
    if kind == "qx":
        if rates == [1] and any(0 < number.value < 1 for number in numbers):
            raise numbers[0].cell.error(
                "would end the table at its first age; if these are survivors, head the column lx"
            )
        # Zeros that pad a column to a common last age do not mean that nobody dies.
        while rates[-1] == 0 and any(rates):
            rates.pop()
    return RateTable(name, min(values), tuple(rates))


def death_rates(numbers: Sequence[Number], kind: str) -> tuple[float, ...]:
    """The rate for each step of a run of `qx` or `lx`, up to the first 1."""
    if kind == "qx":
        for number in numbers:
            if not 0 <= number.value <= 1:
                raise number.cell.error(
                    "is not a rate from 0 to 1; write rates as fractions (0.002 for 2 per 1,000) "
                    'or give their file a unit such as "per_1000", and give survivors as lx'
                )
        return _until_certain(number.value for number in numbers)
    if numbers[0].value <= 0 or len(numbers) < 2:
        raise numbers[0].cell.error("gives no rate; lx starts above 0 and needs two ages or more")
    for before, after in pairwise(numbers):
        if not 0 <= after.value <= before.value:
            raise after.cell.error(
                f"cannot follow {before.cell.text}, as lx never rises or falls below 0; correct it"
            )
    return _until_certain((a.value - b.value) / a.value for a, b in pairwise(numbers))


def check_consecutive(name: str, keys: Collection[int], noun: str) -> None:
    if not keys:
        raise InputError(f"{name}: there are no values; check that it is the right file")
    for before, after in pairwise(sorted(keys)):
        if after != before + 1:
            raise InputError(
                f"{name}: {noun} {before + 1} is missing, between {before} and {after}; "
                f"give a value for every {noun}"
            )


def looks_like_survivors(values: Mapping[int, Number]) -> bool:
    """Whether unlabelled values fall from a radix, as no rate, factor or expectation does."""
    run = [values[age].value for age in sorted(values)]
    return len(run) > 1 and run[0] >= 1000 and run[0] > run[1] >= run[-1]


def _until_certain(rates: Iterable[float]) -> tuple[float, ...]:
    kept = []
    for rate in rates:
        kept.append(rate)
        if rate == 1:
            break
    return tuple(kept)
