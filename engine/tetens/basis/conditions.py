"""The `when` of an entry, such as a table of mortality: which rows it is for."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from tetens.io.settings import Section, is_number, plain

_SEXES = {"male": "m", "female": "f"}


@dataclass(frozen=True)
class Condition:
    """A column, and the texts and the ranges of numbers that fit."""

    column: str
    texts: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]

    def fits(self, value: object) -> bool:
        if any(self.key(value) == self.key(text) for text in self.texts):
            return True
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return False
        return any(low <= number <= high for low, high in self.ranges)

    @property
    def is_span(self) -> bool:
        """Whether it has a true range and no text, and so can judge only numbers."""
        return any(low < high for low, high in self.ranges) and not any(self.texts)

    def key(self, value: object) -> str:
        """Punctuation is kept, as classes such as A+ and A- differ by it."""
        if isinstance(value, float | Decimal):
            value = f"{float(value):.15g}"
        key = "" if value is None else "".join(str(value).casefold().split())
        key = unicodedata.normalize("NFC", key)
        return _SEXES.get(key, key) if plain(self.column) in ("sex", "gender") else key

    def __str__(self) -> str:
        spans = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in self.ranges]
        return f"{self.column} is " + " or ".join([*(t or "empty" for t in self.texts), *spans])


When = tuple[Condition, ...]


def read_conditions(section: Section) -> When:
    return tuple(_condition(section, column) for column in section.values)


def _condition(section: Section, column: str) -> Condition:
    given = section.values[column]
    texts, ranges = [], []
    for value in given if isinstance(given, list | tuple) and given else [given]:
        if isinstance(value, str | bool):
            texts.append(str(value))
        elif is_number(value):
            ranges.append((float(value), float(value)))
        elif isinstance(value, Mapping):
            span = section.inside(column, value)
            span.only("min", "max")
            low = span.number("min", -math.inf)
            ranges.append((low, span.number("max", math.inf, low=low)))
        else:
            raise section.error("must be text, a number, { min, max } or a list of them", column)
    return Condition(column, tuple(texts), tuple(ranges))


def check_reachable(entries: Sequence[Section], whens: Sequence[When]) -> None:
    for number, (entry, when) in enumerate(zip(entries, whens, strict=True)):
        if any(_covers(earlier, when) for earlier in whens[:number]):
            raise entry.error(
                "can never be used, as an earlier entry fits all its rows (in any case and "
                "spacing); put the narrower entry first"
            )


def _covers(earlier: When, later: When) -> bool:
    def within(a: Condition, b: Condition) -> bool:
        ranges = all(any(lo <= x and y <= hi for lo, hi in a.ranges) for x, y in b.ranges)
        return a.column == b.column and ranges and all(a.fits(text) for text in b.texts)

    return all(any(within(a, b) for b in later) for a in earlier)
