"""Rates of lapse, of other causes of exit, and of moves between states."""

from dataclasses import dataclass, replace

from tetens.basis.conditions import When, for_rows, read_conditions, read_entries
from tetens.basis.file_keys import FILE_KEYS
from tetens.basis.laws import PARAMETERS
from tetens.basis.mortality import FRACTIONALS, SOURCES, Mortality, read_entry
from tetens.basis.periodic import FREQUENCIES, listed, read_frequency
from tetens.contracts.legs import EVENTS
from tetens.io.assumptions.yearly import MOST_YEARS, read_yearly
from tetens.io.settings import Section, plain

_TIMING = ("at", "fractional")
_OWN_SOURCES = ("rates", "force", "times_mortality")
_TABLE_KEYS = (*FILE_KEYS, "block", "first_age", "select_rows", "close", "improvement")


@dataclass(frozen=True)
class Rate:
    """A force through the year, or a chance `at` one time of each policy year.

    It comes from a `table` or law by age; from `yearly` rates, which run by policy year unless
    they have a `first_age`; or else it is `factor`, times the row's force if `of_mortality`.
    """

    when: When = ()
    table: Mortality | None = None
    yearly: tuple[float, ...] = ()
    first_age: int | None = None
    fractional: str = "udd"
    factor: float = 1.0
    of_mortality: bool = False
    at: float | None = None
    paid_up: bool = False  # it also lapses policies that pay no premium
    instants: int = 1  # a year, evenly spaced, that share each year's chance

    @property
    def chances(self) -> tuple[float, ...]:
        """The `yearly` rates, for each of a year's instants."""
        if self.instants == 1:
            return self.yearly
        return tuple(1 - (1 - rate) ** (1 / self.instants) for rate in self.yearly)

    @property
    def is_on_anniversaries(self) -> bool:
        """Whether it is just a chance by policy year, at each year's end."""
        return self == Rate(self.when, yearly=self.yearly, at=1.0, paid_up=self.paid_up)

    def __str__(self) -> str:
        text = f"{self.factor:g} times mortality" if self.of_mortality else f"force {self.factor:g}"
        if self.yearly:
            text = listed(self.yearly) + ("" if self.at else f", {self.fractional}")
        if self.table:
            return str(self.table) + (f", at {self.at:g} of the year" if self.at else "")
        if self.instants > 1:
            text += f" a year, {FREQUENCIES[self.instants]}"
        elif self.at:
            text += f", at {self.at:g} of the year"
        return text + ", paid-up policies too" * self.paid_up + for_rows(self.when)


Rates = tuple[Rate, ...]  # a row takes the first whose `when` fits it
NO_LAPSES: Rates = (Rate(yearly=(0.0,), at=1.0),)


def read_lapse(section: Section) -> Rates:
    if isinstance(given := section.values["lapse"], list | tuple) and given:
        section.values["lapse"] = given if hasattr(given[0], "keys") else {"rates": given}
    return read_entries(section.each("lapse"), _read_lapse)


def _read_lapse(section: Section) -> Rate:
    section.only("rates", "table", "sheet", "column", "when", "paid_up", "frequency", *_TIMING)
    if section.one_of("rates", "table") == "rates":
        section.only("rates", "when", "paid_up", "frequency", *_TIMING)
        rates = _chances(section)
    else:
        sheet, column = section.text("sheet", None), section.text("column", None)
        rates = read_yearly(section.file("table"), sheet, column)
    at = _time_of_year(section) or (None if "fractional" in section else 1.0)
    instants = read_frequency(section)
    for key in _TIMING if instants > 1 else ():
        if key in section:
            raise section.error(f"and `{key}` both say when lapses happen; drop one", "frequency")
    return replace(_yearly(section, rates, at, section.flag("paid_up")), instants=instants)


def read_decrements(section: Section) -> dict[str, Rates]:
    found = {}
    for name in section.values:
        if plain(name) in map(plain, (*EVENTS, "alive", "dead", "lapsed")):
            raise section.inside(name).error("has a name that is in use; choose another")
        found[name] = read_entries(section.each(name), read_rate)
    return found


def read_rate(section: Section, *other_keys: str) -> Rate:
    section.only(*_OWN_SOURCES, *SOURCES, *_TIMING, *_TABLE_KEYS, *PARAMETERS, "when", *other_keys)
    source, at = section.one_of(*_OWN_SOURCES, *SOURCES), _time_of_year(section)
    when = read_conditions(section.inside("when"))
    if source in SOURCES:
        for key in ("at", *other_keys):
            section.values.pop(key, None)
        return Rate(when, read_entry(section), at=at)
    if source == "rates":
        section.only(source, "when", *_TIMING, *other_keys)
        return _yearly(section, _chances(section), at, False)
    section.only(source, "when", *other_keys)
    if section.number(source, high=1000) < 0:
        raise section.error("is negative, which no force can be; correct it", source)
    return Rate(when, factor=section.number(source), of_mortality=source == "times_mortality")


def _chances(section: Section) -> tuple[float, ...]:
    rates = section.numbers("rates", most=MOST_YEARS)
    if not all(0 <= rate <= 1 for rate in rates):
        raise section.error("has a rate outside 0 to 1; write 5% as 0.05", "rates")
    return rates


def _time_of_year(section: Section) -> float | None:
    if "at" in section and "fractional" in section:
        raise section.error(
            "is for exits through the year, and `at` for an instant; drop one", "fractional"
        )
    return section.number("at", low=0.001, high=1) if "at" in section else None


def _yearly(section: Section, rates: tuple[float, ...], at: float | None, paid_up: bool) -> Rate:
    if at is None and max(rates) == 1:
        raise section.error("has a rate of 1, which cannot be spread through a year; add at = 1")
    when, shape = (
        read_conditions(section.inside("when")),
        section.choice("fractional", FRACTIONALS, "udd"),
    )
    return Rate(when, yearly=rates, fractional=shape, at=at, paid_up=paid_up)
