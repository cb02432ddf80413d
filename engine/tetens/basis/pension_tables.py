"""A pension plan's tables by age: scales, factors and the service table."""

from dataclasses import dataclass

import numpy as np

from tetens.basis.conditions import When, check_reachable, read_conditions
from tetens.errors import InputError, suggest
from tetens.io.assumptions.rates import check_consecutive
from tetens.io.grid import read_grid
from tetens.io.layout.columns import Columns
from tetens.io.layout.labels import plain
from tetens.io.layout.layouts import by_age
from tetens.io.settings import Section
from tetens.kernels.runtime.records import Floats

OLDEST = 120
_EXITS = ("exact_retirement", "retirement", "withdrawal", "disability", "death")
_HEADERS = {plain(name): name for name in (*_EXITS, "lx")}
_HEADERS |= {"rx": "retirement", "wx": "withdrawal", "ix": "disability", "dx": "death"}
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ByAge:
    first_age: int
    values: tuple[float, ...]

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.values) - 1

    def at(self, ages: Floats, outside: float | None = np.nan) -> Floats:
        """Linear between whole ages. With `outside` None, the end values run on."""
        known = range(self.first_age, self.last_age + 1)
        return np.interp(ages, known, self.values, outside, outside)


@dataclass(frozen=True)
class ServiceTable:
    """Chances of exit at each age from `first_age`. Those left at `last_age` retire then.

    `exact_retirement` acts on the birthday, and the others in the year after, on those who stayed.
    """

    when: When
    first_age: int
    exact_retirement: tuple[float, ...]
    retirement: tuple[float, ...]
    withdrawal: tuple[float, ...]
    disability: tuple[float, ...]
    death: tuple[float, ...] | None  # None for the basis's mortality

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.retirement)

    def ages_with(self, rates: tuple[float, ...], time: float = 0.5) -> list[float]:
        return [self.first_age + k + time for k, rate in enumerate(rates) if rate]

    @property
    def retirement_ages(self) -> list[float]:
        exact = self.ages_with(self.exact_retirement, 0)
        return [*exact, *self.ages_with(self.retirement), self.last_age]


def read_by_age(section: Section, needs: str, low: float, high: float) -> ByAge:
    section.only("values", "first_age", "table", "sheet", "column")
    if section.one_of("values", "table") == "values":
        section.only("values", "first_age")
        first, values = section.whole("first_age", low=0, high=OLDEST), section.numbers("values")
    else:
        section.only("table", "sheet", "column")
        columns, name = _columns(section), section.text("column", None)
        index = columns.find(name) if name else columns.only(list(columns.headers))
        first, values = min(columns.rows), _values(columns, [index])[0]
    for age, value in enumerate(values, first):
        if not low <= value <= high:
            raise section.error(f"has {value:g} at age {age}; give {needs}")
    return ByAge(first, values)


def read_service(section: Section, retirement_age: int) -> tuple[ServiceTable, ...]:
    if "service_table" not in section:
        none = (0.0,) * retirement_age
        return (ServiceTable((), 0, none, none, none, none, None),)
    entries = section.each("service_table")
    found = tuple(_service_table(entry, retirement_age) for entry in entries)
    check_reachable(entries, [table.when for table in found])
    return found


def _columns(section: Section) -> Columns:
    columns = by_age(read_grid(section.file("table"), section.text("sheet", None)))
    check_consecutive(columns.grid.name, list(columns.rows), "age")
    return columns


def _values(columns: Columns, indices: list[int]) -> list[tuple[float, ...]]:
    for index in indices:
        columns.require(index, columns.rows)
    return [tuple(n.value for n in column.values()) for column in columns.numbers(indices)]


def _given(section: Section) -> tuple[str, int, dict[str, tuple[float, ...]]]:
    """The place for messages, the first age and the columns."""
    section.only("table", "sheet", "when", "first_age", "lx", *_EXITS)
    if "table" not in section:
        section.only("when", "first_age", "lx", *_EXITS)
        lists = {name: section.numbers(name) for name in (*_EXITS, "lx") if name in section}
        return section.name(), section.whole("first_age", low=0, high=OLDEST), lists
    section.only("table", "sheet", "when")
    columns, indices = _columns(section), dict[str, int]()
    for index, header in columns.headers.items():
        name = _HEADERS.get(plain(header))
        if name is None or name in indices:
            cure = "is given twice; keep one" if name else f"is no exit; {suggest(header, _EXITS)}"
            raise InputError(f"{columns.grid.name}: column '{header}' {cure}")
        indices[name] = index
    values = _values(columns, list(indices.values()))
    return columns.grid.name, min(columns.rows), dict(zip(indices, values, strict=True))


def _service_table(section: Section, retirement_age: int) -> ServiceTable:
    place, first, given = _given(section)
    if not given.keys() - {"lx"}:
        raise InputError(f"{place} has no exits; give any of {', '.join(_EXITS)}")
    if len(lengths := {len(values) for values in given.values()}) > 1:
        found = ", ".join(f"{name} {len(values)}" for name, values in given.items())
        raise InputError(f"{place} has lists of unequal length ({found}); pad them with zeros")
    count = lengths.pop()
    rates = np.array([given.get(name, (0.0,) * count) for name in _EXITS])
    if "lx" in given:
        rates = _from_counts(place, first, np.array(given["lx"]), rates, "death" in given)
    for k, year in np.argwhere((rates < 0) | (rates > 1 + _ROUNDING)):
        raise InputError(
            f"{place}: {_EXITS[k]} is {rates[k, year]:g} at age {first + year}; give a chance "
            "from 0 to 1, such as 0.05 for 5%, or add lx if these are numbers of members"
        )
    for year in np.flatnonzero(rates[1:].sum(axis=0) > 1 + _ROUNDING):
        raise InputError(f"{place}: the exits at age {first + year} add up to over 1; lower them")
    # Printed tables end with a row in which all retire, and mean the birthday.
    for year in np.flatnonzero(rates[:2].max(axis=0) >= 1 - _ROUNDING)[:1]:
        if rates[2:, year:].any():
            raise InputError(
                f"{place}: all retire at age {first + year}, but it has other exits from then "
                "on; end the table there, with zeros for the other exits"
            )
        rates = rates[:, :year]
    last = first + rates.shape[1]
    if (rates.shape[1] == count and last < retirement_age) or not first < last < OLDEST:
        raise InputError(
            f"{place} covers ages {first} to {first + count - 1}; it must reach "
            f"{retirement_age - 1}, the year before retirement_age, and end before {OLDEST - 1}"
        )
    exact, retire, leave, disable, die = (tuple(row) for row in np.minimum(rates, 1).tolist())
    when = read_conditions(section.inside("when"))
    return ServiceTable(
        when, first, exact, retire, leave, disable, die if "death" in given else None
    )


def _from_counts(place: str, first: int, lives: Floats, exits: Floats, has_deaths: bool) -> Floats:
    if not has_deaths or lives.min() <= 0:
        raise InputError(f"{place}: a table of counts needs deaths, and lx above 0 at every age")
    left = lives - exits.sum(axis=0)
    # Each printed count is rounded.
    slack = min(3.0, 1e-3 * lives[0])
    for year in np.flatnonzero(np.abs(left[:-1] - lives[1:]) > slack):
        raise InputError(
            f"{place}: lx at age {first + year + 1} is {lives[year + 1]:g}, but the exits a year "
            f"earlier leave {left[year]:g}; correct the counts, or drop lx if these are chances"
        )
    stayed = lives - exits[0]
    return np.vstack([exits[0] / lives, exits[1:] / np.where(stayed > 0, stayed, 1)])
